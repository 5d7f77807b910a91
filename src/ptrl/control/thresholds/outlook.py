"""The later steps of a site, scenario by scenario, as the induction reads them.

Shapes: H later steps, K scenarios, B sites, J ports. All is in single precision, for speed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptrl.model.arrays import LONG_COLUMN, TINY, as_numpy, map_arrays, row_means
from ptrl.model.forecast import SiteForecast
from ptrl.model.observation import Observation
from ptrl.model.site import Site

PLAN_HOURS = 30  # from any hour, this reaches past the next day's sun or the next night's prices
LEAST_UNIT_KW = 1e-3  # for a site where nothing flows
NEAR_PRICE = 0.03  # of the mean price: a car spreads its demand over steps this near its cheapest
GARAGE_CARS = 8  # a day
LIKE_SHARE = 0.6  # a day is like today if its cars' demand is within this share of the forecast
UNLIKE_WEIGHT = 1e-5  # above zero, in case no day is


class Stays(NamedTuple):
    """Cars' stays as a flat list. Steps count from the first later one."""

    scenario: np.ndarray
    site: np.ndarray
    first: np.ndarray
    end: np.ndarray
    kwh: np.ndarray  # to be drawn before `end`

    @classmethod
    def joined(cls, *groups: "Stays") -> "Stays":
        """All of them as one list."""
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


@dataclass(frozen=True)
class Outlook:
    """What a site's stores share, each worked out once. Nothing here has a gradient."""

    observation: Observation

    @classmethod
    def of(cls, observation: Observation) -> "Outlook":
        """From NumPy's arrays or torch's."""

        def single(array: np.ndarray) -> np.ndarray:
            array = as_numpy(array)
            return array.astype(np.float32, copy=False) if array.dtype.kind == "f" else array

        site = observation.site
        site = map_arrays(site, single) if site.loads.count else site  # it has no other arrays
        return cls(observation.mapped(single, site=site, ahead=observation.ahead, memory={}))

    @property
    def site(self) -> Site:
        return self.observation.site

    @property
    def ahead(self) -> SiteForecast:
        assert self.observation.ahead is not None
        return self.observation.ahead

    @cached_property
    def steps(self) -> int:
        """H."""
        return round(PLAN_HOURS / self.site.step_hours)

    def later(self, series: np.ndarray) -> np.ndarray:
        """Paths [B,K,·] as [H,K,B], or one series [B,·] as [H,1,B]."""
        paths = series if series.ndim == 3 else series[:, None]
        return np.ascontiguousarray(paths[..., 1 : self.steps + 1].T, np.float32)

    @cached_property
    def usual_weight(self) -> np.ndarray:
        """Of each scenario, where it stands for any day of the month, [K,B]."""
        return np.ascontiguousarray(self.ahead.scenarios.weight.T, np.float32)

    @cached_property
    def weight(self) -> np.ndarray:
        """Of each scenario, for the coming hours. In a garage, those count that are about as busy
        as is forecast, or a weekday's first cars would wait for the spare sun of a Sunday."""
        if not self.is_garage.any():
            return self.usual_weight
        soon = slice(1, 1 + self.site.steps_per_day // 2)
        lent_kwh = self.ahead.scenarios.arriving_kwh[..., soon].sum(-1).T
        expected_kwh = self.ahead.arriving_kwh[:, soon].sum(-1)
        is_like = abs(lent_kwh - expected_kwh) <= LIKE_SHARE * expected_kwh
        weight = self.usual_weight * np.where(is_like, 1, UNLIKE_WEIGHT)
        weight = (weight / weight.sum(0)).astype(np.float32)
        return np.where(self.is_garage, weight, self.usual_weight)

    @cached_property
    def is_garage(self) -> np.ndarray:
        """Whether many cars come on the scenarios' busiest day, [B]."""
        if not self.site.many_jobs:
            return np.zeros(len(self.price_unit), bool)
        day = slice(self.site.steps_per_day)
        return self.ahead.scenarios.arrivals[..., day].sum(-1).max(-1) > GARAGE_CARS

    @cached_property
    def price_unit(self) -> np.ndarray:
        """The mean size of the coming day's import prices, [B]."""
        return row_means(abs(self.observation.import_price[:, : self.site.steps_per_day])) + TINY

    @cached_property
    def demand_price(self) -> np.ndarray:
        """The most that a kW of peak costs in any step in view, [B]."""
        return self.ahead.demand_price[:, : self.steps + 1].sum(-1).max(-1).astype(np.float32)

    @property
    def is_capped(self) -> bool:
        """Whether a demand charge or a limit may make power scarce."""
        limits_kw = self.site.grid.import_limit_kw, self.site.charging_limit_kw
        return bool(self.observation.peak_kw.shape[-1]) or limits_kw != (None, None)

    @cached_property
    def import_price(self) -> np.ndarray:
        """[H,1,B], or [H,K,B] if the scenarios differ in it."""
        return self._prices(self.ahead.scenarios.import_price)

    @cached_property
    def expected_import_price(self) -> np.ndarray:
        """[H,1,B]"""
        return self.later(self.ahead.import_price)

    @cached_property
    def export_price(self) -> np.ndarray:
        """What spare solar earns if it is not used, likewise."""
        return self.earned(self._prices(self.ahead.scenarios.export_price), self.import_price)

    def earned(self, export_price: np.ndarray, import_price: np.ndarray) -> np.ndarray:
        """Solar earns nothing where it would be spilled, and counts as no dearer than imports."""
        grid = self.site.grid
        price = export_price * np.float32(grid.export_limit_kw != 0)
        return np.minimum(price.clip(min=0) if grid.curtail else price, import_price)

    def _prices(self, paths: np.ndarray) -> np.ndarray:
        are_one = not paths.strides[1] or (paths == paths[:, :1]).all()
        return self.later(paths[:, 0] if are_one else paths)

    @cached_property
    def solar_kw(self) -> np.ndarray:
        """[H,K,B]"""
        return self.later(self.ahead.scenarios.solar_kw)

    @cached_property
    def spare_kw(self) -> np.ndarray:
        """The solar less the load, with any flexible loads as they are now, [H,K,B]."""
        limit_kw = self.site.inverter_kw
        solar_kw = self.solar_kw if limit_kw is None else self.solar_kw.clip(max=limit_kw)
        load_kw = self.later(self.ahead.scenarios.fixed_load_kw)
        return solar_kw - load_kw - self.observation.load_band_kw[0].astype(np.float32)

    @cached_property
    def heating_kw(self) -> np.ndarray:
        """The power that would meet each heat store's draws as they come, [H,Q,B]."""
        if (heat := self.observation.heat) is None:
            return np.zeros((self.steps, 0, len(self.price_unit)), np.float32)
        return self.later(heat.draw_kw / heat.cop)

    @cached_property
    def mean_heating_kw(self) -> np.ndarray:
        """Of all the heat stores, [B]."""
        return self.heating_kw.sum(1).sum(0) / self.steps

    @cached_property
    def drawn_kwh(self) -> np.ndarray:
        """What each car has yet to draw at the meter, [B,J]."""
        return self.observation.remaining_kwh / self.observation.efficiency

    @cached_property
    def whole_arrivals(self) -> Stays:
        """The cars of the days that lent the scenarios."""
        scenarios = self.ahead.scenarios
        kwh, kwh_hours = (
            x[..., 1 : self.steps + 1]
            for x in (scenarios.arriving_kwh, scenarios.arriving_kwh_hours)
        )
        site, scenario, first = at = np.unravel_index(np.flatnonzero(kwh > 0), kwh.shape)
        steps = (kwh_hours[at] / kwh[at] / self.site.step_hours).round().clip(min=1).astype(int)
        return Stays(scenario, site, first, first + steps, kwh[at])

    @cached_property
    def arrivals(self) -> Stays:
        """The same, cut at the end of the view."""
        return self._within_view(self.whole_arrivals)

    @cached_property
    def coming(self) -> Stays:
        """Those of them that would find a port: a home's one car comes only once it has left."""
        site, stays = self.site, self.arrivals
        if site.many_jobs or site.outlets:
            return stays
        has_left = stays.first + 1 >= self.observation.steps_left[stays.site, 0]
        return Stays(*(column[has_left] for column in stays))

    def staying(self, drawn_kwh: np.ndarray) -> Stays:
        """The cars that are here, with so much left to draw later [B,J], once in each scenario."""
        steps_left = self.observation.steps_left
        stays = (drawn_kwh > 0) & (steps_left > 1)
        scenario, site, port = stays[None].repeat(len(self.weight), axis=0).nonzero()
        at = site, port
        return self._within_view(Stays(scenario, site, 0 * site, steps_left[at] - 1, drawn_kwh[at]))

    def _within_view(self, stays: Stays) -> Stays:
        end = stays.end.clip(max=self.steps)
        share = (end - stays.first) / (stays.end - stays.first)
        return stays._replace(end=end, kwh=stays.kwh * share)

    def by_step(self, stays: Stays, step: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sums of a value of each stay, each at a step of its own up to H, [H+1,K,B]."""
        shape = self.steps + 1, *self.weight.shape
        cell = (step * shape[1] + stays.scenario) * shape[2] + stays.site
        return np.bincount(cell.ravel(), values.ravel(), shape[0] * self.weight.size).reshape(shape)

    def cars_kw(self, *groups: Stays) -> np.ndarray:
        """The load of these cars, [H,K,B], if each took the spare sun, then the cheapest steps."""
        stays = Stays.joined(*groups)
        if not len(stays.kwh):
            return np.zeros_like(self.spare_kw)
        hours = self.site.step_hours
        sun_kw = self.spare_kw.clip(min=0)
        sun_kwh = _within(stays, sun_kw) * hours
        share = (stays.kwh / (sun_kwh + LEAST_UNIT_KW)).clip(max=1)
        price = self.expected_import_price.astype(float)
        liking = (price - price.min(0) + NEAR_PRICE * self.price_unit) ** -2
        bought_kw = (stays.kwh - share * sun_kwh) / hours / _within(stays, liking)
        cars_kw = (liking * self.during(stays, bought_kw)).astype(np.float32)
        return cars_kw + sun_kw * self.during(stays, share).astype(np.float32)

    def during(self, stays: Stays, values: np.ndarray) -> np.ndarray:
        """The sum of a value of each stay that is under way, [H,K,B]."""
        steps, changes = np.array([stays.first, stays.end]), np.array([values, -values])
        return running_sums(self.by_step(stays, steps, changes)[:-1])

    @cached_property
    def unit_kw(self) -> np.ndarray:
        """The mean of the coming solar and of all coming use, [B]."""
        ahead = self.ahead
        hours = ahead.slot.shape[1] * self.site.step_hours
        cars_kw = (ahead.arriving_kwh.sum(-1) + self.drawn_kwh.sum(-1)) / hours
        flows_kw = row_means(ahead.solar_kw + ahead.fixed_load_kw) + cars_kw
        flows_kw = flows_kw + self.mean_heating_kw + self.observation.load_band_kw[0]
        return (flows_kw / 2 + LEAST_UNIT_KW).astype(np.float32)


def running_sums(by_step: np.ndarray) -> np.ndarray:
    """cumsum(0), which NumPy does several times slower for a large table."""
    if by_step[0].size < LONG_COLUMN:
        return by_step.cumsum(0)
    sums = by_step.copy()
    for step in range(1, len(sums)):
        sums[step] += sums[step - 1]
    return sums


def _within(stays: Stays, by_step: np.ndarray) -> np.ndarray:
    """The sum of a series [H,K,B] or [H,1,B] over each stay."""
    so_far = running_sums(by_step)
    at = stays.scenario % by_step.shape[1], stays.site
    return so_far[(stays.end - 1, *at)] - so_far[(stays.first, *at)] + by_step[(stays.first, *at)]
