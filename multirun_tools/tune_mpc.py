"""Tune MPC for continuous operation by a coordinate search on the validation split.

    python multirun_tools/tune_mpc.py experiment=year_peak

The arguments are the overrides of `ptrl train`. The search runs on every `--every`th calendar
month; the defaults and the best settings are then scored on the whole split. A month has only one
peak, so where validation is that short, as in the garage, search with `--split train` too.
"""

import argparse
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache

import numpy as np

import ptrl
from ptrl.control.rules import OnArrival
from ptrl.model.episodes import Episodes
from ptrl.model.policy import Policy
from ptrl.model.site import Site
from ptrl.model.trajectory import simulate
from ptrl.planning.planners import MpcSettings, continuous_mpc, foresight
from ptrl.scenario.continuous import ContinuousScenario

LEAST_GAIN = 0.0005  # of the captured share: a smaller gain is not worth leaving a default for
# Each setting's values, in order. Those that tend to matter most come first.
ENERGY = {
    "forecast_error": (0.0, 0.2, 0.4, 0.6, 0.9, 1.3),
    "solar_scale": (0.4, 0.55, 0.7, 0.85, 1.0, 1.15, 1.3, 1.5),
    "load_scale": (0.55, 0.7, 0.85, 1.0, 1.15, 1.3, 1.5),
    "arrivals_scale": (0.0, 0.5, 1.0, 1.5, 2.0),
    "horizon_hours": (12.0, 18.0, 24.0, 36.0, 48.0),
}
BATTERY = {"terminal_value": (0.0, 0.25, 0.5, 0.75, 1.0)}
RESERVE = {"reserve_share": (0.0, 0.1, 0.2, 0.35, 0.5)}
PEAK = {
    "expected_peak": (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0),
    "waiting_price": (0.0, 0.001, 0.003, 0.01, 0.03, 0.1),
}
PEAK_RESERVE = {
    "peak_reserve_share": (0.0, 0.15, 0.3, 0.5, 0.7, 0.9),
    "reserve_price": (0.003, 0.01, 0.02, 0.05, 0.1, 0.3),
}


def search_space(site: Site, episodes: Episodes) -> dict[str, tuple[float, ...]]:
    """The settings that can matter at this site."""
    span = episodes.continuous
    assert span is not None
    scarce = span.demand_price.any() or site.grid.import_limit_kw or site.charging_limit_kw
    space = (PEAK if scarce else {}) | (PEAK_RESERVE if scarce and site.battery else {}) | ENERGY
    if site.battery:
        space |= BATTERY | ({} if scarce else RESERVE)
    if site.step_minutes < 60:
        space["block_minutes"] = (15.0, 30.0, 60.0)
    unused = {"load_scale": span.fixed_load_kw, "arrivals_scale": episodes.jobs.demand_kwh}
    return {name: x for name, x in space.items() if name not in unused or unused[name].any()}


def coordinate_search(
    score: Callable[[MpcSettings], float], space: dict[str, tuple[float, ...]], rounds: int
) -> MpcSettings:
    """Move each setting along its values, up or down, for as long as the score rises."""
    best = MpcSettings()
    for name, values in [*space.items()] * rounds:
        now = asdict(best)[name]
        for direction in [x for x in values if x > now], [x for x in values[::-1] if x < now]:
            for value in direction:
                tried = replace(best, **{name: value})
                if score(tried) < score(best) + LEAST_GAIN:
                    break
                best = tried
            if asdict(best)[name] != now:
                break
    return best


def scorer(site: Site, episodes: Episodes) -> Callable[[MpcSettings], float]:
    """The captured share of any settings on these episodes. Each is printed once."""

    def reward(policy: Policy) -> float:
        return float(simulate(policy, site, episodes).reward.mean())

    least, most = reward(OnArrival()), reward(foresight(site, episodes))

    @cache
    def captured(settings: MpcSettings) -> float:
        regret = most - reward(continuous_mpc(site, settings))
        share, defaults = 1 - regret / (most - least), asdict(MpcSettings())
        changed = [f"{name}={x:g}" for name, x in asdict(settings).items() if x != defaults[name]]
        print(f"{share:7.2%}  regret {regret:8.2f} ", *changed or ["defaults"], flush=True)
        return share

    return captured


def some_months(scenario: ContinuousScenario, split: str, every: int) -> Episodes:
    """Whole months, so that demand charges stay as they are. Sites take different ones."""
    timeline = scenario.timelines[split]
    month = np.stack([x.dates.astype("datetime64[M]").astype(int) for x in timeline.records])
    month = month - month[:, :1] + np.arange(len(month))[:, None]
    kept = timeline.kept & (month % every == 0)
    return (replace(timeline, kept=kept) if kept.any(1).all() else timeline).episodes


def tune(scenario: ContinuousScenario, split: str, every: int, rounds: int) -> MpcSettings:
    site, episodes = scenario.site, some_months(scenario, split, every)
    best = coordinate_search(scorer(site, episodes), search_space(site, episodes), rounds)
    print("On the whole validation split:")
    score = scorer(site, scenario.episodes("validation"))
    return max(MpcSettings(), best, key=score)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="+")
    parser.add_argument("--split", choices=["validation", "train"], default="validation")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    scenario = ptrl.build_scenario(*arguments.overrides)
    print(tune(scenario, arguments.split, arguments.every, arguments.rounds))
