"""From a policy's action for a whole step to powers that are safe at any moment of it.

Shapes: N stores, of which the J ports come first, then the batteries and then the heat stores;
K flexible loads.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ptrl.live.asking import ask, for_the_rest_of_the_step, share_left
from ptrl.live.band import (
    AS_READ,
    bands_around,
    bands_kw,
    bands_of_bids_kw,
    only_prices_count,
    with_probes,
    without_rounding,
)
from ptrl.live.snapshot import Snapshot
from ptrl.live.view import View
from ptrl.model.arrays import TINY, map_arrays
from ptrl.model.feasibility import ROUNDING_KW, feasible
from ptrl.model.meter import metered
from ptrl.model.observation import Memory, Observation
from ptrl.model.policy import Action
from ptrl.model.threshold_rule import fill

LEAST_LEFT_S = 1e-3  # stands for a time that is up, so that it can be divided by
OFTEN_S = 10 * 60  # a site that asks within this, and within a step, is not replaying a backtest
EARLY_FINISH_S = 15 * 60  # under an import limit, a load may take a car's last minutes


@dataclass(frozen=True)
class Moment:
    """When an answer is given, and for how long."""

    time_s: float
    start_s: float  # of its step, which may be a few seconds later
    step_s: int
    interval_s: float = math.inf  # since the last answer, if that is known

    @property
    def elapsed_s(self) -> float:
        """Since the step began."""
        return max(self.time_s - self.start_s, 0)

    @property
    def share_left(self) -> float:
        """Of the step."""
        return 1 - self.elapsed_s / self.step_s

    @property
    def hold_s(self) -> float:
        """The longest that the answer may stand: to the step's end, or for the last interval."""
        return min(max(self.interval_s, self.step_s - self.elapsed_s), self.step_s)

    @property
    def often(self) -> bool:
        return self.interval_s <= min(OFTEN_S, self.step_s / 2)


@dataclass(frozen=True)
class Deadlines:
    """The time and the power that each job can count on, [J]."""

    left_s: np.ndarray  # −∞ at an empty port
    full_kw: np.ndarray

    @classmethod
    def of(cls, present: Observation, left_s: np.ndarray, moment: Moment) -> "Deadlines":
        """A site that asks often counts only on what its highest load leaves of an import limit."""
        full_kw = present.site.capped_kw(present.max_kw)[0]
        limit_kw = present.site.grid.import_limit_kw
        if not (moment.often and limit_kw is not None and present.ahead):
            return cls(left_s, full_kw)
        load_kw = present.ahead.fixed_load_kw[0, 1 : 1 + max(present.steps_left.max(), 1)].max()
        return cls(left_s - EARLY_FINISH_S, full_kw.clip(max=max(limit_kw - load_kw, 0)))

    def due_kwh(self, present: Observation, hold_s: np.ndarray | float) -> np.ndarray:
        """What full power cannot meet after so long: y − η · full_kw · (left − hold), [1,J].

        Where that is negative, it is how much a car may give.
        """
        later_hours = (self.left_s - hold_s).clip(min=0) / 3600
        due_kwh = present.remaining_kwh - self.full_kw * present.efficiency * later_hours
        return np.where(present.worth_buying, due_kwh, due_kwh.clip(max=0))

    def needed_kw(self, present: Observation, hold_s: float) -> np.ndarray:
        """The least power that still meets each deadline, if it stands for `hold_s`, [1,J]."""
        due_kwh = self.due_kwh(present, hold_s)
        efficiency = present.efficiency
        at_meter_kwh = np.where(due_kwh > 0, due_kwh / efficiency, due_kwh * efficiency)
        hold_hours = self.left_s.clip(LEAST_LEFT_S, hold_s) / 3600
        return np.minimum(at_meter_kwh / hold_hours, present.max_kw)


@dataclass(frozen=True)
class SetPoints:
    """The powers to hold until the next answer."""

    present: Observation  # the site as it is
    held: Observation  # and with the bounds of powers that stand until then
    acted_on: Observation  # what the policy was last shown
    stores_kw: np.ndarray  # [N]
    loads_kw: np.ndarray  # [K]
    bands_kw: np.ndarray  # [batteries,2]: the lowest and the highest power; zero if not asked for
    memory: Memory  # the policy's, for the next step
    deadlines: Deadlines
    needed_kw: np.ndarray  # [1,J]: the least that meets them
    resting: np.ndarray  # [N]: the batteries whose level is unavailable
    marginal_price: float | None = None  # if the policy clears at one

    @property
    def batteries(self) -> slice:
        """Their columns."""
        return slice(self.present.ports, self.present.ports + len(self.bands_kw))

    @property
    def batteries_range_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest power that each can hold."""
        works = ~self.resting[self.batteries]
        held = self.held
        return held.lowest_kw[0, self.batteries] * works, held.highest_kw[0, self.batteries] * works

    @property
    def neglected_kwh(self) -> float:
        """What these powers leave to be met later, and cannot be, though the limits have room."""
        if not (lacking_kw := (self.needed_kw[0] - self.charge_kw).clip(min=0).sum()):
            return 0.0
        site = self.present.site
        room_kw = site.grid.most_import_kw - self.meter_kw()[0]
        room_kw = min(room_kw, (site.charging_limit_kw or math.inf) - self.charge_kw.sum())
        return float(min(lacking_kw, room_kw) * self.held.site.step_hours)

    def shortfall_kwh(self, pause_s: np.ndarray | float) -> np.ndarray:
        """What each job would lack at its deadline after so long a pause, [J]; or else below 0."""
        return self.deadlines.due_kwh(self.present, pause_s)[0]

    @property
    def charge_kw(self) -> np.ndarray:
        """[J]."""
        return self.stores_kw[: self.present.ports]

    @property
    def batteries_kw(self) -> np.ndarray:
        """In the order of `site.batteries`."""
        return self.present.of_batteries(self.stores_kw[None])[0]

    @property
    def heat_kw(self) -> np.ndarray:
        """In the order of `site.heat_stores`."""
        return self.present.of_heat(self.stores_kw[None])[0]

    @property
    def unnamed_kw(self) -> np.ndarray:
        """Of the ports that belong to no named device."""
        return self.charge_kw[len(self.present.site.outlets) :]

    def meter_kw(self) -> tuple[float, float]:
        """The import, and the solar that is spilled."""
        net_kw = self.stores_kw.sum() + self.loads_kw.sum() - self.present.generation_kw
        reading_kw = metered(self.present, net_kw, self.stores_kw[None])
        grid_kw, spilled_kw = (power_kw.item() for power_kw in reading_kw)
        return grid_kw if abs(grid_kw) > ROUNDING_KW else 0.0, spilled_kw


def set_points(view: View, snapshot: Snapshot, moment: Moment, *, band: bool) -> SetPoints:
    """Ask the policy, fit its action to the time that is left, and guard deadlines and limits.

    Raises RunError if the policy gives no usable action.
    """
    policy = view.bundle.policy
    site = view.bundle.site
    now_s = view.start_s + snapshot.state.step * view.step_s + moment.elapsed_s
    left_s = snapshot.deadline_s - now_s
    late = (left_s <= 0) & (snapshot.remaining_kwh > 0)
    observation = present = view.observe(snapshot)
    if late.any():  # the batteries are set for a car that takes a whole step's charge
        more_kwh = (present.max_kw * present.kwh_per_kw - present.remaining_kwh)[0].clip(min=0)
        observation = view.observe(snapshot.with_more_demand(more_kwh * late))

    band = band and int(snapshot.resting.sum()) < len(site.batteries)
    probes = band and not (view.bundle.kind.bids and only_prices_count(site))
    first = probed = ask(policy, with_probes(observation) if probes else observation)
    if probes:
        first = map_arrays(probed, lambda table: table[AS_READ, None])

    deadlines = Deadlines.of(present, left_s, moment)
    needed_kw = np.where(late, present.max_kw, deadlines.needed_kw(present, moment.hold_s))
    # Asked only as whole steps begin, the policy is trusted, as it is in the backtest.
    trusted = view.trusts_policy and not (moment.elapsed_s or moment.often)
    guarded = np.isfinite(left_s) & ((left_s < view.step_s) | (not trusted))
    whole_step = trusted and not guarded.any()
    if whole_step and not snapshot.resting.any() and not present.stores.any_minimum:
        held = present
        reply, action = first, first.action
    else:
        share = share_left(left_s, view.step_s, moment.elapsed_s, len(site.stationary))
        observation, reply = for_the_rest_of_the_step(policy, observation, first, share)
        charge_kw = reply.action.charge_kw
        wish = Action.of(
            site,
            charge_kw=np.where(guarded, np.maximum(charge_kw, needed_kw), charge_kw),
            batteries_kw=present.of_batteries(reply.stores_kw * ~snapshot.resting),
            loads_kw=reply.action.loads_kw if reply.sets_loads else None,  # or they follow these
            heat_kw=reply.action.heat_kw,
        )
        held = _held(present, moment.hold_s)
        action = _within_limits(held, wish, needed_kw)

    assert action.loads_kw is not None
    stores_kw = without_rounding(action.stores_kw(site)[0])
    loads_kw = action.loads_kw[0]
    bands = np.zeros((len(site.batteries), 2))
    if probes:
        bands = bands_kw(held, stores_kw, loads_kw, probed.stores_kw)
    elif band and first.bids:
        bands = bands_of_bids_kw(held, stores_kw, loads_kw, first.bids)
    return SetPoints(
        present,
        held,
        observation,
        stores_kw,
        loads_kw,
        bands,
        first.memory,
        deadlines,
        needed_kw,
        snapshot.resting,
        None if reply.marginal_price is None else float(reply.marginal_price[0]),
    )


def made_feasible(points: SetPoints) -> SetPoints:
    """Changed set-points, cut to every limit, and with the nearest bands that fit them."""
    held = points.held
    wish = Action.of_stores(held, points.stores_kw[None], points.loads_kw[None])
    action = _within_limits(held, wish, points.needed_kw)
    assert action.loads_kw is not None
    stores_kw = without_rounding(action.stores_kw(held.site)[0])
    bands = bands_around(held, stores_kw, action.loads_kw[0], *points.bands_kw.T)
    return replace(points, stores_kw=stores_kw, loads_kw=action.loads_kw[0], bands_kw=bands)


def _held(present: Observation, hold_s: float) -> Observation:
    """The site with the bounds of powers that stand for `hold_s`.

    A car stops by itself when it is full, so until then only its charger limits its power.
    """
    max_kwh = present.stores.max_kwh.copy()
    present.of_ports(max_kwh)[present.remaining_kwh > 0] = np.inf
    site = replace(present.site, step_minutes=hold_s / 60)
    return replace(present, site=site, stores=replace(present.stores, max_kwh=max_kwh))


def _within_limits(held: Observation, action: Action, needed_kw: np.ndarray) -> Action:
    """A feasible action in which each charger is off, or at its minimum at least.

    A car that finishes below the minimum gets the minimum. It then stops early, so that its mean
    is still the one that the batteries and the loads were set for.
    """
    charge_kw = without_rounding(action.charge_kw)
    unrounded = held
    if held.min_kw.any():
        unrounded = replace(held, stores=replace(held.stores, min_kw=0 * held.stores.min_kw))
    means = feasible(unrounded, replace(action, charge_kw=charge_kw))
    least_kw = held.min_kw * (charge_kw > 0)
    if (means.charge_kw >= np.maximum(charge_kw, least_kw) - TINY)[charge_kw > 0].all():
        return means

    # Where a limit binds, cars that cannot wait come first, and then the others' minimums.
    wanted_kw = np.maximum(charge_kw, least_kw).clip(min=0)
    allowed = feasible(unrounded, replace(means, charge_kw=wanted_kw + charge_kw.clip(max=0)))
    urgent_kw = np.where(needed_kw > ROUNDING_KW, needed_kw.clip(least_kw, wanted_kw), 0)
    curve_kw = urgent_kw, np.maximum(urgent_kw, least_kw), wanted_kw
    drawn_kw = fill(curve_kw, allowed.charge_kw.clip(min=0).sum(-1))
    return feasible(held, replace(means, charge_kw=drawn_kw + allowed.charge_kw.clip(max=0)))
