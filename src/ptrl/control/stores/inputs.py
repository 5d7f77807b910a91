"""An observation as the stores' network meets it: starting thresholds, and the units of its inputs.

Prices are in units of the coming day's mean, and powers in units of the site's mean flow, so that
one network serves any currency, size and step. Nothing here is fitted, and nothing has a gradient.

Shapes: B sites, J ports, H steps ahead, and the L cases of `cases`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptrl.control.heating import HeatThresholds, as_load
from ptrl.control.pooling import pooled
from ptrl.control.stores.cases import CASE_LOAD, CASE_SOLAR, CASE_VALUE, CASES, DULL
from ptrl.control.stores.thresholds import (
    LaterSteps,
    battery_reserve_kwh,
    least_peak_kw,
    summed_within_stays,
)
from ptrl.model.arrays import TINY, as_numpy, map_arrays
from ptrl.model.forecast import SiteForecast
from ptrl.model.observation import Observation
from ptrl.model.site import NO_LIMIT_KW, Site

TIE_BREAK = 1e-4  # of the mean price
NEW_PEAK_VALUE = 1e3  # in mean prices: above every real price, so that only need sets a peak
PLAN_HOURS = 30  # from any hour, this reaches past the next day's sun or the next night's prices
# A forecast's typical error, as a share of it. Set by hand.
LOAD_ERROR = 0.5
SOLAR_ERROR = 0.3
LEAST_UNIT_KW = 1e-3  # for a site where nothing flows


@dataclass(frozen=True)
class ThresholdInputs:
    """Quantities that the thresholds and the network's inputs share, each worked out once."""

    observation: Observation
    heating: HeatThresholds | None = None  # of any heat stores, which `observation` has as load

    @classmethod
    def of(cls, observation: Observation) -> "ThresholdInputs":
        """In NumPy's single precision, which is twice as fast, and with the batteries pooled."""

        def plain(array: np.ndarray) -> np.ndarray:
            array = as_numpy(array)
            return array.astype(np.float32, copy=False) if array.dtype.kind == "f" else array

        heating = HeatThresholds(observation) if observation.site.heat_stores else None
        if heating:
            observation = as_load(observation, heating.starting_kw)
        return cls(map_arrays(pooled(observation), plain), heating)

    @property
    def site(self) -> Site:
        return self.observation.site

    @property
    def ahead(self) -> SiteForecast:
        assert self.observation.ahead is not None
        return self.observation.ahead

    @property
    def capped(self) -> bool:
        """Whether a demand charge or a limit makes imports scarce."""
        has_charge = bool(self.observation.peak_kw.shape[-1])
        return has_charge or self.site.grid.import_limit_kw is not None

    @cached_property
    def price_unit(self) -> np.ndarray:
        """The mean size of the coming day's import prices, [B]."""
        return abs(self.observation.import_price[:, : self.site.steps_per_day]).mean(-1) + TINY

    @cached_property
    def unit_kw(self) -> np.ndarray:
        """The mean of the coming solar and of all coming use, [B]."""
        flows_kw = self.ahead.solar_kw + self.load_kw + self.present_cars_kw + self.coming_cars_kw
        return flows_kw.mean(-1) / 2 + LEAST_UNIT_KW

    @cached_property
    def load_kw(self) -> np.ndarray:
        """The inflexible load, and the flexible loads at the present import price, [B,H]."""
        flexible_kw, _ = self.observation.load_band_kw
        return self.ahead.fixed_load_kw + flexible_kw[:, None].astype(np.float32)

    @cached_property
    def export_price(self) -> np.ndarray:
        """What spare solar earns if it is not used: nothing, where it would be spilled, [B,H]."""
        grid = self.site.grid
        price = self.observation.export_price * np.float32(grid.export_limit_kw != 0)
        price = price.clip(min=0) if grid.curtail else price
        return np.minimum(price, self.observation.import_price)

    @cached_property
    def drawn_kwh(self) -> np.ndarray:
        """What each car has yet to draw at the meter, [B,J]."""
        return self.observation.remaining_kwh / self.observation.efficiency

    @cached_property
    def present_cars_kw(self) -> np.ndarray:
        """The cars that are here, each at an even pace until its deadline, [B,H]."""
        steps_left = self.observation.steps_left
        hours_left = (steps_left.clip(min=1) * self.site.step_hours).astype(np.float32)
        in_stay = (self._steps_ahead < steps_left[..., None]).astype(np.float32)
        return ((self.drawn_kwh / hours_left)[:, None] @ in_stay)[:, 0]

    @cached_property
    def coming_cars_kw(self) -> np.ndarray:
        """The mean arrivals, each at an even pace over the mean stay, [B,H]."""
        hours = self.site.step_hours
        come_kwh = self.ahead.arriving_kwh.cumsum(-1)
        stay_hours = self.ahead.arriving_kwh_hours.sum(-1) / (come_kwh[:, -1] + TINY)
        stay_hours = stay_hours.clip(min=hours)[:, None]
        a_stay_ago = (self._steps_ahead - (stay_hours / hours).round().astype(int)).clip(min=0)
        gone_kwh = come_kwh[np.arange(len(come_kwh))[:, None], a_stay_ago]
        return (come_kwh - gone_kwh) / stay_hours

    @cached_property
    def net_kw(self) -> np.ndarray:
        """The coming day's net load, [B,4,steps].

        The four are as expected, under a dull sky, and those two again with no car arriving.
        """
        solar = np.array([[1], [DULL.solar], [1], [DULL.solar]], np.float32)
        arrivals = np.array([[1], [1], [0], [0]], np.float32)
        day = slice(None), None, slice(self.site.steps_per_day)
        use_kw = self.load_kw[day] + arrivals * self.coming_cars_kw[day]
        return use_kw - solar * self.ahead.solar_kw[day]

    @cached_property
    def least_peaks_kw(self) -> np.ndarray:
        """The lowest peak that serves each of the days of `net_kw`, [B,4]."""
        return least_peak_kw(self.observation, self.net_kw).astype(np.float32)

    @cached_property
    def car_thresholds_kwh(self) -> np.ndarray:
        """The demand to leave for later, [B,J,L]. Cars that wait share the supply by power."""
        observation, waiting = self.observation, self.observation.waiting
        if not waiting.any():
            return np.zeros((*waiting.shape, len(CASES)), np.float32)
        first = np.arange(len(waiting)), waiting.argmax(-1)  # its losses stand for all
        sizes = observation.max_kw / observation.max_kw[first][:, None]  # in chargers like that one
        cars = np.maximum((sizes * waiting).sum(-1), 1)
        power_kw = self._later_steps.power_kw(
            *self._limit_prices(observation.efficiency[first] ** 2, observation.wear_price[first]),
            in_kw=self.site.capped_kw(cars * observation.max_kw[first]),
            out_kw=(observation.discharge_kw * waiting).sum(-1),
        )
        later_kw = summed_within_stays(power_kw, observation.steps_left) / cars[:, None, None]
        return (later_kw * (sizes * observation.kwh_per_kw)[..., None]).clip(min=0)

    @cached_property
    def battery_reserves_kwh(self) -> np.ndarray:
        """The energy to keep above the floor, [B,L].

        The cars count as load, unless the grid can serve them for less than the battery would.
        """
        if (battery := self.site.battery) is None:
            return np.zeros((len(self.price_unit), len(CASES)), np.float32)
        buy_below, sell_above = self._limit_prices(battery.round_trip, battery.wear_price)
        present_kw = self._later(self.present_cars_kw)
        coming_kw = self._later(self.coming_cars_kw)
        if not self.capped:
            present_kw = present_kw * (sell_above < self._cheapest(self.observation.steps_left))
            coming_kw = coming_kw * (sell_above < self.observation.import_price.min(-1))
        later = self._later_steps
        later = replace(later, spare_kw=later.spare_kw - present_kw - coming_kw)
        max_kw = np.array(battery.max_kw, np.float32)
        power_kw = later.power_kw(buy_below, sell_above, max_kw, max_kw)
        return battery_reserve_kwh(battery, power_kw, self.site.step_hours).T

    @property
    def _steps_ahead(self) -> np.ndarray:
        return np.arange(self.ahead.slot.shape[1])

    def _cheapest(self, steps_left: np.ndarray) -> np.ndarray:
        """The lowest import price within the longest of these stays [B,J]; infinite if none."""
        in_stay = self._steps_ahead < steps_left.max(-1, keepdims=True)
        return self.observation.import_price.min(-1, where=in_stay, initial=np.inf)

    def _most_import_kw(self) -> np.ndarray:
        """The import that each step can count on, [B,H]."""
        planned_kw = np.maximum(self.observation.peak_kw, self.least_peaks_kw[:, :1])[:, None]
        peak_kw = np.where(self.ahead.demand_price > 0, planned_kw, np.float32(NO_LIMIT_KW))
        return peak_kw.min(-1, initial=self.site.grid.most_import_kw)

    def _later(self, series: np.ndarray) -> np.ndarray:
        """[B,H] as `LaterSteps` has it."""
        steps = round(PLAN_HOURS / self.site.step_hours)
        return np.ascontiguousarray(series[:, 1 : steps + 1].T[:, None])

    @cached_property
    def _later_steps(self) -> LaterSteps:
        solar_kw, load_kw = self.ahead.solar_kw, self.load_kw
        return LaterSteps(
            spare_kw=CASE_SOLAR * self._later(solar_kw) - CASE_LOAD * self._later(load_kw),
            import_price=self._later(self.observation.import_price),
            export_price=self._later(self.export_price),
            most_import_kw=self._later(self._most_import_kw()) if self.capped else None,
            most_export_kw=self.site.grid.export_limit_kw,
            error_kw=self._later(LOAD_ERROR * load_kw + SOLAR_ERROR * solar_kw),
        )

    @cached_property
    def _prices_now(self) -> np.ndarray:
        """The import, the middle and the export price, [3,B].

        The middle is the cars' cheapest import to come, below which a battery feeds them. With no
        such import it lies midway.
        """
        high = self.observation.import_price[:, 0]
        low = self.export_price[:, 0]
        cheapest = self._cheapest(self.observation.steps_left * self.observation.waiting)
        middle = np.where(cheapest < high, np.maximum(cheapest, low), (high + low) / 2)
        return np.stack([high, middle, low])

    def _limit_prices(self, round_trip: Any, wear_price: Any) -> tuple[np.ndarray, np.ndarray]:
        """In each case, the later price below which a store buys, and above which it sells, [L,B].

        Charging at a price π values a kWh from the meter at c = π, and discharging at it at
        c = (π − wear) · round trip. The store then buys below c, and sells above
        c / round trip + wear.
        """
        sold = self._prices_now - wear_price
        discharging = np.minimum(sold * round_trip, sold)
        new_peak = NEW_PEAK_VALUE * self.price_unit[None]
        marginal_values = np.concatenate([self._prices_now, discharging, new_peak])
        # At a tie, solar is stored now (−1) and imports are bought later (+1), unless scarce.
        later = [-1 if self.capped else 1, -1, -1], [1, -1, -1], [0]
        tie_break = TIE_BREAK * self.price_unit * np.concatenate(later, dtype=np.float32)[:, None]
        buy_below = (marginal_values + tie_break)[CASE_VALUE]
        return buy_below, np.maximum(buy_below / round_trip, buy_below) + wear_price
