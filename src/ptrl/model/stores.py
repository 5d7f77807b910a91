"""Everything that holds energy, as one table, and the physics that all its rows share.

A store's level s (kWh) follows its power p (kW at the meter, positive to charge) for h hours:

    s′ = s + h · (η_c · max(p, 0) + min(p, 0) / η_d),    min_kwh ≤ s′ ≤ max_kwh

The paper's deferrable demand y is a store that must be full by a deadline. Only what a car lacks is
known, so its level is counted from full: s = −y.

Shapes: B episodes and N stores, of which the J charging ports come first, and then the batteries.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ptrl.model.arrays import Array, like, namespace


class Storage:
    """The physics of one store whose fields are numbers, or of a table whose fields are arrays."""

    min_kwh: Array
    max_kwh: Array
    max_kw: Array
    discharge_kw: Array
    charge_efficiency: Array
    discharge_efficiency: Array

    def most_taken_kw(self, level_kwh: Array, hours: Array) -> Array:
        """The highest power that fits for so many hours: min(max_kw, room / (η_c · h))."""
        room_kwh = (self.max_kwh - level_kwh).clip(min=0)
        return namespace(room_kwh).minimum(self.max_kw, room_kwh / (self.charge_efficiency * hours))

    def most_given_kw(self, level_kwh: Array, hours: Array) -> Array:
        """The highest discharge that lasts so many hours: min(discharge_kw, reserve · η_d / h)."""
        reserve_kwh = (level_kwh - self.min_kwh).clip(min=0) * (self.discharge_kw > 0)
        lasting_kw = reserve_kwh * (self.discharge_efficiency / hours)
        return namespace(reserve_kwh).minimum(self.discharge_kw, lasting_kw)

    def bounds_kw(self, level_kwh: Array, hours: Array) -> tuple[Array, Array]:
        """The lowest and the highest power that can be held for so many hours."""
        return -self.most_given_kw(level_kwh, hours), self.most_taken_kw(level_kwh, hours)

    def gain_kwh(self, power_kw: Array, hours: Array) -> Array:
        """s′ − s."""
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

    @property
    def any_discharges(self) -> bool:
        return True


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

    @classmethod
    def of_devices(cls, devices: Sequence[Battery]) -> "Stores":
        """A table [N] of devices, each of which has the fields of one column."""
        return cls(
            *(np.array([getattr(one, name) for one in devices], dtype=float) for name in COLUMNS)
        )

    def followed_by(self, devices: Sequence[Battery]) -> "Stores":
        """This table, with these devices as further stores in each of its rows."""
        if not devices:
            return self
        own, added = vars(self), vars(Stores.of_devices(devices))
        return Stores(*(appended(own[name], added[name]) for name in COLUMNS))

    def first(self, count: int) -> "Stores":
        """The table of only so many stores."""
        return Stores(*(getattr(self, name)[:, :count] for name in COLUMNS))

    def emptied_unless(self, connected: Array) -> "Stores":
        """A store that is not there has no room either way, and gives away no demand to come."""
        return Stores(
            self.initial_kwh * connected,
            self.min_kwh * connected,
            self.max_kwh * connected,
            self.max_kw,
            self.min_kw,
            self.discharge_kw,
            self.charge_efficiency,
            self.discharge_efficiency,
            self.wear_price,
            self.end_value,
        )

    @cached_property
    def any_discharges(self) -> bool:
        """Most sites only charge, and are spared the work of discharging."""
        return bool(self.discharge_kw.any())


COLUMNS = tuple(column.name for column in fields(Stores))


def advance(stores: Storage, level_kwh: Array, power_kw: Array, hours: Array) -> Array:
    """The levels after these powers have stood for so many hours. A full store takes no more."""
    return (level_kwh + stores.gain_kwh(power_kw, hours)).clip(max=stores.max_kwh)


def appended(table: Array, values: np.ndarray) -> Array:
    """A table [...,N] with these further columns [M], the same in each row."""
    xp = namespace(table)
    further = xp.broadcast_to(like(table, values), (*table.shape[:-1], len(values)))
    return xp.concat([table, further], axis=-1)
