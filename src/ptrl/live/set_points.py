"""From a policy's action for a whole step to powers that are safe at any moment of it."""

from dataclasses import dataclass, replace

import numpy as np

from ptrl.errors import RunError
from ptrl.live.band import band_kw, with_probes
from ptrl.live.stores import Stores
from ptrl.live.view import View
from ptrl.model.arrays import TINY, map_arrays
from ptrl.model.feasibility import ROUNDING_KW, feasible
from ptrl.model.meter import metered
from ptrl.model.threshold_rule import fill
from ptrl.model.types import Action, Observation, Policy

WHOLE_STEP = 0.98  # with this share of a step left, the action for all of it serves
SAME_KW = 1e-3


@dataclass(frozen=True)
class Moment:
    step: int  # of the view
    elapsed_s: float  # since that step began
    hold_s: float  # the longest that the answer may stand: at most a step
    battery_rests: bool


@dataclass(frozen=True)
class SetPoints:
    observation: Observation  # what the policy last acted on
    charge_kw: np.ndarray  # [J]
    loads_kw: np.ndarray  # [K]
    battery_kw: float
    band_kw: tuple[float, float]

    @property
    def meter_kw(self) -> tuple[float, float]:
        """The import, and the solar that is spilled."""
        used_kw = self.charge_kw.sum() + self.loads_kw.sum() + self.battery_kw
        grid_kw = used_kw - self.observation.generation_kw
        grid_kw, spilled_kw = metered(self.observation, grid_kw)
        grid_kw = float(grid_kw[0])
        return grid_kw if abs(grid_kw) > ROUNDING_KW else 0.0, float(spilled_kw[0])


def set_points(view: View, stores: Stores, moment: Moment, *, band: bool) -> SetPoints:
    policy, site = view.bundle.policy, view.bundle.site
    left_s = stores.deadline_s - (view.start_s + moment.step * view.step_s + moment.elapsed_s)
    late = (left_s <= 0) & (stores.remaining_kwh > 0)
    observation = present = view.observation(moment.step, stores)
    full_kwh = present.max_kw * present.kwh_per_kw
    if late.any():  # the battery is set for a car that takes a whole step's charge
        observation = replace(  # type: ignore[call-arg]
            present, remaining_kwh=np.maximum(present.remaining_kwh, full_kwh * late)
        )

    probes = band and site.battery is not None and not moment.battery_rests
    rows = _action_of(policy, with_probes(observation) if probes else observation)
    action = map_arrays(rows, lambda table: table[:1])
    rest_s = view.step_s - moment.elapsed_s
    share = np.append(np.where(left_s > 0, left_s, rest_s).clip(max=rest_s), rest_s) / view.step_s
    if share.min() < WHOLE_STEP:
        observation, action = _for_the_rest_of_the_step(policy, observation, action, share)

    # At the start of a whole step the policy is trusted, as it is in the backtest.
    needed_kw = np.where(late, present.max_kw, _needed_kw(present, left_s, moment.hold_s))
    guarded = (left_s < view.step_s) | (moment.elapsed_s > 0)
    charge_kw = np.where(guarded, np.maximum(action.charge_kw, needed_kw), action.charge_kw)
    action = Action(charge_kw, action.loads_kw, None if moment.battery_rests else action.battery_kw)

    # A car stops by itself when it is full, so only its charger limits its power.
    held = replace(  # type: ignore[call-arg]
        present,
        site=replace(site, step_minutes=moment.hold_s / 60),
        remaining_kwh=2 * full_kwh * (present.remaining_kwh > 0),
    )
    action = _within_limits(held, action, needed_kw)
    assert action.loads_kw is not None and action.battery_kw is not None
    limits_kw = band_kw(held, action, rows) if probes else (0.0, 0.0)
    charge_kw, battery_kw = action.charge_kw[0] + 0.0, action.battery_kw[0] + 0.0  # never -0.0
    return SetPoints(observation, charge_kw, action.loads_kw[0], battery_kw, limits_kw)


def _action_of(policy: Policy, observation: Observation) -> Action:
    """Loads that the policy leaves to themselves stay so, since the stores may yet change."""
    wish = policy.act(observation)
    if not all(
        part is None or np.isfinite(part).all()
        for part in (wish.charge_kw, wish.loads_kw, wish.battery_kw)
    ):
        raise RunError("its action is not a number.")
    action = feasible(observation, wish)
    return replace(action, loads_kw=None) if wish.loads_kw is None else action


def _for_the_rest_of_the_step(
    policy: Policy, observation: Observation, action: Action, share: np.ndarray
) -> tuple[Observation, Action]:
    """The powers that the policy would choose, had the stores run at them since the step began.

    A store that heads for a threshold then reaches it as the step ends, and one that follows the
    sun goes on following it. Two trials tell these apart, and Aitken's rule finds the fixed point.
    `share` [J+1] is how much of the step each car and the battery has left.
    """
    battery, hours = observation.site.battery, (1 - share) * observation.site.step_hours

    def trial(power_kw: np.ndarray) -> tuple[Observation, Action]:
        cars_kw, stored_kwh = power_kw[:-1], observation.stored_kwh
        had_kwh = (
            cars_kw
            * hours[:-1]
            * np.where(cars_kw > 0, observation.efficiency, 1 / observation.efficiency)
        )
        had_kwh = np.maximum(had_kwh, -observation.remaining_kwh)
        if battery is not None:
            stored_kwh = stored_kwh - battery.gain_kwh(power_kw[-1:], hours[-1])
            stored_kwh = stored_kwh.clip(0, battery.capacity_kwh)
        then = replace(  # type: ignore[call-arg]
            observation,
            remaining_kwh=observation.remaining_kwh + had_kwh,
            delivered_kwh=observation.delivered_kwh - had_kwh,
            stored_kwh=stored_kwh,
        )
        return then, _action_of(policy, then)

    first_kw, most_kw = (
        _powers_kw(action),
        np.append(observation.max_kw, battery.max_kw if battery else 0),
    )
    partly = (abs(first_kw) > TINY) & (abs(first_kw) < most_kw - TINY)
    spare_kw = observation.generation_kw - np.concatenate(observation.load_band_kw)
    if partly.sum() <= (abs(spare_kw - first_kw.sum()) < ROUNDING_KW).any():
        return (
            observation,
            action,
        )  # each rests or runs flat out, but for one that balances the meter
    then, action = trial(first_kw)
    if abs(rise_kw := _powers_kw(action) - first_kw).max() < SAME_KW * share.min():
        return then, action
    slope = np.divide(rise_kw, first_kw, out=0 * rise_kw, where=abs(first_kw) > TINY)
    guess_kw = first_kw + rise_kw / (1 - slope.clip(0, 1 - share))
    return trial(guess_kw.clip(np.append(-observation.discharge_kw, -most_kw[-1]), most_kw))


def _powers_kw(action: Action) -> np.ndarray:
    return np.append(action.charge_kw, action.battery_kw)  # type: ignore[arg-type]


def _needed_kw(observation: Observation, left_s: np.ndarray, hold_s: float) -> np.ndarray:
    """The least power that still meets each deadline, if it stands for `hold_s`, [1,J]."""
    left_h = left_s.clip(min=1e-3) / 3600
    hold_h, efficiency = left_h.clip(max=hold_s / 3600), observation.efficiency
    later_kwh = observation.site.capped_kw(observation.max_kw) * efficiency * (left_h - hold_h)
    due_kwh = observation.remaining_kwh - later_kwh
    due_kwh = np.where(
        due_kwh > 0, due_kwh * observation.worth_buying / efficiency, due_kwh * efficiency
    )
    return np.minimum(due_kwh / hold_h, observation.max_kw)


def _within_limits(held: Observation, action: Action, needed_kw: np.ndarray) -> Action:
    """A feasible action in which each charger is off, or at its minimum at least.

    A car that finishes below the minimum gets the minimum. It then stops early, so that its mean
    is still the one that the battery and the loads were set for.
    """
    charge_kw = action.charge_kw * (abs(action.charge_kw) > ROUNDING_KW)
    unrounded = replace(held, min_kw=0 * held.min_kw) if held.min_kw.any() else held  # type: ignore[call-arg]
    means = feasible(unrounded, replace(action, charge_kw=charge_kw))
    least_kw = held.min_kw * (charge_kw > 0)
    if (means.charge_kw >= np.maximum(charge_kw, least_kw) - TINY)[charge_kw > 0].all():
        return means
    # Where a limit binds, cars that cannot wait come first, and then the others' minimums.
    given_kw, wanted_kw = charge_kw.clip(max=0), np.maximum(charge_kw, least_kw).clip(min=0)
    allowed = feasible(unrounded, replace(means, charge_kw=wanted_kw + given_kw))
    urgent_kw = np.where(needed_kw > ROUNDING_KW, needed_kw.clip(least_kw, wanted_kw), 0)
    curve_kw = urgent_kw, np.maximum(urgent_kw, least_kw), wanted_kw
    drawn_kw = fill(curve_kw, allowed.charge_kw.clip(min=0).sum(-1))
    return feasible(held, replace(means, charge_kw=drawn_kw + allowed.charge_kw.clip(max=0)))
