"""Sites of like equipment on one timeline, which is how a learner meets them; and the reverse."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ptrl.model.site import Site
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.record import Record
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.demand import demand_rule
from ptrl.tariffs.terms import terms_of

LIKE_DAYS = 61  # records whose lengths round to one multiple of this are padded to one length


def grouped(sites: Sequence[ContinuousScenario], split: str) -> list[ContinuousScenario]:
    """Each site's own test becomes part of its group's `split`."""
    alike = defaultdict(list)
    for site in sites:
        alike[_kind(site)].append(site)
    return [_joined(group, split) for group in alike.values()]


def drawn_group(groups: Sequence[Any], rng: np.random.Generator) -> Any:
    """One of them, in proportion to their training steps."""
    steps = np.array([group.episodes("train").steps.sum() for group in groups])
    return groups[rng.choice(len(groups), p=steps / steps.sum())]


def _kind(scenario: ContinuousScenario) -> tuple[Any, ...]:
    """A battery's end value follows each site's mean price, and so tells nearly all apart."""
    site = _with_end_values(scenario.site, [0.0] * len(scenario.site.stationary))
    timeline = scenario.timelines["test"]
    return (
        repr(replace(site, loads=None)),  # type: ignore[arg-type]
        *(
            table.tobytes()
            for table in (site.loads.intercept, site.loads.slope, site.loads.piece_kw)
        ),
        len(terms_of(scenario.tariff).demand_charges),
        demand_rule(terms_of(scenario.tariff), site.step_minutes),
        cloudpickle.dumps(timeline.forecaster),
        round(timeline.kept.shape[1] / site.steps_per_day / LIKE_DAYS),
    )


def _with_end_values(site: Site, values: Sequence[float]) -> Site:
    stores = [replace(x, end_value=y) for x, y in zip(site.stationary, values, strict=True)]
    own: Any = stores.pop(0) if site.battery else None
    named = zip([*site.further_batteries, *site.heat_stores], stores, strict=True)
    return replace(site, battery=own, devices={**site.devices, **dict(named)})


def _joined(sites: list[ContinuousScenario], split: str) -> ContinuousScenario:
    timelines = [site.timelines["test"] for site in sites]
    steps = max(timeline.kept.shape[1] for timeline in timelines)
    timeline = replace(
        timelines[0],
        records=[_padded(x.records[0], steps) for x in timelines],
        kept=np.stack([np.pad(x.kept[0], (0, steps - x.kept.shape[1])) for x in timelines]),
        asked=None,
        held_out=None,
    )
    end_values = np.mean([[x.end_value for x in site.site.stationary] for site in sites], axis=0)
    site = _with_end_values(sites[0].site, end_values.tolist())
    # A scenario reads its tariff and its zone from its test, so that is these same sites.
    return replace(sites[0], site=site, timelines={split: timeline, "test": timeline}, origin=None)


def _padded(record: Record, steps: int) -> Record:
    """With a gap after its end."""
    if not (missing := steps - len(record.times)):
        return record
    step = pd.Timedelta(minutes=record.step_minutes)
    both_kw = record.both_ways_kw
    return replace(
        record,
        times=pd.date_range(record.times[0], periods=steps, freq=step),
        solar_kw=np.pad(record.solar_kw, (0, missing), constant_values=np.nan),
        fixed_load_kw=np.pad(record.fixed_load_kw, (0, missing), constant_values=np.nan),
        bridged=None,
        heat={
            name: np.pad(series, [(0, missing), (0, 0)], constant_values=np.nan)
            for name, series in record.heat.items()
        },
        both_ways_kw=None if both_kw is None else np.pad(both_kw, (0, missing)),
    )


def one_by_one(scenario: ContinuousScenario) -> Iterator[tuple[str, int, str, ContinuousScenario]]:
    """Each record's split, its number there, a name of its own, and a backtest of it alone."""
    for split, timeline in scenario.timelines.items():
        uses = Counter(record.name for record in timeline.records)
        for number, record in enumerate(timeline.records):
            name = record.name + f"_{record.times[0].year}" * (uses[record.name] > 1)
            alone = replace(scenario, timelines={"test": _only(timeline, number)})
            yield split, number, name, alone


def _only(timeline: Timeline, number: int) -> Timeline:
    row = slice(number, number + 1)
    return replace(
        timeline,
        records=timeline.records[row],
        kept=timeline.kept[row],
        asked=timeline.wanted[row],
        held_out=None if timeline.held_out is None else timeline.held_out[row],
    )
