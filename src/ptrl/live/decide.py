"""A saved policy's answer to a live state, by the simulator's own code and without torch."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from ptrl.control.rules import OnArrival
from ptrl.errors import RunError, TooLargeError
from ptrl.live import estimating
from ptrl.live.fitted import Fitted
from ptrl.live.kinds import RULES
from ptrl.live.memory import recall
from ptrl.live.plan import plan_of
from ptrl.live.policy_file import Bundle, load_bundle
from ptrl.live.price_calendar import Clock
from ptrl.live.set_points import Moment, SetPoints, set_points
from ptrl.live.state import HomeState, read_state
from ptrl.live.stores import stores_of
from ptrl.live.view import View, plan_steps, view_of
from ptrl.model.feasibility import ROUNDING_KW
from ptrl.model.threshold_rule import ThresholdPolicy, thresholds_of
from ptrl.model.types import Action, Observation, Policy


class SavedPolicy:
    """`decide` answers a home's state; `act` makes it a policy for `ptrl.evaluate`."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self._clock = bundle, Clock(bundle)
        self.sha256 = bundle.sha256
        has_tables = bundle.kind not in RULES or bundle.caution.early
        self.fitted: Policy = Fitted(bundle.policy, bundle.site) if has_tables else bundle.policy

    def act(self, observation: Observation) -> Action:
        """Refuses a site that the policy would misread."""
        return self.fitted.act(observation)

    def decide(self, state: dict[str, Any]) -> dict[str, Any]:
        bundle, clock, warnings = self._bundle, self._clock, list[str]()
        home = read_state(state, bundle, warnings)
        elapsed_s = max(home.time_s - clock.step_start_s(home.time_s), 0)
        memory, hold_s = None, float(clock.step_s)
        if bundle.past:
            memory = recall(home, bundle, clock, warnings)
            # The next question is expected by the step's end, or at the last two's interval.
            if memory.asked_s < home.time_s:
                hold_s = min(max(home.time_s - memory.asked_s, hold_s - elapsed_s), hold_s)
            home = memory.notice(home, bundle, clock)
        elif bundle.estimate:
            bundle = estimating.updated(bundle, home, warnings)
        elif home.memory:
            warnings.append("memory was left out, since this policy keeps none.")
        stores = stores_of(home, bundle, clock, warnings)
        view = view_of(home, stores, memory, bundle, clock, warnings)
        moment = Moment(0, elapsed_s, hold_s, battery_rests=math.isnan(home.stored_kwh))

        def answer_of(view: View) -> dict[str, Any]:
            points = set_points(view, stores, moment, band=True)
            answer = _answer(view.bundle, home, points, warnings)
            if steps := plan_steps(home, clock):
                answer["plan"] = plan_of(view, stores, moment, points, steps, clock)
            return (
                answer | estimating.posted(view.bundle, home, points) if bundle.estimate else answer
            )

        try:
            answer = answer_of(view)
        except (RunError, TooLargeError) as error:
            warnings.append(f"The policy failed, so the car charges at once: {error}")
            answer = answer_of(replace(view, bundle=replace(bundle, policy=OnArrival())))
        return answer | {"memory": memory.to_json(bundle)} if memory else answer


def _answer(
    bundle: Bundle, home: HomeState, points: SetPoints, warnings: list[str]
) -> dict[str, Any]:
    site, (grid_kw, curtailed_kw) = bundle.site, points.meter_kw
    jobs: list[dict[str, Any]] = [
        {"id": number if car.name is None else car.name, "charge_kw": float(charge_kw)}
        for number, (car, charge_kw) in enumerate(zip(home.cars, points.charge_kw, strict=False))
    ]
    answer = {
        "charge_kw": float(points.charge_kw.sum()),
        "jobs": jobs,
        "loads_kw": points.loads_kw.tolist(),
        "grid_kw": grid_kw,
        "zone": "net_consuming" if grid_kw > 0 else "net_producing" if grid_kw else "net_zero",
    }
    if site.battery is not None:
        answer |= {"battery_kw": float(points.battery_kw), "battery_band_kw": list(points.band_kw)}
    if site.grid.curtail:
        answer["curtailed_kw"] = curtailed_kw
    if grid_kw > site.grid.most_import_kw + ROUNDING_KW:
        warnings.append("load_kw passes the import limit, though nothing flexible adds to it.")
    if -grid_kw > site.grid.most_export_kw + ROUNDING_KW:
        warnings.append("generation_kw passes the export limit, and cannot be spilled.")

    policy = bundle.policy
    if (
        jobs
        and isinstance(policy, ThresholdPolicy)
        and (ladder := policy.ladder(points.observation))
    ):
        thresholds = vars(thresholds_of(points.observation, ladder))
        for port, job in enumerate(jobs):
            job["thresholds_kwh"] = {
                key.removesuffix("_kwh"): max(float(kwh[0, port]), 0.0)
                for key, kwh in thresholds.items()
            }
        if len(jobs) == 1:
            answer["thresholds_kwh"] = jobs[0]["thresholds_kwh"]
    return answer | {"warnings": warnings}


def load_policy(folder: str | Path) -> SavedPolicy:
    """The policy in a run's `policy/` folder."""
    return SavedPolicy(load_bundle(Path(folder)))
