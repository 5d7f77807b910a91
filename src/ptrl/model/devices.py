"""The kinds of equipment that `Site.devices` may hold. Each is a column of the table of stores.

A car or an appliance has a port to itself, at which its jobs take turns. A battery or a heat store
never leaves.
"""

from dataclasses import dataclass

import numpy as np

from ptrl.model.stores import Battery, Storage

# Anything outside these is a slip, or in another unit.
COP_RANGE = 0.1, 20.0
OUTDOOR_RANGE_C = -70.0, 60.0


@dataclass(frozen=True)
class Plug:
    """What the jobs at a port have, unless a session says more."""

    max_kw: float
    min_kw: float = 0.0
    efficiency: float = 1.0
    discharge_kw: float = 0.0
    spare_kwh: float = 0.0
    wear_price: float = 0.0


@dataclass(frozen=True)
class Outlet(Plug):
    """A port that is kept for one device."""

    interruptible: bool = True  # if not, once started it runs at `max_kw` until it is done


@dataclass(frozen=True)
class Car(Outlet):
    """A further car, with its own charger."""


@dataclass(frozen=True)
class Appliance(Outlet):
    """Anything else that needs so many kWh within a window."""


@dataclass(frozen=True)
class HeatStore(Storage):
    """A tank, or a building's warmth above its lowest comfortable temperature.

    Energies are of heat, and `max_kw` is of electricity. The draw and the COP of each step come
    with the episodes.
    """

    capacity_kwh: float
    initial_kwh: float
    max_kw: float
    cop: float  # the mean, where it varies
    end_value: float
    loss_per_hour: float
    shortfall_price: float  # per kWh of heat that is drawn and not there
    cop_varies: bool = False
    cop_curve: tuple[tuple[float, float], ...] = ()  # outdoor °C and COP, if it follows them

    min_kwh = min_kw = discharge_kw = wear_price = 0.0
    discharge_efficiency = 1.0
    any_discharges = False
    any_heat = True

    @property
    def max_kwh(self) -> float:
        return self.capacity_kwh

    @property
    def charge_efficiency(self) -> float:
        return self.cop


def cop_at(curve: tuple[tuple[float, float], ...], outdoor_c: np.ndarray | float) -> np.ndarray:
    """The COP by a curve's points: straight between them, and flat beyond."""
    return np.interp(outdoor_c, *np.transpose(curve))


Device = Battery | HeatStore | Outlet
KINDS: dict[str, type[Device]] = {
    "battery": Battery,
    "car": Car,
    "appliance": Appliance,
    "heat_store": HeatStore,
}


def kind_of(device: Device) -> str:
    """Its name in `KINDS`, and in a policy's file."""
    return next(name for name, kind in KINDS.items() if isinstance(device, kind))
