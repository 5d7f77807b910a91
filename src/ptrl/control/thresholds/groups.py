"""A site's stores as the induction meets them: each alone, with its part of the supply.

A car has first call on the spare solar of its stay. The batteries meet cars and heat as load, and
heat stores meet cars so. Stores of one kind share the supply in proportion to their sizes.

Shapes: H later steps, K scenarios, B sites, J ports, and the R stores of a group.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptrl.control.thresholds.induction import LaterStore, Supply
from ptrl.control.thresholds.outlook import Outlook
from ptrl.model.arrays import TINY, map_arrays
from ptrl.model.observation import Observation
from ptrl.model.site import NO_LIMIT_KW


class Group(NamedTuple):
    """Stores that are valued together."""

    site: np.ndarray  # [R]
    column: np.ndarray  # [R], in the table of stores
    floor_kwh: np.ndarray  # [R]: the level that the induction counts from
    store: LaterStore
    supply: Supply
    share: float = 1.0  # of the batteries' work, if it is one of several


@dataclass(frozen=True)
class Groups:
    """Those of some sites."""

    outlook: Outlook
    planned_import_kw: np.ndarray | None  # [H,1,B], under a demand charge

    @property
    def observation(self) -> Observation:
        return self.outlook.observation

    def of_cars(self) -> Iterator[Group]:
        """A fleet's are grouped by length, or its few long stays would set the work for all."""
        observation = self.observation
        length = np.log(observation.steps_left.clip(min=4)).astype(int) * observation.site.many_jobs
        for each in np.unique(length[observation.waiting]):
            yield self._cars(observation.waiting & (length == each))

    def stationary(self, left_kwh: np.ndarray) -> Iterator[Group]:
        """Beside the cars to come, and those here that have so much left to draw later, [B,J]."""
        outlook = self.outlook
        cars_kw = outlook.cars_kw(outlook.staying(left_kwh), outlook.coming)
        for number in range(len(outlook.site.batteries)):
            yield self._battery(number, cars_kw)
        for number in range(len(outlook.site.heat_stores)):
            yield self._heat_store(number, cars_kw)

    def _supply(self, others_kw: np.ndarray) -> Supply:
        """For all the stores of one kind, beside this load of other kinds."""
        outlook, grid = self.outlook, self.outlook.site.grid
        spare_kw = outlook.spare_kw - others_kw
        least_kw = None if grid.export_limit_kw is None else spare_kw - grid.export_limit_kw
        utmost_kw = None if grid.import_limit_kw is None else spare_kw + grid.import_limit_kw
        most_kw = utmost_kw
        if self.planned_import_kw is not None:
            most_kw = spare_kw + self.planned_import_kw.clip(max=grid.most_import_kw)
        prices = outlook.import_price, outlook.export_price
        return Supply(spare_kw, *prices, least_kw, most_kw, utmost_kw)

    def _end_worth(self) -> np.ndarray:
        """At the meter: midway between the cheapest import and what solar earns, [B]."""
        outlook = self.outlook
        cheapest = outlook.expected_import_price.min((0, 1))
        earned = outlook.earned(outlook.later(outlook.ahead.export_price), cheapest)
        return (earned.sum((0, 1)) / len(earned) + cheapest) / 2

    @cached_property
    def _cars_supply(self) -> Supply:
        outlook, observation, site = self.outlook, self.observation, self.outlook.site
        others_kw = outlook.heating_kw.sum(1, keepdims=True)
        coming_kw = (
            outlook.cars_kw(outlook.coming) if observation.ports > 1 or site.many_jobs else 0
        )
        supply = self._supply(others_kw + coming_kw)
        if (limit_kw := site.charging_limit_kw) is not None:
            room_kw = limit_kw - coming_kw + 0 * supply.spare_kw
            most_kw, utmost_kw = (
                room_kw if x is None else np.minimum(x, room_kw)
                for x in (supply.most_kw, supply.utmost_kw)
            )
            supply = replace(supply, most_kw=most_kw, utmost_kw=utmost_kw)
        return supply

    def _cars(self, chosen: np.ndarray) -> Group:
        outlook, observation, site = self.outlook, self.observation, self.outlook.site
        stores = observation.stores
        at = rows, ports = np.nonzero(chosen)
        later = observation.steps_left[at] - 1
        steps = int(later.max().clip(1, outlook.steps))
        step = np.arange(steps)[:, None, None]
        # A stay that outlasts the view goes on as its last day does.
        last_day = step >= outlook.steps - site.steps_per_day
        more_days = (later - outlook.steps).clip(min=0) / site.steps_per_day
        hours = site.step_hours * (step < later) * (1 + last_day * more_days)

        supply = map_arrays(self._cars_supply, lambda x: x[:steps].take(rows, axis=-1))
        if observation.ports > 1:
            pace_kw = outlook.drawn_kwh / observation.steps_left.clip(min=1) + TINY
            there = observation.waiting & (step < observation.steps_left - 1)
            all_kw = np.maximum((pace_kw * there).sum(-1)[:, None, rows], pace_kw[at])
            supply = _shared(supply, pace_kw[at] / all_kw)

        out_kw = stores.discharge_kw[at]
        penalty = np.full(len(rows), site.penalty.linear, np.float32)
        store = LaterStore(
            lowest_kwh=np.where(out_kw > 0, stores.min_kwh[at], np.float32(-NO_LIMIT_KW)),
            highest_kwh=stores.max_kwh[at],
            in_kw=stores.max_kw[at],
            out_kw=out_kw,
            charge_efficiency=stores.charge_efficiency[at],
            discharge_efficiency=stores.discharge_efficiency[at],
            wear_price=stores.wear_price[at],
            hours=hours.astype(np.float32),
            end_worth=penalty,
        )
        return Group(rows, ports, 0 * penalty, store, supply)

    def _batteries_supply(self, cars_kw: np.ndarray) -> Supply:
        outlook = self.outlook
        supply = self._supply(cars_kw + outlook.heating_kw.sum(1, keepdims=True))
        if (inverter_kw := outlook.site.inverter_kw) is None:
            return supply
        excess_kw = outlook.solar_kw - inverter_kw
        least_kw = excess_kw if supply.least_kw is None else np.maximum(excess_kw, supply.least_kw)
        spare_kw = supply.spare_kw + excess_kw.clip(min=0)
        return replace(supply, least_kw=least_kw, spare_kw=spare_kw)

    def _battery(self, number: int, cars_kw: np.ndarray) -> Group:
        observation = self.observation
        usable_kwh = [one.capacity_kwh - one.min_kwh + TINY for one in observation.site.batteries]
        share = usable_kwh[number] / sum(usable_kwh)
        supply = _shared(self._batteries_supply(cars_kw), share)
        column = observation.ports + number
        floor_kwh = observation.stores.min_kwh[:, column]
        own = {"end_worth": self._end_worth()}
        if supply.utmost_kw is not None:  # under an import limit, a car may depend on it
            own["need_worth"] = np.full_like(floor_kwh, observation.site.penalty.linear)
        return self._stationary(column, floor_kwh, supply, **own)._replace(share=share)

    def _heat_store(self, number: int, cars_kw: np.ndarray) -> Group:
        outlook, observation, heat = self.outlook, self.observation, self.observation.heat
        assert heat is not None
        powers_kw = [one.max_kw for one in observation.site.heat_stores.values()]
        supply = self._supply(cars_kw)
        column = observation.ports + len(observation.site.batteries) + number
        cop = outlook.later(heat.cop[:, number])
        return self._stationary(
            column,
            heat.reserve_kwh[:, number],
            _shared(supply, powers_kw[number] / sum(powers_kw)),
            end_worth=self._end_worth() / cop[-1, 0],
            need_worth=observation.stores.shortfall_price[:, column],
            charge_efficiency=cop,
            draw_kw=outlook.later(heat.draw_kw[:, number]),
        )

    def _stationary(
        self, column: int, floor_kwh: np.ndarray, supply: Supply, **own: np.ndarray
    ) -> Group:
        site, stores = self.observation.site, self.observation.stores
        loss_per_hour = site.stationary[column - self.observation.ports].loss_per_hour
        usual = {
            "lowest_kwh": 0 * floor_kwh,
            "highest_kwh": stores.max_kwh[:, column] - floor_kwh,
            "in_kw": stores.max_kw[:, column],
            "out_kw": stores.discharge_kw[:, column],
            "charge_efficiency": stores.charge_efficiency[:, column],
            "discharge_efficiency": stores.discharge_efficiency[:, column],
            "wear_price": stores.wear_price[:, column],
            "hours": np.full((self.outlook.steps, 1, 1), site.step_hours, np.float32),
        }
        store = LaterStore(**usual | own, kept=(1 - loss_per_hour) ** site.step_hours)
        rows = np.arange(len(floor_kwh))
        return Group(rows, column + 0 * rows, floor_kwh, store, supply)


def _shared(supply: Supply, share: np.ndarray | float) -> Supply:
    """One store's part of each power."""
    if np.all(share == 1):
        return supply
    powers_kw = {name: x for name, x in vars(supply).items() if name.endswith("_kw")}
    own_kw: dict = {
        name: x if x is None else (x * share).astype(np.float32) for name, x in powers_kw.items()
    }
    return replace(supply, **own_kw)
