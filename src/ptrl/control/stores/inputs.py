"""An observation as the stores' network meets it: starting thresholds, and scale-free inputs.

Prices are in units of the coming day's mean, and powers in units of the site's mean flow, so that
one network serves any currency, size and step. Nothing here is fitted.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptrl.control.pooling import pooled
from ptrl.control.stores.thresholds import (
    LaterSteps,
    battery_reserve_kwh,
    least_peak_kw,
    summed_within_stays,
)
from ptrl.model.arrays import TINY, as_numpy, map_arrays
from ptrl.model.forecast import SiteForecast
from ptrl.model.site import NO_LIMIT_KW
from ptrl.model.types import Observation

TIE = 1e-4  # of the usual price
SCARCE = 1e3  # the worth, in usual prices, of a kWh that would set a peak
PLAN_HOURS = 30
LOAD_ERROR, SUN_ERROR = 0.5, 0.3  # shares of the forecast
# A threshold is found for each of these worths: of charging at the import, a middle and the export
# price (0 to 2), of discharging at them (3 to 5), and of setting a peak (6). The network also sees
# some on a duller day and on a brighter one.
WORTH = np.array([0, 1, 2, 3, 4, 5, 6, 6, 0, 3, 1, 0, 3, 1])
SUN = np.array([1] * 7 + [0.4] * 4 + [1.3] * 3, dtype=np.float32)[:, None]
LOAD = np.array([1] * 7 + [1.3] * 4 + [0.7] * 3, dtype=np.float32)[:, None]


@dataclass(frozen=True)
class ThresholdInputs:
    """Quantities that the thresholds and the inputs share, each worked out once."""

    observation: Observation

    @classmethod
    def of(cls, observation: Observation) -> "ThresholdInputs":
        def plain(array: np.ndarray) -> np.ndarray:
            array = as_numpy(array)
            return array.astype(np.float32, copy=False) if array.dtype.kind == "f" else array

        return cls(map_arrays(pooled(observation), plain))

    @property
    def ahead(self) -> SiteForecast:
        assert self.observation.ahead is not None
        return self.observation.ahead

    @cached_property
    def price_unit(self) -> np.ndarray:
        return (
            abs(self.observation.import_price[:, : self.observation.site.steps_per_day]).mean(-1)
            + TINY
        )

    @cached_property
    def unit_kw(self) -> np.ndarray:
        """The mean of the coming solar and of all coming use."""
        flows_kw = self.ahead.solar_kw + self.load_kw + self.cars_kw[0] + self.cars_kw[1]
        return flows_kw.mean(-1) / 2 + 1e-3

    @cached_property
    def load_kw(self) -> np.ndarray:
        return self.ahead.fixed_load_kw + self.observation.load_band_kw[0][:, None].astype(
            np.float32
        )

    @cached_property
    def export_price(self) -> np.ndarray:
        """What spare solar is worth if it is not used: nothing, where it would be spilled."""
        observation, grid = self.observation, self.observation.site.grid
        price = observation.export_price * np.float32(grid.export_limit_kw != 0)
        return np.minimum(price.clip(min=0) if grid.curtail else price, observation.import_price)

    @cached_property
    def drawn_kwh(self) -> np.ndarray:
        """What each car has yet to draw at the meter."""
        return self.observation.remaining_kwh / self.observation.efficiency

    @cached_property
    def cars_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """The cars that are here, and those that usually come, each at an even pace, [B,H]."""
        observation, ahead, hours = self.observation, self.ahead, self.observation.site.step_hours
        steps = np.arange(ahead.slot.shape[1])
        pace_kw = self.drawn_kwh / (observation.steps_left.clip(min=1) * hours).astype(np.float32)
        here_kw = (
            pace_kw[:, None] @ (steps < observation.steps_left[..., None]).astype(np.float32)
        )[:, 0]
        come_kwh = ahead.arriving_kwh.cumsum(-1)
        stay_h = (ahead.arriving_kwh_hours.sum(-1) / (come_kwh[:, -1] + TINY)).clip(min=hours)[
            :, None
        ]
        since = (steps - (stay_h / hours).round().astype(int)).clip(min=0)
        return here_kw, (come_kwh - come_kwh[np.arange(len(since))[:, None], since]) / stay_h

    @cached_property
    def net_kw(self) -> np.ndarray:
        """The coming day's net load, with and without its sun and its arrivals, [B,4,steps]."""
        sun, arrivals = np.array([[1, 0.4, 1, 0.4], [1, 1, 0, 0]], np.float32)[..., None]
        day = (slice(None), None, slice(self.observation.site.steps_per_day))
        return self.load_kw[day] + arrivals * self.cars_kw[1][day] - sun * self.ahead.solar_kw[day]

    @cached_property
    def least_peaks_kw(self) -> np.ndarray:
        return least_peak_kw(self.observation, self.net_kw).astype(np.float32)

    @property
    def capped(self) -> bool:
        return (
            bool(self.observation.peak_kw.shape[-1])
            or self.observation.site.grid.import_limit_kw is not None
        )

    def _most_import_kw(self) -> np.ndarray:
        """The import that each step can count on, [B,H]."""
        planned_kw = np.maximum(self.observation.peak_kw, self.least_peaks_kw[:, :1])[:, None]
        peak_kw = np.where(self.ahead.demand_price > 0, planned_kw, np.float32(NO_LIMIT_KW))
        return peak_kw.min(-1, initial=self.observation.site.grid.most_import_kw)

    def _later(self, series: np.ndarray) -> np.ndarray:
        """[B,H] as `LaterSteps` has it."""
        steps = round(PLAN_HOURS / self.observation.site.step_hours)
        return np.ascontiguousarray(series[:, 1 : steps + 1].T[:, None])

    @cached_property
    def _later_steps(self) -> LaterSteps:
        return LaterSteps(
            SUN * self._later(self.ahead.solar_kw) - LOAD * self._later(self.load_kw),
            self._later(self.observation.import_price),
            self._later(self.export_price),
            self._later(self._most_import_kw()) if self.capped else None,
            self.observation.site.grid.export_limit_kw,
            self._later(LOAD_ERROR * self.load_kw + SUN_ERROR * self.ahead.solar_kw),
        )

    @cached_property
    def _middle_price(self) -> np.ndarray:
        """The cars' cheapest import to come, below which a battery feeds them; else midway."""
        observation, high, low = (
            self.observation,
            self.observation.prices[0],
            self.export_price[:, 0],
        )
        steps_left = (observation.steps_left * observation.waiting).max(-1, keepdims=True)
        in_stay = np.arange(observation.import_price.shape[1]) < steps_left
        cheapest = observation.import_price.min(-1, where=in_stay, initial=np.inf)
        return np.where(cheapest < high, np.maximum(cheapest, low), (high + low) / 2)

    def _limit_prices(self, round_trip: Any, wear_price: Any) -> tuple[np.ndarray, np.ndarray]:
        """For each threshold, the later prices below which a store buys, and above which it sells.

        At a tie, solar is stored now and bought energy later; under a cap, that too now.
        """
        unit, high, low = self.price_unit, self.observation.prices[0], self.export_price[:, 0]
        prices = np.stack([high, self._middle_price, low])
        sold = prices - wear_price
        worths = np.concatenate([prices, np.minimum(sold * round_trip, sold), SCARCE * unit[None]])
        ties = np.array([-1 if self.capped else 1, -1, -1, 1, -1, -1, 0], np.float32)
        buy_below = (worths + TIE * unit * ties[:, None])[WORTH]
        return buy_below, np.maximum(buy_below / round_trip, buy_below) + wear_price

    @cached_property
    def car_thresholds_kwh(self) -> np.ndarray:
        """[B,J,L]. Cars that wait together share the sun and the import alike."""
        observation = self.observation
        if not observation.waiting.any():
            return np.zeros((*observation.waiting.shape, len(WORTH)), np.float32)
        port = np.arange(len(observation.waiting)), observation.waiting.argmax(-1)
        cars = observation.waiting.sum(-1, dtype=np.float32).clip(min=1)
        power_kw = self._later_steps.power_kw(
            *self._limit_prices(observation.efficiency[port] ** 2, observation.wear_price[port]),
            observation.site.capped_kw(cars * observation.max_kw[port]),
            cars * observation.discharge_kw[port],
        )
        later_kw = summed_within_stays(power_kw, observation.steps_left) / cars[:, None, None]
        return (later_kw * observation.kwh_per_kw[..., None]).clip(min=0)

    @cached_property
    def battery_reserves_kwh(self) -> np.ndarray:
        """[B,L]. The cars count as load, unless the grid can serve them for less."""
        observation, battery, later = (
            self.observation,
            self.observation.site.battery,
            self._later_steps,
        )
        if battery is None:
            return np.zeros((len(observation.stored_kwh), len(WORTH)), np.float32)
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        buy_below, sell_above = self._limit_prices(round_trip, battery.wear_price)
        here_kw, coming_kw = map(self._later, self.cars_kw)
        if not self.capped:
            in_stay = (
                np.arange(observation.import_price.shape[1])
                < observation.steps_left.max(-1)[:, None]
            )
            here_kw = here_kw * (
                sell_above < observation.import_price.min(-1, where=in_stay, initial=np.inf)
            )
            coming_kw = coming_kw * (sell_above < observation.import_price.min(-1))
        later, max_kw = (
            replace(later, spare_kw=later.spare_kw - here_kw - coming_kw),
            np.array(battery.max_kw, np.float32),
        )
        power_kw = later.power_kw(buy_below, sell_above, max_kw, max_kw)
        return battery_reserve_kwh(battery, power_kw, observation.site.step_hours).T
