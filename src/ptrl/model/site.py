"""What stays the same at a site from step to step: its equipment, its limits and its penalty."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ptrl.model.arrays import Array
from ptrl.model.devices import Device, HeatStore, Outlet
from ptrl.model.loads import Loads
from ptrl.model.stores import Battery

NO_LIMIT_KW = 1e9  # finite, so that sums and gradients stay numbers


@dataclass(frozen=True)
class Penalty:
    """q(y) = linear·y + quadratic·y², paid on each job's unmet kWh."""

    linear: float
    quadratic: float = 0.0

    def __call__(self, unmet_kwh: Array) -> Array:
        return unmet_kwh * (self.linear + self.quadratic * unmet_kwh)


@dataclass(frozen=True)
class GridConnection:
    """Limits at the meter, over everything behind it. With `curtail`, solar may be spilled."""

    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    curtail: bool = False

    @property
    def limited(self) -> bool:
        return self.import_limit_kw is not None or self.export_limit_kw is not None

    @property
    def most_import_kw(self) -> float:
        return NO_LIMIT_KW if self.import_limit_kw is None else self.import_limit_kw

    @property
    def most_export_kw(self) -> float:
        return NO_LIMIT_KW if self.export_limit_kw is None else self.export_limit_kw


@dataclass(frozen=True)
class Site:
    """A home or a garage. Its cars come and go, and so belong to its episodes."""

    step_minutes: float
    loads: Loads
    penalty: Penalty
    charging_limit_kw: float | None = None
    battery: Battery | None = None
    many_jobs: bool = False  # whether several cars may be there at once
    grid: GridConnection = GridConnection()
    continuous: bool = False  # whether it runs without a reset
    seasons: int = 1  # that the slots tell apart
    devices: Mapping[str, Device] = field(default_factory=dict)  # further equipment, by name
    demand_charge: bool = False  # whether its bill has one
    inverter_kw: float | None = None  # the AC limit that solar and batteries share, each way

    @cached_property
    def outlets(self) -> dict[str, Outlet]:
        """The cars and appliances among the devices. They have the first ports, in this order."""
        return {name: one for name, one in self.devices.items() if isinstance(one, Outlet)}

    @cached_property
    def block_ports(self) -> tuple[int, ...]:
        """The ports of the appliances that cannot be interrupted."""
        return tuple(port for port, x in enumerate(self.outlets.values()) if not x.interruptible)

    @cached_property
    def further_batteries(self) -> dict[str, Battery]:
        """The batteries among the devices."""
        return {name: one for name, one in self.devices.items() if isinstance(one, Battery)}

    @cached_property
    def heat_stores(self) -> dict[str, HeatStore]:
        """The heat stores among the devices."""
        return {name: one for name, one in self.devices.items() if isinstance(one, HeatStore)}

    @cached_property
    def batteries(self) -> tuple[Battery, ...]:
        """In their order in the table: `battery`, then `further_batteries`."""
        own = () if self.battery is None else (self.battery,)
        return (*own, *self.further_batteries.values())

    @cached_property
    def stationary(self) -> tuple[Battery | HeatStore, ...]:
        """The stores that never leave, which follow the ports in the table."""
        return (*self.batteries, *self.heat_stores.values())

    @cached_property
    def device_columns(self) -> dict[str, int]:
        """Each device's column in the table. A stationary one's counts from the end."""
        last = [*self.further_batteries, *self.heat_stores]
        columns = [*enumerate(self.outlets), *enumerate(last, -len(last))]
        return {name: column for column, name in columns}

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def steps_per_day(self) -> int:
        return round(1440 / self.step_minutes)

    def capped_kw(self, charge_kw: Array) -> Array:
        """A charging power, or the site's limit on all charging if that is lower."""
        limit_kw = self.charging_limit_kw
        return charge_kw if limit_kw is None else charge_kw.clip(max=limit_kw)
