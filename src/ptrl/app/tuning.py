"""Tune continuous MPC by a coordinate search, on days that the test does not have."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ptrl.app.agents import Mpc
from ptrl.app.config.origin import caution_of, config_of
from ptrl.app.runs.scoring import BASELINE_POLICIES, roll_out
from ptrl.app.runs.training import deployed
from ptrl.app.workers import attempts
from ptrl.errors import InputError, check_choice
from ptrl.evaluation.measures import ROUNDING_MONEY
from ptrl.planning.continuous.settings import MpcSettings
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.portfolio import Portfolio
from ptrl.scenario.protocol import AnyScenario, Selection
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.terms import terms_of

log = logging.getLogger(__name__)

Space = dict[str, tuple[float, ...]]  # each setting's values, in order

LEAST_GAIN = 0.0005  # of the captured share: a smaller gain is not worth leaving a default for
# Those that tend to matter most come first.
ENERGY: Space = {
    "hedge": (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0),
    "solar_scale": (0.4, 0.55, 0.7, 0.85, 1.0, 1.15, 1.3, 1.5),
    "load_scale": (0.55, 0.7, 0.85, 1.0, 1.15, 1.3, 1.5),
    "arrivals_scale": (0.0, 0.5, 1.0, 1.5, 2.0),
    "horizon_hours": (12.0, 18.0, 24.0, 36.0, 48.0),
}
BATTERY: Space = {"terminal_value": (0.0, 0.25, 0.5, 0.75, 1.0)}
RESERVE: Space = {"reserve_share": (0.0, 0.1, 0.2, 0.35, 0.5)}
PEAK: Space = {
    "expected_peak": (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0),
    "waiting_price": (0.0, 0.001, 0.003, 0.01, 0.03, 0.1),
}
STEPS: Space = {"step_recurrence": (0.0, 0.05, 0.1, 0.25, 0.5, 1.0)}
PEAK_RESERVE: Space = {
    "peak_reserve_share": (0.0, 0.15, 0.3, 0.5, 0.7, 0.9),
    "reserve_price": (0.003, 0.01, 0.02, 0.05, 0.1, 0.3),
}
BLOCKS: Space = {"block_minutes": (15.0, 30.0, 60.0)}


@dataclass(frozen=True)
class _Site:
    """One site to search on. `load` gives a scenario whose "test" is that site's searched days."""

    name: str
    load: Callable[[], ContinuousScenario]
    every: int = 1  # one calendar month in so many is kept,
    phase: int = 0  # and sites take different ones

    def scenario(self) -> ContinuousScenario:
        """Whole months are kept, so that demand charges stay as they are."""
        scenario = self.load()
        timeline = scenario.timelines["test"]
        month = timeline.dates.astype("datetime64[M]").astype(int)
        number = np.searchsorted(months := np.unique(month[timeline.kept]), month)
        kept = timeline.kept & (number % self.every == self.phase % min(self.every, len(months)))
        return replace(scenario, timelines={"test": replace(timeline, kept=kept)})


@dataclass
class _Scorer:
    """The captured share of settings, pooled over sites. Each is run once."""

    sites: Sequence[_Site]
    selection: Selection
    start: MpcSettings
    workers: int
    most_trials: float = math.inf
    _rewards: dict[MpcSettings | str, float] = field(default_factory=dict)
    _tried: set[MpcSettings] = field(default_factory=set)

    @cached_property
    def _possible_saving(self) -> float:
        self._run(list(BASELINE_POLICIES))
        saving = self._rewards["foresight"] - self._rewards["on_arrival"]
        if saving <= ROUNDING_MONEY:
            raise InputError("Even foresight saves nothing on these days, so no setting can.")
        return saving

    def captured(self, settings: MpcSettings, likely_next: Sequence[MpcSettings] = ()) -> float:
        """−∞ once the trials are used up. Cores that would idle run what is `likely_next`."""
        is_new = settings not in self._tried
        if is_new and len(self._tried) >= self.most_trials:
            return -math.inf
        possible_saving = self._possible_saving
        if settings not in self._rewards:
            due = [each for each in (settings, *likely_next) if each not in self._rewards]
            self._run(list(dict.fromkeys(due))[: max(self.workers // len(self.sites), 1)])
        regret = self._rewards["foresight"] - self._rewards[settings]
        share = 1 - regret / possible_saving
        if is_new:
            self._tried.add(settings)
            changed = " ".join(as_overrides(settings, self.start)) or "as given"
            log.info(f"{share:7.2%} captured, regret {regret:8.2f}  {changed}")
        return share

    def _run(self, policies: Sequence[MpcSettings | str]) -> None:
        jobs = [(site, policy) for policy in policies for site in self.sites]
        work = partial(_reward, self.selection)
        rewards = []
        for (site, _), done in zip(jobs, attempts(work, jobs, self.workers, "Run"), strict=True):
            if done.error:
                raise type(done.error)(f"{site.name}: {done.error}")
            rewards.append(done.value)
        means = np.array(rewards).reshape(len(policies), -1).mean(1)
        self._rewards |= dict(zip(policies, means.tolist(), strict=True))


def tune(
    scenario: AnyScenario,
    split: str = "validation",
    every: int = 1,
    rounds: int = 2,
    *,
    sites: int | None = None,
    trials: int | None = None,
    workers: int | None = None,
) -> MpcSettings:
    """The best settings that were found, starting from the scenario's own.

    The search meets at most `sites` sites of the split, on one month in `every`, and tries at most
    `trials` settings. Its winner is kept only if it also wins on the whole validation split.
    """
    from joblib import cpu_count

    check_choice("The split to search on", split, "validation", "train")
    config = config_of(scenario)
    selection = Selection(days=config.validation.days if config else None)
    start = MpcSettings(**scenario.mpc_settings)
    workers = workers or (isinstance(scenario, Portfolio) and scenario.workers) or cpu_count()
    validation = _sites_of(scenario, "validation")
    offered = _sites_of(scenario, split)
    chosen = np.linspace(0, len(offered), min(sites or len(offered), len(offered)), endpoint=False)
    searched = [replace(offered[int(x)], every=every, phase=i) for i, x in enumerate(chosen)]

    log.info(f"Searching on {len(searched)} of the {len(offered)} {split} sites:")
    search = _Scorer(searched, selection, start, workers, trials or math.inf)
    best = _coordinate_search(search.captured, start, _space(searched, start), rounds)
    if best == start or (split, every, len(searched)) == ("validation", 1, len(validation)):
        return best
    log.info("On the whole validation split:")
    whole = _Scorer(validation, selection, start, workers)
    return best if whole.captured(best, [start]) > whole.captured(start) else start


def as_overrides(settings: MpcSettings, start: MpcSettings) -> list[str]:
    """The config keys that turn `start` into these settings."""
    before = asdict(start)
    return [f"mpc.{name}={x:g}" for name, x in asdict(settings).items() if x != before[name]]


def _coordinate_search(
    score: Callable[[MpcSettings, Sequence[MpcSettings]], float],
    best: MpcSettings,
    space: Space,
    rounds: int,
) -> MpcSettings:
    """Move each setting along its values, up or else down, for as long as the score rises."""
    for name, values in [*space.items()] * rounds:
        before = best
        now = asdict(best)[name]
        up = [replace(best, **{name: x}) for x in values if x > now]
        down = [replace(best, **{name: x}) for x in values[::-1] if x < now]
        score(best, [*up[:1], *down[:1]])
        for path, other in (up, down), (down, []):
            for place, tried in enumerate(path):
                likely_next = [*other[: place == 0], *path[place + 1 :]]
                if score(tried, likely_next) < score(best, []) + LEAST_GAIN:
                    break
                best = tried
            if best != before:
                break
    return best


def _space(sites: Sequence[_Site], start: MpcSettings) -> Space:
    """The settings that can matter at any of these sites."""
    space: Space = {}
    for each in sites:
        scenario = each.load()
        site = scenario.site
        [record] = scenario.timelines["test"].records
        scarce = site.demand_charge or site.grid.import_limit_kw or site.charging_limit_kw
        stepped = any(charge.steps for charge in terms_of(record.tariff).demand_charges)
        own = (STEPS if stepped else {}) | (PEAK if scarce else {})
        own |= PEAK_RESERVE if scarce and site.batteries else {}
        own |= ENERGY
        if site.stationary:
            own |= BATTERY | (RESERVE if site.batteries and not scarce else {})
        if site.step_minutes < 60:
            own |= BLOCKS
        idle = {
            "hedge": start.forecast_error is not None,  # which stands in for the scenarios' spread
            "solar_scale": not np.nan_to_num(record.solar_kw).any(),
            "load_scale": not np.nan_to_num(record.fixed_load_kw).any(),
            "arrivals_scale": record.stays is None,
        }
        space |= {name: values for name, values in own.items() if not idle.get(name)}
    return space


def _sites_of(scenario: AnyScenario, split: str) -> list[_Site]:
    """Each alone, so that they can run side by side. None holds a day of the real test."""
    if isinstance(scenario, Portfolio):
        return [_Site(member.entry.name, member.load) for member in scenario.members_of(split)]
    if not isinstance(scenario, ContinuousScenario):
        raise InputError(
            "Only the MPC of operation=continuous has settings to tune. Start from "
            "experiment=backtest, experiment=portfolio or a standard year."
        )
    whole = scenario.timeline(split)
    without_days = replace(scenario, timelines={}, mpc_settings={})
    sites = []
    for record, kept in zip(whole.records, whole.kept, strict=True):
        timeline = Timeline([record], kept[None], forecaster=whole.forecaster)
        load = partial(replace, without_days, timelines={"test": timeline})
        sites.append(_Site(record.name, load))
    return sites


def _reward(selection: Selection, job: tuple[_Site, MpcSettings | str]) -> float:
    """Of a baseline or of MPC, with the site's caution and its whole bill."""
    site, settings = job
    scenario = site.scenario()
    if isinstance(settings, str):
        policy = BASELINE_POLICIES[settings]
    else:
        merged = {**asdict(settings), **scenario.mpc_settings}  # a table's row has the last word
        mpc = Mpc().fit(replace(scenario, mpc_settings=merged))
        policy = deployed(mpc, scenario, caution_of(scenario))
    [rollout] = roll_out(scenario.episode_set("test", selection), {"tried": policy})
    return float(rollout.totals["reward"].sum())
