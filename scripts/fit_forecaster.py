"""Train the forecaster `fitted` on a table's training homes, and write it into the package.

    python scripts/fit_forecaster.py TABLE [--test]

The embedded training and validation homes join the table's. The checkpoint is picked on the
validation homes, whose errors are printed by group: a site's name up to its last underscore.
With --test nothing is trained, and the shipped weights are scored on the test homes.
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np
import torch

import ptrl
from ptrl.forecasting import fitted
from ptrl.forecasting.fitted_inputs import LEADS, PAST_DAYS, Inputs, inputs_of
from ptrl.forecasting.readings import Windows
from ptrl.model.forecast import POWERS

HIDDEN = 32
UPDATES = 3000
BATCH = 128
RATE = 4e-3
WEIGHT_DECAY = 0.5
EVERY_HOURS = 11  # between the forecasts that are used; it shares no factor with a day
LEAD_WEIGHT = np.exp(-np.arange(LEADS) / 36)  # a store is seldom planned more than a day ahead
LEAD_WEIGHT = torch.tensor(LEAD_WEIGHT / LEAD_WEIGHT.mean(), dtype=torch.float32)
SUMMED_HOURS = torch.arange(1, LEADS + 1)


def homes_of(table, splits):
    """By split and site, its hourly timeline."""
    common = "experiment=portfolio", "forecaster=running_mean", "household.car=false"
    portfolios = [ptrl.build_scenario(*common, f"data.sites='{table}'")]
    if "test" not in splits:
        portfolios.append(ptrl.build_scenario(*common))
    return {
        split: {
            member.entry.name: member.load().timeline("test")
            for portfolio in portfolios
            for member in portfolio.members_of(split)
        }
        for split in splits
    }


def examples_of(timeline, series):
    """One site's inputs, and the next hours in the same unit."""
    readings = timeline.records[0].readings_and_prices()[None]
    windows = Windows(readings, 24 * PAST_DAYS, LEADS)
    now = np.flatnonzero(timeline.kept[0])[24::EVERY_HOURS]
    site = np.zeros_like(now)
    mean_kw = getattr(timeline.episodes.continuous.forecasts.at(site, now), series)
    past_kw = windows.of(series, site, now + 1 - 24 * PAST_DAYS, 24 * PAST_DAYS)
    inputs = inputs_of(past_kw, np.column_stack([mean_kw[:, 1:], mean_kw[:, -1]]))
    came_kw = windows.of(series, site, now + 1, LEADS)
    usable = np.isfinite(came_kw).all(1) & (inputs.unit_kw > 0)
    # The errors count in units of the site's year, or a dark week's would outweigh all others.
    year_kw = np.nanmean(came_kw)
    parts = *inputs[:-1], inputs.unit_kw / year_kw, came_kw / year_kw
    return [torch.tensor(part[usable], dtype=torch.float32) for part in parts]


def backward(timeline):
    """Few skies lie over the training homes. Run backward in time, each is another."""
    [record] = timeline.records
    record = replace(record, solar_kw=record.solar_kw[::-1])
    return replace(timeline, records=[record], kept=timeline.kept[:, ::-1] & record.whole_days)


def joined(examples):
    return [torch.cat(parts) for parts in zip(*examples, strict=True)]


def errors_of(weights, examples):
    """With no weights, the running mean's."""
    *inputs, came = examples
    inputs = Inputs(*inputs)
    found = fitted.forecast_of(weights, inputs) if weights else inputs.candidates[..., 0]
    return found * inputs.unit_kw[:, None] - came


def loss_of(errors):
    """A store feels each hour's error, and the error in the energy up to each hour."""
    so_far = errors.cumsum(1) ** 2 / SUMMED_HOURS
    return ((errors**2 + so_far / 2) * LEAD_WEIGHT).mean()


def first_weights(examples):
    """They give the running mean's forecast."""
    candidates, by_lead, context = (part.shape[-1] for part in examples[:3])
    sizes = {"by_lead": by_lead, "context": context, "hidden": HIDDEN}
    weights = {name: torch.randn(size, HIDDEN) / (2 * size) ** 0.5 for name, size in sizes.items()}
    weights["lead"] = torch.zeros(LEADS, HIDDEN)
    weights["hidden_bias"] = torch.zeros(HIDDEN)
    weights["mix"] = torch.zeros(HIDDEN, candidates)
    weights["mix_bias"] = torch.eye(candidates)[0]
    return {name: values.requires_grad_() for name, values in weights.items()}


def trained(training, validation):
    """The weights that did best on the validation homes."""
    torch.manual_seed(0)
    weights = first_weights(training)
    optimizer = torch.optim.AdamW(weights.values(), RATE, weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, RATE, total_steps=UPDATES)
    kept = []
    for update in range(1, UPDATES + 1):
        rows = torch.randint(len(training[0]), (BATCH,))
        optimizer.zero_grad()
        loss_of(errors_of(weights, [part[rows] for part in training])).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
        optimizer.step()
        schedule.step()
        if update % (UPDATES // 10) == 0:
            copy = {name: values.detach().clone() for name, values in weights.items()}
            kept.append((float(loss_of(errors_of(copy, validation))), copy))
    print("Validation loss:", *(f"{loss:.4f}" for loss, _ in kept))
    return min(kept, key=lambda checkpoint: checkpoint[0])[1]


def report(series, weights, by_site):
    """Root mean square errors over the running mean's: of an hour, and of the coming day."""
    groups = defaultdict(list)
    for site, examples in by_site.items():
        groups[site.rpartition("_")[0]].append(examples)
    for group, examples in groups.items():
        own, mean = (errors_of(x, joined(examples))[:, :24] for x in (weights, None))
        hour, day = own.norm() / mean.norm(), own.sum(1).norm() / mean.sum(1).norm()
        print(f"{series}, {group}: {hour:.3f} for an hour, and {day:.3f} for the day", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    parser.add_argument("--test", action="store_true")
    given = parser.parse_args()
    splits = ["test"] if given.test else ["train", "validation"]
    homes = homes_of(given.table, splits)
    arrays = {"format": np.array(fitted.FORMAT)}
    for series in POWERS:
        judged = {site: examples_of(home, series) for site, home in homes[splits[-1]].items()}
        if given.test:
            weights = {x: torch.tensor(y) for x, y in fitted.shipped_weights()[series].items()}
        else:
            training = list(homes["train"].values())
            training += [backward(home) for home in training if series == "solar_kw"]
            examples = joined(examples_of(home, series) for home in training)
            weights = trained(examples, joined(judged.values()))
        report(series, weights, judged)
        arrays |= {f"{series}.{name}": values.numpy() for name, values in weights.items()}
    if not given.test:
        np.savez_compressed(fitted.PATH, **arrays)


if __name__ == "__main__":
    main()
