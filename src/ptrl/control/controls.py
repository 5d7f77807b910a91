"""Controls: how a network's outputs, as shares [B,J,A] in [0, 1], become an action.

Each meets a site with one battery at most, since `Interface` pools any others into it.
"""

from typing import Protocol

from ptrl.model.arrays import Array, between, namespace
from ptrl.model.feasibility import least_kw
from ptrl.model.loads import surplus_per_hour
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import Site
from ptrl.model.threshold_rule import (
    Ladder,
    Thresholds,
    capacity_left_kwh,
    ladder_of,
    needed_kw,
    threshold_rule,
)

PERIOD_ENDS = 24  # Proposition 2's tables have a row for each hour at which a period can end
LEAST_KW = 1e-6  # keeps the mean price of no power at zero

# The columns of a threshold control. The fourth is URGENT in a fleet, and SWITCH under `Switched`.
AT_IMPORT, AT_EXPORT, LOADS = range(3)
URGENT = SWITCH = 3
# With a battery, these follow: the jobs' share of the spare solar before it, and its own four.
BATTERY_COLUMNS = JOBS_FIRST, COVER, STORE, BUY, SELL = range(-5, 0)


def _mix(low: Array, high: Array, share: Array) -> Array:
    return low + share * (high - low)


class Control(Protocol):
    """The meaning of a network's outputs."""

    def size(self, site: Site) -> int:
        """The outputs that it needs, A."""

    def act(self, observation: Observation, shares: Array) -> Action:
        """The action that these outputs, each from 0 to 1, stand for."""


class ThresholdControl:
    """A control whose shares are thresholds, which Theorem 2 turns into powers."""

    def ladder(self, observation: Observation, shares: Array) -> Ladder:
        """The powers that these thresholds ask for."""
        raise NotImplementedError

    def size(self, site: Site) -> int:
        """One output for each of the three thresholds."""
        return LOADS + 1

    def act(self, observation: Observation, shares: Array) -> Action:
        """Theorem 2, on the thresholds that the shares stand for."""
        return threshold_rule(observation, self.ladder(observation, shares))


class Window(ThresholdControl):
    """Thresholds within [y − η·v̄, y], the only range in which they matter, and in order.

    Each job has v⁺ and v⁻, and under a site limit an urgent part of v⁺. The last row also gives
    the loads' share at net zero, which sets θ⁰, and how a battery takes up the rest.
    """

    def size(self, site: Site) -> int:
        """The thresholds' outputs, and those of a fleet and a battery if there are any."""
        return super().size(site) + site.many_jobs + len(BATTERY_COLUMNS) * bool(site.batteries)

    def ladder(self, observation: Observation, shares: Array) -> Ladder:
        """Each share places a power between what cannot wait and the most."""
        site = observation.site
        of_job = shares[:, : observation.most_kw.shape[1]]
        of_site = shares[:, -1]
        floor_kw = needed_kw(observation)
        import_kw = _mix(floor_kw, observation.most_kw, of_job[..., AT_IMPORT])
        export_kw = _mix(import_kw, observation.most_kw, of_job[..., AT_EXPORT])
        urgent_kw: tuple[Array, ...] = ()
        if site.many_jobs:
            urgent_kw = floor_kw, _mix(floor_kw, import_kw, of_job[..., URGENT])
        spare_kw = observation.generation_kw - _mix(*observation.load_band_kw, of_site[:, LOADS])
        if site.battery is None:
            return Ladder(import_kw, export_kw, spare_kw, urgent_kw)

        jobs_kw = site.capped_kw(_mix(import_kw.sum(-1), export_kw.sum(-1), of_site[:, JOBS_FIRST]))
        battery_kw = _balancing_kw(observation, spare_kw - jobs_kw, of_site)
        return Ladder(import_kw, export_kw, spare_kw - battery_kw, urgent_kw, battery_kw)


class Switched(Window):
    """For a charger with a minimum power: a fourth output says what a kWh is worth.

    Where Theorem 2 asks for less than the minimum, the charger runs at it if that costs less.
    """

    def size(self, site: Site) -> int:
        """The thresholds' outputs, and the marginal value's."""
        return SWITCH + 1

    def act(self, observation: Observation, shares: Array) -> Action:
        """Theorem 2, then on at the minimum or off where it asks for less."""
        charge_kw = super().act(observation, shares).charge_kw
        import_price, export_price = observation.prices
        marginal_value = _mix(export_price, import_price, shares[:, 0, SWITCH])
        lowest_kw = least_kw(observation)
        pays = mean_price(observation, lowest_kw[:, 0]) < marginal_value
        runs = pays[:, None] | (needed_kw(observation) > 0)
        return Action(namespace(shares).where(charge_kw < lowest_kw, lowest_kw * runs, charge_kw))


def mean_price(observation: Observation, power_kw: Array) -> Array:
    """The mean cost of a kWh if one charger runs at this power, against not at all, [B]."""
    off, on = (
        surplus_per_hour(observation.loads, observation.generation_kw - kw, *observation.prices)
        for kw in (0, power_kw)
    )
    return (off - on) / power_kw.clip(min=LEAST_KW)


def _balancing_kw(observation: Observation, mismatch_kw: Array, shares: Array) -> Array:
    """A battery covers a share of a deficit, stores a share of a surplus, and trades on top.

    Resting and self-consumption are then corners, which a network can hit exactly. Trades are
    cubed so that they start small.
    """
    out_kw, in_kw = observation.battery_range_kw
    own_kw = between(mismatch_kw, out_kw, in_kw)
    own_kw = shares[:, COVER] * own_kw.clip(max=0) + shares[:, STORE] * own_kw.clip(min=0)
    return _mix(_mix(own_kw, in_kw, shares[:, BUY] ** 3), out_kw, shares[:, SELL] ** 3)


class WholeRange(ThresholdControl):
    """The paper's thresholds, in Theorem 1's range: 0 ≤ θ⁻ ≤ θ⁰ ≤ θ⁺ ≤ (T − t)·η·v̄."""

    def ladder(self, observation: Observation, shares: Array) -> Ladder:
        """Each share places a threshold below the one above it."""
        last_kwh, shift_kwh = self._range_kwh(observation)
        import_kwh = shares[..., AT_IMPORT] * last_kwh + shift_kwh
        export_kwh = shares[..., AT_EXPORT] * shares[..., AT_IMPORT] * last_kwh
        net_zero_kwh = _mix(export_kwh, import_kwh, shares[..., LOADS])
        return ladder_of(observation, Thresholds(export_kwh, net_zero_kwh, import_kwh))

    def _range_kwh(self, observation: Observation) -> tuple[Array, Array]:
        """The range that the shares span, and what is added to θ⁺."""
        return capacity_left_kwh(observation), 0.0


class ByPeriod(WholeRange):
    """Proposition 2: θ⁺ and θ⁻ are scalars for a pricing period's last step; θ⁺ adds v̄ a step.

    The scalars depend on the steps left after the period, so they are a table over that count.
    """

    @staticmethod
    def table_rows(site: Site) -> int:
        """For each hour, a row for each count of steps from none to a day's."""
        return PERIOD_ENDS * (site.steps_per_day + 1)

    @staticmethod
    def table_row(observation: Observation) -> Array:
        """By the hour at which this period ends and the steps left after it, [B,J]."""
        per_day = observation.site.steps_per_day
        within, after = _steps_around_period_end(observation)
        ends = (observation.slot[:, :1] + within) % per_day * PERIOD_ENDS // per_day
        return ends * (per_day + 1) + after.clip(max=per_day)

    def _range_kwh(self, observation: Observation) -> tuple[Array, Array]:
        within, after = _steps_around_period_end(observation)
        full_kwh = observation.max_kw * observation.kwh_per_kw
        return after * full_kwh, within * full_kwh


def _steps_around_period_end(observation: Observation) -> tuple[Array, Array]:
    """A job's later steps in this pricing period, and after it."""
    xp = namespace(observation.steps_left)
    ends = observation.periods.end
    end = xp.min(xp.where(ends > observation.step, ends, xp.max(ends)), axis=-1)[:, None]
    later = (observation.steps_left - 1).clip(min=0)
    within = xp.minimum(end - observation.step - 1, later)
    return within, later - within


class Raw:
    """The K + 1 powers themselves, and a battery's: the cars' share, the loads', the battery's."""

    def size(self, site: Site) -> int:
        """One output for the cars, one for each load, and one for a battery."""
        return 1 + site.loads.count + bool(site.batteries)

    def act(self, observation: Observation, shares: Array) -> Action:
        """Each share places a power within its device's range."""
        of_cars = shares[..., 0]
        of_loads = shares[:, 0, 1 : 1 + observation.loads.count]
        charge_kw = _mix(-observation.discharge_kw, observation.max_kw, of_cars)
        loads_kw = of_loads * observation.loads.max_kw
        return Action(charge_kw, loads_kw, _battery_kw(observation, shares))


class ChargeOnly:
    """The charging power alone, from what cannot wait to the most; the loads are then solved."""

    def size(self, site: Site) -> int:
        """One output for the cars, and one for a battery."""
        return 1 + bool(site.batteries)

    def act(self, observation: Observation, shares: Array) -> Action:
        """The stores' powers alone."""
        charge_kw = _mix(needed_kw(observation), observation.most_kw, shares[..., 0])
        return Action(charge_kw, battery_kw=_battery_kw(observation, shares))


def _battery_kw(observation: Observation, shares: Array) -> Array | None:
    """The last share spans from the most that a battery gives to the most that it takes."""
    battery = observation.site.battery
    return None if battery is None else (2 * shares[:, 0, -1] - 1) * battery.max_kw


CONTROLS: dict[str, Control] = {
    "window": Window(),
    "switched": Switched(),
    "whole_range": WholeRange(),
    "by_period": ByPeriod(),
    "raw": Raw(),
    "charge": ChargeOnly(),
}
