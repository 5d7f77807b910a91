"""What happened at one site on a regular grid of steps, and its calendar of prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ptrl.forecasting.calendar import Calendar
from ptrl.forecasting.issued import Issued
from ptrl.model.forecast import HORIZON_DAYS
from ptrl.scenario.carbon import Carbon
from ptrl.scenario.episode_jobs import localized
from ptrl.scenario.site_jobs import ANY_PORT, SiteJobs
from ptrl.tariffs.bill import demand_prices, revealed_at_minutes
from ptrl.tariffs.prices import Tariff, step_prices
from ptrl.tariffs.terms import terms_of


@dataclass(frozen=True)
class Record:
    """What happened at one site, on a regular grid of G steps. Gaps are NaN."""

    name: str
    times: pd.DatetimeIndex  # in the site's zone
    solar_kw: np.ndarray
    fixed_load_kw: np.ndarray
    stays: SiteJobs | None
    tariff: Tariff
    bridged: np.ndarray | None = None  # the steps whose solar or load was filled in
    issued: Issued | None = None  # the forecasts of a user's file
    both_ways_kw: np.ndarray | None = None  # imported and exported within a step, beside the net
    carbon: Carbon | None = None
    heat: Mapping[str, np.ndarray] = field(default_factory=dict)  # by store: draw and COP, [G,2]

    def before(self, end: int) -> "Record":
        """Its steps before `end`, with the stays that lie wholly on them."""
        stays = self.stays_within(np.arange(len(self.times)) < end)
        cut = slice(end)
        return replace(
            self,
            times=self.times[cut],
            solar_kw=self.solar_kw[cut],
            fixed_load_kw=self.fixed_load_kw[cut],
            stays=stays,
            bridged=None,
            both_ways_kw=None if self.both_ways_kw is None else self.both_ways_kw[cut],
            heat={name: series[cut] for name, series in self.heat.items()},
        )

    @property
    def ports(self) -> int:
        """The most cars that are there at once, beside any named devices."""
        if self.stays is None:
            return 0
        jobs = self.stays[(self.stays.steps > 0) & (self.stays.outlet == ANY_PORT)].jobs
        steps = len(self.times) + 1
        change = np.bincount(jobs.first_step, None, steps) - np.bincount(
            jobs.last_step + 1, None, steps
        )
        return int(change.cumsum().max())

    @property
    def step_minutes(self) -> int:
        return (self.times[1] - self.times[0]) // pd.Timedelta(minutes=1)

    @cached_property
    def dates(self) -> np.ndarray:
        return self.times.tz_localize(None).to_numpy("datetime64[D]")

    @cached_property
    def prices(self) -> np.ndarray:
        """Import and export prices to a horizon past the last step, [G+H,2]; NaN if unknown.

        They are those that policies see, so they hold any price on carbon.
        """
        times = with_horizon(self.times, self.step_minutes)
        prices = np.column_stack(step_prices(self.tariff, times, self.step_minutes))
        return prices + self.carbon_cost_per_kwh[:, None]

    @property
    def carbon_kg_per_kwh(self) -> np.ndarray:
        """To the same horizon, [G+H]; NaN at a site without intensities."""
        minutes = self.step_minutes
        if self.carbon is None:
            return np.full(len(self.times) + HORIZON_DAYS * 1440 // minutes, np.nan)
        return self.carbon.kg_per_kwh(with_horizon(self.times, minutes), minutes)

    @property
    def carbon_cost_per_kwh(self) -> np.ndarray:
        """What carbon adds to both prices, [G+H]."""
        price_per_kg = self.carbon.price_per_kg if self.carbon else 0.0
        return price_per_kg * np.nan_to_num(self.carbon_kg_per_kwh)

    @cached_property
    def whole_days(self) -> np.ndarray:
        """The steps of the days that have solar, load, prices and any heat throughout."""
        known = np.isfinite(
            self.solar_kw + self.fixed_load_kw + self.prices[: len(self.times)].sum(-1)
        )
        for series in self.heat.values():
            known &= np.isfinite(series).all(-1)
        return ~np.isin(self.dates, self.dates[~known])

    def readings(self) -> np.ndarray:
        """What the site measures, [G,5]: solar, load and `SiteJobs.arrivals`."""
        arrivals = np.zeros((len(self.times), 3))
        if self.stays is not None:
            arrivals = self.stays.arrivals(len(self.times), self.step_minutes / 60)
        return np.column_stack([self.solar_kw, self.fixed_load_kw, arrivals])

    def readings_and_prices(self) -> np.ndarray:
        """All that the forecasts learn from, in the columns of `forecasting.readings`."""
        return np.column_stack([self.readings(), self.prices[: len(self.times)]])

    def heat_readings(self) -> np.ndarray:
        """Each heat store's draw and COP, [G,Q,2]."""
        return np.stack(list(self.heat.values()), axis=1)

    def stays_within(self, kept: np.ndarray) -> SiteJobs | None:
        """The stays that lie wholly on these steps."""
        if self.stays is None:
            return None
        jobs = self.stays.jobs
        skipped = np.r_[0, np.cumsum(~kept)]
        ends = np.maximum(jobs.first_step, jobs.last_step) + 1
        return self.stays[skipped[ends] == skipped[jobs.first_step]]


def with_horizon(times: pd.DatetimeIndex, step_minutes: int) -> pd.DatetimeIndex:
    """The same grid, going on for as far as a forecast reaches."""
    steps = len(times) + HORIZON_DAYS * 1440 // step_minutes
    return pd.date_range(times[0], periods=steps, freq=pd.Timedelta(minutes=step_minutes))


def calendar_of(
    tariff: Tariff, times: pd.DatetimeIndex, step_minutes: int, prices: np.ndarray
) -> Calendar:
    """One site's calendar, with no axis for sites. `prices` reach a horizon past `times`."""
    per_day = 1440 // step_minutes
    steps = len(times)
    longer = with_horizon(times, step_minutes)
    clock = longer.tz_localize(None)
    minutes = (clock.hour * 60 + clock.minute).to_numpy()

    def steps_before(moments: pd.DatetimeIndex) -> np.ndarray:
        utc = localized(moments, str(times.tz))
        return -((times[0] - utc) // pd.Timedelta(minutes=step_minutes)).to_numpy()

    published = np.full(steps, len(longer))
    if (revealed_at := revealed_at_minutes(tariff)) is not None:
        days_known = pd.to_timedelta(1 + (minutes[:steps] >= revealed_at), "D")
        published = steps_before(clock[:steps].normalize() + days_known)
    published = np.maximum(published - 1, per_day - 1)
    if real_time := terms_of(tariff).real_time:
        published = np.arange(steps)
    next_month = pd.DatetimeIndex(clock[:steps].to_numpy("datetime64[M]") + 1)
    # A price that never comes is taken as the day before's, as one that is yet to come is.
    filled = pd.DataFrame(prices).groupby(np.arange(len(prices)) % per_day).ffill().ffill()
    return Calendar(
        prices=filled.fillna(0).to_numpy(),
        published=published,
        slot=minutes // step_minutes,
        demand_price=demand_prices(tariff, longer),
        month_steps_left=steps_before(next_month) - np.arange(steps),
        real_time=np.array(real_time),
    )
