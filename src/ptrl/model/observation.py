"""What a controller knows at the start of a step.

Shapes: B episodes, H steps ahead, P demand charges, and N stores: J ports, then the batteries, then
Q heat stores.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptrl.model.arrays import Array, made_like, map_arrays, namespace, row_sums
from ptrl.model.episodes import Jobs, Periods
from ptrl.model.forecast import SiteForecast
from ptrl.model.heat import HeatForecast
from ptrl.model.loads import Loads
from ptrl.model.peaks import DemandMeter
from ptrl.model.site import Site
from ptrl.model.stores import Stores

Memory = Mapping[str, Array]  # a policy's own arrays by name, each with the row as its first axis

MET_KWH = 1e-5  # a remaining demand below this is rounding
VIEWS = (
    *("remaining_kwh", "delivered_kwh", "stored_kwh", "max_kw", "min_kw", "efficiency"),
    *("discharge_kw", "spare_kwh", "wear_price"),
)


@dataclass(frozen=True)
class _Fields:
    site: Site
    step: int  # from the episode's start
    episode: np.ndarray  # [B]: each row's number in the whole batch
    generation_kw: Array  # [B], net of the inflexible load
    import_price: Array  # [B,H]; column 0 is this step
    export_price: Array  # [B,H]
    slot: Array  # [B,H]
    horizon: Array  # [B]: the columns that hold, this step included
    known_periods: Periods | None
    stores: Stores  # [B,N]
    level_kwh: Array  # [B,N]
    steps_left: Array  # [B,J], this step included
    solar_kw: Array  # [B]: the part of the generation that could be spilled
    peak_kw: Array  # [B,P]: the highest peak that costs no more, for each demand charge
    demand_price: Array  # [B,P], in this step
    ahead: SiteForecast | None = None  # under continuous operation
    memory: Memory = field(default_factory=dict)  # what the last action kept; at first, nothing
    heat: HeatForecast | None = None  # at a site with heat stores
    # [B]: solar above the inverter's limit. It is in no other field; only batteries can take it.
    excess_solar_kw: Array | None = None
    demand: DemandMeter | None = None  # under a demand window, several daily peaks or steps


class Observation(_Fields):
    """The stores, the prices and the forecasts, and views of them by job.

    A job that has not arrived, or has left, shows no demand and no steps. Under continuous
    operation the horizon is that of the forecasts, and a stay may outlast it.

    A view may be given in place of the table, as in `replace(observation, remaining_kwh=…)`.
    """

    def __init__(self, **given: Any) -> None:
        super().__init__(**(given if given.keys().isdisjoint(VIEWS) else _from_views(given)))

    def mapped(self, change: Callable[[Array], Array], **kept: Any) -> "Observation":
        """With each array changed, but for the site's. The `kept` fields are as they are given."""
        kept = {"site": self.site} | kept
        own = {name: vars(self)[name] for name in self.__dataclass_fields__ if name not in kept}
        return made_like(self, map_arrays(own, change) | kept)

    @property
    def ports(self) -> int:
        return self.steps_left.shape[1]

    def of_ports(self, by_store: Array) -> Array:
        """The ports' columns [B,J] of a table [B,N]."""
        ports = self.steps_left.shape[1]
        return by_store[:, :ports] if by_store.shape[1] > ports else by_store

    def of_batteries(self, by_store: Array) -> Array:
        """The next columns, in the order of `site.batteries`."""
        return by_store[:, self.ports : self.ports + len(self.site.batteries)]

    def of_heat(self, by_store: Array) -> Array:
        """The last columns [B,Q], in the order of `site.heat_stores`."""
        return by_store[:, self.ports + len(self.site.batteries) :]

    def heating_kw(self, target_kwh: Array) -> Array:
        """The powers that bring the heat stores nearest to these levels in this step, [B,Q]."""
        hours = self.site.step_hours
        lacking_kwh = target_kwh - self.of_heat(self.stores.coasted_kwh(self.level_kwh, hours))
        power_kw = lacking_kwh.clip(min=0) / (self.of_heat(self.stores.charge_efficiency) * hours)
        return namespace(power_kw).minimum(power_kw, self.of_heat(self.highest_kw))

    @cached_property
    def thermostat_kw(self) -> Array:
        """What the heat stores take without control: each holds its initial level, [B,Q]."""
        return self.heating_kw(self.of_heat(self.stores.initial_kwh))

    @cached_property
    def highest_kw(self) -> Array:
        """The highest power that each store can hold through this step, [B,N]."""
        return self.stores.most_taken_kw(self.level_kwh, self.site.step_hours)

    @cached_property
    def lowest_kw(self) -> Array:
        """The lowest, which is negative if the store can discharge, [B,N]."""
        if not self.stores.any_discharges:
            return namespace(self.level_kwh).zeros_like(self.level_kwh)
        return -self.stores.most_given_kw(self.level_kwh, self.site.step_hours)

    @cached_property
    def remaining_kwh(self) -> Array:
        """Each job's demand that is still to be met (y), [B,J]."""
        return 0 - self.of_ports(self.level_kwh)  # not −s, which would show −0.0

    @cached_property
    def delivered_kwh(self) -> Array:
        """What each job has had since it arrived, [B,J]."""
        return self.of_ports(self.level_kwh - self.stores.initial_kwh)

    @cached_property
    def stored_kwh(self) -> Array:
        """The level of `site.battery`, or zero without one, [B]."""
        if self.site.battery is None:
            return namespace(self.level_kwh).zeros_like(self.level_kwh[:, 0])
        return self.level_kwh[:, self.ports]

    @cached_property
    def most_kw(self) -> Array:
        """The most that each job can take now, [B,J]."""
        return self.of_ports(self.highest_kw)

    @property
    def most_given_kw(self) -> Array:
        """The most that each car can discharge now, [B,J]."""
        return 0 - self.of_ports(self.lowest_kw)

    @property
    def battery_range_kw(self) -> tuple[Array, Array]:
        """The lowest and the highest power of all the batteries together, each [B]."""
        return row_sums(self.of_batteries(self.lowest_kw)), row_sums(
            self.of_batteries(self.highest_kw)
        )

    @property
    def max_kw(self) -> Array:
        return self.of_ports(self.stores.max_kw)

    @property
    def min_kw(self) -> Array:
        return self.of_ports(self.stores.min_kw)

    @property
    def efficiency(self) -> Array:
        return self.of_ports(self.stores.charge_efficiency)

    @property
    def discharge_kw(self) -> Array:
        return self.of_ports(self.stores.discharge_kw)

    @property
    def wear_price(self) -> Array:
        return self.of_ports(self.stores.wear_price)

    @property
    def spare_kwh(self) -> Array:
        """How far below its level on arrival each car may be discharged, [B,J]."""
        return self.of_ports(self.stores.initial_kwh - self.stores.min_kwh)

    @cached_property
    def periods(self) -> Periods:
        """Of the prices ahead, with steps counted from the episode's start."""
        if self.known_periods is not None:
            return self.known_periods
        periods = Periods.of(self.import_price, self.export_price)
        return replace(periods, start=periods.start + self.step, end=periods.end + self.step)

    @cached_property
    def loads(self) -> Loads:
        """The flexible loads as they are in this step."""
        return self.site.loads.at(self.slot[:, 0])

    @cached_property
    def prices(self) -> tuple[Array, Array]:
        """This step's import and export prices (π⁺, π⁻)."""
        return self.import_price[:, 0], self.export_price[:, 0]

    @cached_property
    def kwh_per_kw(self) -> Array:
        """Demand met by drawing 1 kW for this step."""
        return self.efficiency * self.site.step_hours

    @cached_property
    def waiting(self) -> Array:
        """The ports whose car has demand left, or may discharge, [B,J]."""
        return (self.remaining_kwh > MET_KWH) | ((self.discharge_kw > 0) & (self.steps_left > 0))

    @cached_property
    def free_import_kw(self) -> Array:
        """The highest import that breaks no limit and raises no demand charge, [B]."""
        xp = namespace(self.peak_kw)
        limit_kw = self.site.grid.most_import_kw
        if not self.peak_kw.shape[-1]:
            return xp.full_like(self.generation_kw, limit_kw)
        free_kw = self.demand.even_import_kw(self.peak_kw) if self.demand else self.peak_kw
        free_kw = xp.where(self.demand_price > 0, free_kw, limit_kw)
        return xp.min(free_kw, axis=-1).clip(max=limit_kw)

    @cached_property
    def worth_buying(self) -> Array:
        """Whether importing now costs no more than the first unmet kWh (A3), [B,J]."""
        return self.efficiency * self.site.penalty.linear >= self.prices[0][:, None]

    @cached_property
    def load_band_kw(self) -> tuple[Array, Array]:
        """What the loads take in all at the import and at the export price (d⁺, d⁻)."""
        if not self.site.loads.count:
            return (0 * self.generation_kw,) * 2
        at_import, at_export = (row_sums(self.loads.demand_kw(price)) for price in self.prices)
        return at_import, at_export


def _from_views(given: dict[str, Any]) -> dict[str, Any]:
    """An observation's fields, with the table changed to agree with the views among them."""
    views = {name: given.pop(name) for name in VIEWS if name in given}
    site = given["site"]
    if "stores" in given:
        before = Observation(**given)
        views = {name: getattr(before, name) for name in VIEWS} | views
    remaining_kwh = views.pop("remaining_kwh")
    levels_kwh = [-remaining_kwh]
    stored_kwh = views.pop("stored_kwh")
    if site.battery:
        levels_kwh.append(stored_kwh[:, None])
    if further := len(site.stationary) - bool(site.battery):
        levels_kwh.append(given["level_kwh"][:, -further:])
    demand_kwh = remaining_kwh + views.pop("delivered_kwh")
    jobs = Jobs(demand_kwh, first_step=None, last_step=None, stated_step=None, **views)
    stores = jobs.as_stores().followed_by(site.stationary)
    if site.heat_stores:
        heat = before.stores.draw_kw, before.stores.charge_efficiency
        stores = stores.with_heat(*map(before.of_heat, heat))
    level_kwh = namespace(remaining_kwh).concat(levels_kwh, axis=1)
    return given | {"stores": stores, "level_kwh": level_kwh}
