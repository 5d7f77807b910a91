"""All that one answer hands to the next: the jobs, the forecasts' past, and the policy's own.

A policy acts once a step in a backtest, but may be asked many times a step when live. So it is
always handed the memory of the step's start, and the last answer's becomes the next step's.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ptrl.live.demand import DemandMemory, demand_now
from ptrl.live.estimating import LastPosting
from ptrl.live.heat import HeatMemory
from ptrl.live.history import ForecastMemory
from ptrl.live.known_jobs import Changes, KnownJobs
from ptrl.live.packing import DAMAGED, BadMemoryError, Part, Parts, pack, unpack
from ptrl.live.policy_file import Bundle
from ptrl.live.price_calendar import Clock
from ptrl.live.state import HomeState
from ptrl.model.observation import Memory
from ptrl.model.site import Site
from ptrl.tariffs.terms import terms_of

MOST_POLICY_BYTES = 2**20  # an answer holds a policy's memory twice


@dataclass
class LiveMemory:
    """An answer's `memory`, unpacked. It lives for one call of `decide`."""

    jobs: KnownJobs = field(default_factory=KnownJobs)
    forecasts: ForecastMemory | None = None  # at a site that makes its own
    heat: HeatMemory | None = None  # with heat stores
    posting: LastPosting | None = None  # with hidden utilities
    step_start: Memory = field(default_factory=dict)  # the policy's, as the present step began
    next_step: Memory = field(default_factory=dict)  # and as its last action left it
    demand: DemandMemory | None = None  # under a demand window, several daily peaks or steps

    def notice(
        self, state: HomeState, bundle: Bundle, clock: Clock, warnings: list[str]
    ) -> HomeState:
        """Move on to a state's time, and take it in. Gives it with what each job has had."""
        if not bundle.demand_rule.is_plain:
            self.demand = demand_now(self.demand, state, bundle.demand_rule, clock, warnings)
        if not bundle.keeps_memory:
            return state
        last_start_s = clock.step_start_s(self.jobs.asked_s)
        start_s = clock.step_start_s(state.time_s)
        state, changes = self.jobs.notice(state, bundle.site.many_jobs)
        jobs_changed = bool(changes.arrived) or changes.any_left
        if starts_episode(bundle.site, clock, last_start_s, start_s, jobs_changed):
            self.step_start = {}
        elif start_s != last_start_s:
            self.step_start = self.next_step
        if self.forecasts:
            _take_readings(self.forecasts, state, changes, bundle, clock)
        if self.heat and state.heat:
            self.heat.notice(state.heat, state.time_s, start_s, bundle.site)
        return state

    def keep(self, memory: Memory, warnings: list[str]) -> None:
        """Hold the memory of the policy's action for the next step, unless it is too large."""
        self.next_step = memory
        if (size := sum(values.nbytes for values in memory.values())) > MOST_POLICY_BYTES:
            warnings.append(
                f"The policy's memory was left out: it has {size:,} bytes, and an answer holds at "
                f"most {MOST_POLICY_BYTES:,}."
            )
            self.next_step = {}

    def to_json(self, bundle: Bundle) -> dict[str, Any] | None:
        """None if there is nothing to remember."""
        parts: Parts = {}
        if self.step_start or self.next_step:
            parts |= {"step_start": dict(self.step_start), "next_step": dict(self.next_step)}
        if self.forecasts:
            parts |= self.forecasts.parts()
        if self.heat:
            parts["heat"] = self.heat.part()
        if parts:
            parts["jobs"] = self.jobs.part()
        if self.demand:
            parts |= self.demand.parts()
        if self.posting:
            parts |= self.posting.parts()
        return pack(parts, bundle.sha256) if parts else None


def recall(state: HomeState, bundle: Bundle, clock: Clock, warnings: list[str]) -> LiveMemory:
    """The state's memory, or else what was saved with the policy."""
    past = bundle.past
    heat = None
    if bundle.past_heat:
        heat = HeatMemory.saved(bundle.past_heat, clock.step_start_s(state.time_s))
    if state.memory and not bundle.keeps_memory:
        warnings.append("memory was left out, since this policy keeps none.")
    elif state.memory:
        try:
            memory = _from_json(state.memory, bundle, heat)
        except BadMemoryError as fault:
            warnings.append(f"memory was left out, and starts again from this answer: {fault}.")
        else:
            if past and memory.forecasts:
                memory.forecasts = memory.forecasts.at(clock, state.time_s, warnings)
            return memory
    forecasts = ForecastMemory.saved(past, clock, state.time_s) if past else None
    return LiveMemory(forecasts=forecasts, heat=heat)


def starts_episode(site: Site, clock: Clock, last_s: int, now_s: int, jobs_changed: bool) -> bool:
    """Whether a backtest would have reset between two steps, and so wiped the policy's memory.

    Under sessions it does so for each car, or for each day of a fleet.
    """
    if site.continuous:
        return False
    return clock.fleet_day(last_s) != clock.fleet_day(now_s) if site.many_jobs else jobs_changed


def _take_readings(
    forecasts: ForecastMemory, state: HomeState, changes: Changes, bundle: Bundle, clock: Clock
) -> None:
    forecasts.readings.add_powers(state.solar_kw, state.load_kw)
    hours = bundle.site.step_hours
    start_s = clock.step_start_s(state.time_s)
    for job in changes.arrived:
        came_steps_ago = job.delivered_kwh > job.max_kw * hours
        if job.deadline_s > state.time_s and not came_steps_ago:
            steps = max((job.deadline_s - start_s) // clock.step_s, 1)
            forecasts.readings.add_arrival(job.demand_kwh, stay_hours=steps * hours)


def _from_json(given: Any, bundle: Bundle, saved_heat: HeatMemory | None) -> LiveMemory:
    parts = unpack(given, bundle.sha256, bundle.site.steps_per_day)
    demand = None
    if not (rule := bundle.demand_rule).is_plain:
        demand = DemandMemory.from_parts(parts, rule, len(terms_of(bundle.tariff).demand_charges))
    return LiveMemory(
        demand=demand,
        jobs=KnownJobs.from_part(parts["jobs"]) if "jobs" in parts else KnownJobs(),
        forecasts=ForecastMemory.from_parts(parts, bundle.past) if bundle.past else None,
        heat=saved_heat and HeatMemory.from_part(parts.get("heat"), like=saved_heat),
        posting=LastPosting.from_parts(parts, bundle.estimate) if bundle.estimate else None,
        step_start=_policy_memory(parts.get("step_start", {})),
        next_step=_policy_memory(parts.get("next_step", {})),
    )


def _policy_memory(part: Part) -> Memory:
    """Arrays of one row. Their values are the policy's own affair, and may be infinite."""
    if not all(isinstance(x, np.ndarray) and x.shape[:1] == (1,) for x in part.values()):
        raise BadMemoryError(DAMAGED)
    return part
