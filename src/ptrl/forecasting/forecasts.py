"""Every forecast of some sites' records, put together from the calendar and the forecasters."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ptrl.forecasting import readings as column
from ptrl.forecasting import running_mean
from ptrl.forecasting.calendar import Calendar, a_day_before
from ptrl.forecasting.issued import Issued, with_issued
from ptrl.forecasting.memo import COMPUTED_TOGETHER, Memo, Rows
from ptrl.forecasting.oracle import Foreseen, Oracle, causal
from ptrl.forecasting.predictions import predicted, with_changes
from ptrl.forecasting.prices import PRICE_DAYS, real_time_mean
from ptrl.forecasting.protocol import Forecaster, RecentReadings, RunningMean, State, states_after
from ptrl.forecasting.running_mean import History, RunningMeans
from ptrl.forecasting.scenarios import LentScenarios, PastErrors
from ptrl.model.arrays import map_arrays, with_fields
from ptrl.model.forecast import CARS, HORIZON_DAYS, PRICES, SiteForecast

Predict = Callable[[np.ndarray, np.ndarray], Rows]  # a forecaster's changes, by site and position


class RecordForecasts:
    """The running mean, and over it the forecaster's, then any that were issued, then an oracle's.

    Whatever they say, the present step is as it was read and published prices are as published.
    Making it reads all the readings into `history`, whose position `first` is position 0 here.
    A caller that has already worked out the result gives it as `means`, and `history` is left as it
    is. With `around_predict`, it may supply predictions that it has kept from an earlier record.
    """

    def __init__(
        self,
        calendar: Calendar,
        readings: np.ndarray,
        history: History,
        first: int = 0,
        *,
        forecaster: Forecaster | Oracle,
        state: State | None = None,
        issued: Sequence[Issued | None] = (),
        means: RunningMeans | None = None,
        around_predict: Callable[[Predict], Predict] = lambda predict: predict,
    ) -> None:
        self.calendar = calendar
        self._readings = readings
        self._around_predict = around_predict
        self._per_day = history.days.shape[1]
        self._forecaster = causal(forecaster)
        self._states = states_after(self._forecaster, state or {}, readings)
        self._issued = issued if any(issued) else ()
        self._oracle = forecaster if isinstance(forecaster, Oracle) else None
        self._knew_a_day = history.days.min(1) > 0
        self._means, recent_kw = means or history.record(first, readings)
        self._load_excess_kw = recent_kw[..., running_mean.RECENT_LOAD_EXCESS]
        self._mean_error_kw = recent_kw[..., running_mean.MEAN_ERRORS]
        solar_kw = recent_kw[..., running_mean.RECENT_SOLAR]
        mean_kw = recent_kw[..., running_mean.RECENT_MEAN_SOLAR]
        clearness = np.divide(solar_kw, mean_kw, np.ones_like(solar_kw), where=mean_kw > 0)
        self._clearness = clearness.clip(0, running_mean.MOST_CLEARNESS)
        self._made_early: dict[tuple[int, ...], tuple[SiteForecast, int]] = {}
        self._look_ahead(HORIZON_DAYS * self._per_day)

    def of_the_present(self) -> "RecordForecasts":
        """The same with a horizon of one step, which needs no forecaster."""
        short = copy.copy(self)
        short._look_ahead(1)
        return short

    def at(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        """What is known at these sites [B], each at its own position [B]."""
        if len(self._ahead) == 1:
            return self._mean(site, position)
        few = 0 < 2 * len(site) <= COMPUTED_TOGETHER
        forecast = self._in_turn(site, position) if few else self._mean(site, position)
        return with_fields(forecast, maker=LentScenarios(self._past_errors, site, position))

    def _in_turn(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        """A few rows cost nearly as much as many, so their next forecasts are made with them."""
        rows = len(site)
        if (key := (*site.tolist(), *position.tolist())) not in self._made_early:
            steps = min(COMPUTED_TOGETHER // rows, self._readings.shape[1] - position.max())
            if steps == 1:
                return self._mean(site, position)
            coming = position + np.arange(steps)[:, None]
            made = self._mean(np.tile(site, len(coming)), coming.ravel())
            self._made_early = {
                (*key[:rows], *positions): (made, step * rows)
                for step, positions in enumerate(coming.tolist())
            }
        made, first = self._made_early.pop(key)
        return map_arrays(made, lambda table: table[first : first + rows])

    def _mean(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        forecast = baseline = self._running_mean(site, position)
        if len(self._ahead) > 1:
            if not isinstance(self._forecaster, RunningMean):
                forecast = with_changes(forecast, self._predictions.at(site, position))
            if self._issued:
                forecast = with_issued(forecast, self._issued, site, position)
            if self._oracle:
                forecast = self._foreseen.over(forecast, site, position)
        guesses = (getattr(forecast, name) is not getattr(baseline, name) for name in PRICES)
        if any(guesses) or forecast.quantiles or forecast.paths:
            forecast = self._as_published(forecast, site, position)
        present = self._readings[site, position]
        forecast.solar_kw[:, 0] = present[:, column.SOLAR_KW]
        forecast.fixed_load_kw[:, 0] = present[:, column.LOAD_KW]
        for name in CARS:
            getattr(forecast, name)[:, 0] = 0  # those who come in this step are here
        return forecast

    def _predicted(self, site: np.ndarray, position: np.ndarray) -> Rows:
        steps = max(self._forecaster.past_days * self._per_day, 1)
        series = partial(self._windows.of, site=site, first=position + 1 - steps, steps=steps)
        state = {name: values[site, position] for name, values in self._states.items()}
        past = RecentReadings(series, self._per_day, state)
        return predicted(self._forecaster, past, self._running_mean(site, position))

    def _as_published(
        self, forecast: SiteForecast, site: np.ndarray, position: np.ndarray
    ) -> SiteForecast:
        """With no guess at, and no doubt of, a price that is known."""
        coming = position[:, None] + self._ahead
        known = coming <= self.calendar.published[site, position, None]
        published = np.moveaxis(self.calendar.prices[site[:, None], coming], -1, 0)
        prices = {
            name: np.where(known, price, getattr(forecast, name))
            for name, price in zip(PRICES, published, strict=True)
        }
        quantiles = dict(forecast.quantiles)
        paths = dict(forecast.paths)
        for name, price in prices.items():
            if own := quantiles.get(name):
                quantiles[name] = replace(own, values=np.where(known[:, None], np.nan, own.values))
            if name in paths:
                paths[name] = np.where(known[:, None], price[:, None], paths[name])
        return with_fields(forecast, quantiles=quantiles, paths=paths, **prices)

    @cached_property
    def _windows(self) -> column.Windows:
        days = max(self._forecaster.past_days, PRICE_DAYS)
        return column.Windows(self._readings, days * self._per_day, 0)

    @cached_property
    def _predictions(self) -> Memo:
        return Memo(self._around_predict(self._predicted), *self._readings.shape[:2])

    @cached_property
    def _foreseen(self) -> Foreseen:
        assert self._oracle
        return Foreseen(self._oracle, self._readings, self._per_day, len(self._ahead))

    @cached_property
    def _past_errors(self) -> PastErrors:
        read = np.isfinite(self._readings[..., column.POWERS]).all(-1)
        informed = read & (self._knew_a_day[:, None] | (read.cumsum(1) > self._per_day))
        foresees_cars = bool(self._oracle and "arrivals" in self._oracle.knows)
        return PastErrors(self._mean, self._readings, informed, self._per_day, foresees_cars)

    def _look_ahead(self, steps: int) -> None:
        self._ahead = np.arange(steps)
        # A mean more than a day ahead has yet to take in a reading, so a day earlier's serves.
        self._within_a_day = (self._ahead - 1) % self._per_day + 1
        lead_hours = self._ahead * 24 / self._per_day
        self._solar_fade = running_mean.SOLAR_FADE**lead_hours
        self._load_fade = running_mean.LOAD_FADE**lead_hours

    def _running_mean(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        calendar = self.calendar
        now = site, position
        first = (site * calendar.slot.shape[1] + position)[:, None]
        coming = first + self._ahead

        def read(table: np.ndarray, entries: np.ndarray = coming) -> np.ndarray:
            """By a flat index, which is several times faster than a site and a position."""
            return table.reshape(calendar.slot.size, *table.shape[2:]).take(entries, axis=0)

        prices = read(calendar.prices)
        if (published := calendar.published[now] - position).min() < self._ahead[-1]:
            last = first + np.where(calendar.real_time[site], len(self._ahead), published)[:, None]
            prices = read(calendar.prices, self._repeated(coming, last))
            if (rows := calendar.real_time[site]).any():
                prices[rows] = self._real_time(site[rows], position[rows], prices[rows, 0])
        daily_kw = read(self._means, first + self._within_a_day)
        clearness = self._clearness[now]
        sky = 1 + (clearness[:, None] - 1) * self._solar_fade
        excess_kw = self._load_excess_kw[now][:, None] * self._load_fade
        weekly = read(self._means)
        return SiteForecast(
            import_price=prices[..., 0],
            export_price=prices[..., 1],
            slot=read(calendar.slot),
            solar_kw=daily_kw[..., column.SOLAR_KW] * sky,
            fixed_load_kw=np.maximum(daily_kw[..., column.LOAD_KW] + excess_kw, 0),
            arrivals=weekly[..., column.ARRIVALS],
            arriving_kwh=weekly[..., column.ARRIVING_KWH],
            arriving_kwh_hours=weekly[..., column.ARRIVING_KWH_HOURS],
            demand_price=read(calendar.demand_price),
            month_steps_left=calendar.month_steps_left[now],
            clearness=clearness,
            mean_error_kw=self._mean_error_kw[now],
        )

    def _repeated(self, entries: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Each flat entry past the last one, as the latest with its time of day that is not."""
        while (late := entries > last).any():
            entries = np.where(late, self._day_before[entries], entries)
        return entries

    @cached_property
    def _day_before(self) -> np.ndarray:
        """By flat entry. A site's first day has none, and takes its first step."""
        slots = self.calendar.slot
        steps = np.arange(slots.shape[1])
        earlier = np.array([a_day_before(steps, slot, self._per_day) for slot in slots]).clip(min=0)
        return (earlier + len(steps) * np.arange(len(slots))[:, None]).ravel()

    def _real_time(self, site: np.ndarray, position: np.ndarray, present: np.ndarray) -> np.ndarray:
        """The coming prices [B,H,2], from the past ones and the present ones [B,2]."""
        steps = PRICE_DAYS * self._per_day
        sides = []
        for name, now in zip(PRICES, present.T, strict=True):
            past = np.column_stack([self._windows.of(name, site, position - steps, steps), now])
            sides.append(real_time_mean(past, self._per_day, len(self._ahead)))
            sides[-1][:, 0] = now
        return np.stack(sides, axis=-1)
