"""Everything that holds energy, as one table, and the physics that all its rows share.

A store's level s (kWh) follows its power p (kW at the meter, positive to charge) for h hours:

    s′ = s · (1 − loss)^h + h · (η_c · max(p, 0) + min(p, 0) / η_d − draw),   min_kwh ≤ s′ ≤ max_kwh

The loss spares what is below a battery's floor. Only a heat store has a draw, and its η_c is the
COP. A draw that would take it below zero is missed, and is paid for as a shortfall.

The paper's deferrable demand y is a store that must be full by a deadline. Only what a car lacks is
known, so its level is counted from full: s = −y.

Shapes: B episodes and N stores: the J ports first, then the batteries, then the Q heat stores.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from ptrl.model.arrays import Array, appended, namespace, side_by_side, with_fields


class Storage:
    """The physics of one store whose fields are numbers, or of a table whose fields are arrays."""

    min_kwh: Array
    max_kwh: Array
    max_kw: Array
    discharge_kw: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    loss_per_hour: Array = 0.0  # the share of its level above `min_kwh`
    draw_kw: Array = 0.0  # what is taken from its level in this step, whatever the power
    shortfall_price: Array = 0.0  # per kWh of a draw that is missed
    any_discharges = True
    any_heat = False
    any_loss = True

    def coasted_kwh(self, level_kwh: Array, hours: Array) -> Array:
        """The level after so many hours without power: s · (1 − loss)^h − draw · h."""
        if not self.any_loss:
            return level_kwh
        lost_kwh = (level_kwh - self.min_kwh) * (1 - (1 - self.loss_per_hour) ** hours)
        return level_kwh - lost_kwh * (level_kwh >= self.min_kwh) - self.draw_kw * hours

    def most_taken_kw(self, level_kwh: Array, hours: Array) -> Array:
        """The highest power that fits for so many hours: min(max_kw, room / (η_c · h))."""
        room_kwh = (self.max_kwh - self.coasted_kwh(level_kwh, hours)).clip(min=0)
        return namespace(room_kwh).minimum(self.max_kw, room_kwh / (self.charge_efficiency * hours))

    def most_given_kw(self, level_kwh: Array, hours: Array) -> Array:
        """The highest discharge that lasts so many hours: min(discharge_kw, reserve · η_d / h)."""
        reserve_kwh = (self.coasted_kwh(level_kwh, hours) - self.min_kwh).clip(min=0)
        reserve_kwh = reserve_kwh * (self.discharge_kw > 0)
        lasting_kw = reserve_kwh * (self.discharge_efficiency / hours)
        return namespace(reserve_kwh).minimum(self.discharge_kw, lasting_kw)

    def bounds_kw(self, level_kwh: Array, hours: Array) -> tuple[Array, Array]:
        """The lowest and the highest power that can be held for so many hours."""
        return -self.most_given_kw(level_kwh, hours), self.most_taken_kw(level_kwh, hours)

    def gain_kwh(self, power_kw: Array, hours: Array) -> Array:
        """What a power adds to the level."""
        if not self.any_discharges:
            return power_kw * self.charge_efficiency * hours
        # A store that cannot discharge has the slope of charging even at rest.
        charges = (power_kw > 0) | (self.discharge_kw == 0)
        gain_kw = namespace(power_kw).where(
            charges, power_kw * self.charge_efficiency, power_kw / self.discharge_efficiency
        )
        return gain_kw * hours

    def given_kw(self, power_kw: Array) -> Array:
        """The part of a power that is discharge. It has no slope where a store cannot discharge."""
        return (-power_kw).clip(min=0) * (self.discharge_kw > 0)

    @property
    def round_trip(self) -> Array:
        """The share of a kWh from the meter that comes back to it."""
        return self.charge_efficiency * self.discharge_efficiency


@dataclass(frozen=True)
class Battery(Storage):
    """A stationary battery. `end_value` is paid for each kWh that it has gained by the end."""

    capacity_kwh: float
    initial_kwh: float
    max_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    end_value: float
    min_kwh: float = 0.0
    wear_price: float = 0.0  # per kWh discharged, at the meter
    loss_per_hour: float = 0.0

    @property
    def max_kwh(self) -> float:
        return self.capacity_kwh

    @property
    def discharge_kw(self) -> float:
        return self.max_kw

    @property
    def min_kw(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Stores(Storage):
    """A column for each store, [B,N]. A device is added by saying what it has in each field."""

    initial_kwh: Array  # the level as it is connected
    min_kwh: Array
    max_kwh: Array
    max_kw: Array
    min_kw: Array  # it charges at this power at least, or not at all
    discharge_kw: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    wear_price: Array  # per kWh discharged, at the meter
    end_value: Array  # per kWh above `initial_kwh`, paid as it is disconnected
    loss_per_hour: Array
    draw_kw: Array
    shortfall_price: Array
    # Most sites have none of these, and are spared the work.
    any_discharges: bool = field(init=False)
    any_wear: bool = field(init=False)
    any_minimum: bool = field(init=False)
    any_heat: bool = field(init=False)
    any_loss: bool = field(init=False)  # or any draw

    def followed_by(self, devices: Sequence[Storage]) -> "Stores":
        """This table, with further stores in each row. A device has each field as a number."""
        if not devices:
            return self
        added = np.array([[getattr(one, name) for one in devices] for name in COLUMNS], dtype=float)
        return Stores(*map(appended, self.columns(), added))

    def with_heat(self, draw_kw: Array, cop: Array) -> "Stores":
        """With this draw and this COP, each [B,Q], in the last Q stores."""
        others = slice(None), slice(-cop.shape[1])
        return with_fields(
            self,
            draw_kw=side_by_side([self.draw_kw[others], draw_kw]),
            charge_efficiency=side_by_side([self.charge_efficiency[others], cop]),
        )

    def columns(self) -> list[Array]:
        """The fields, in the order of `COLUMNS`."""
        return [getattr(self, name) for name in COLUMNS]

    def with_columns(self, columns: Iterable[Array]) -> "Stores":
        """Some of these stores, which keep what was found out about them all."""
        return with_fields(self, **dict(zip(COLUMNS, columns, strict=True)))

    def first(self, count: int) -> "Stores":
        """The table of only so many stores."""
        return Stores(*(column[:, :count] for column in self.columns()))

    def emptied_unless(self, connected: Array) -> "Stores":
        """A job that is not there has no room either way, and gives away no demand to come."""
        initial_kwh = self.initial_kwh * connected
        return with_fields(self, initial_kwh=initial_kwh, min_kwh=self.min_kwh * connected)

    def __post_init__(self) -> None:
        object.__setattr__(self, "any_discharges", bool(self.discharge_kw.any()))
        object.__setattr__(self, "any_wear", self.any_discharges and bool(self.wear_price.any()))
        object.__setattr__(self, "any_minimum", bool(self.min_kw.any()))
        object.__setattr__(self, "any_heat", bool(self.shortfall_price.any()))
        object.__setattr__(self, "any_loss", self.any_heat or bool(self.loss_per_hour.any()))


COLUMNS = tuple(column.name for column in fields(Stores) if column.init)


def advance(stores: Storage, level_kwh: Array, power_kw: Array, hours: Array) -> Array:
    """The levels after these powers have stood for so many hours. A full store takes no more."""
    after_kwh = stores.coasted_kwh(level_kwh, hours) + stores.gain_kwh(power_kw, hours)
    if stores.any_heat:
        after_kwh = after_kwh + missed_kwh(stores, level_kwh, power_kw, hours)
    return after_kwh.clip(max=stores.max_kwh)


def missed_kwh(stores: Storage, level_kwh: Array, power_kw: Array, hours: Array) -> Array:
    """The part of each draw that neither the level nor these powers meet."""
    after_kwh = stores.coasted_kwh(level_kwh, hours) + stores.gain_kwh(power_kw, hours)
    return (-after_kwh).clip(min=0) * (stores.shortfall_price > 0)
