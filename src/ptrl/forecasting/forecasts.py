"""Every forecast of some sites' records, put together from the calendar and the forecasters."""

import copy
from dataclasses import replace

import numpy as np

from ptrl.forecasting import readings as column
from ptrl.forecasting import running_mean
from ptrl.forecasting.calendar import Calendar
from ptrl.forecasting.issued import IssuedSolar
from ptrl.forecasting.protocol import Forecaster, RecentReadings
from ptrl.forecasting.running_mean import History
from ptrl.model.forecast import HORIZON_DAYS, SiteForecast


class RecordForecasts:
    """The running mean, then any forecaster's changes to it, then any forecasts that were issued.

    Prices are as published, and until then the last published day's. Making it reads all the
    readings into `history`, whose position `first` is position 0 here. `earlier` holds the
    readings before that, as far as a forecaster wants them.
    """

    def __init__(
        self,
        calendar: Calendar,
        readings: np.ndarray,
        history: History,
        first: int = 0,
        *,
        forecaster: Forecaster | None = None,
        earlier: np.ndarray | None = None,
        issued: IssuedSolar | None = None,
    ) -> None:
        self.calendar = calendar
        self._readings = readings
        self._forecaster = forecaster
        self._issued = issued
        self._per_day = history.days.shape[1]
        self._means, recent_kw = history.record(first, readings)
        self._load_excess_kw = recent_kw[..., running_mean.RECENT_LOAD_EXCESS]
        self._mean_error_kw = recent_kw[..., running_mean.MEAN_ERRORS]
        solar_kw = recent_kw[..., running_mean.RECENT_SOLAR]
        mean_kw = recent_kw[..., running_mean.RECENT_MEAN_SOLAR]
        clearness = np.divide(solar_kw, mean_kw, np.ones_like(solar_kw), where=mean_kw > 0)
        self._clearness = clearness.clip(0, running_mean.MOST_CLEARNESS)
        if forecaster:
            self._past = _up_to_each_step(readings, earlier, forecaster.past_days * self._per_day)
        self._look_ahead(HORIZON_DAYS * self._per_day)

    def of_the_present(self) -> "RecordForecasts":
        """The same with a horizon of one step, which needs no forecaster."""
        short = copy.copy(self)
        short._forecaster = None
        short._look_ahead(1)
        return short

    def at(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        """What is known at these sites [B], each at its own position [B]."""
        forecast = self._running_mean(site, position)
        if self._forecaster:
            past = RecentReadings(self._past[site, position], self._per_day)
            forecast = self._forecaster.predict(past, forecast)
        if self._issued:
            issued_kw = self._issued.at(position, len(self._ahead))
            solar_kw = np.where(np.isnan(issued_kw), forecast.solar_kw, issued_kw)
            forecast = replace(forecast, solar_kw=solar_kw)
        present = self._readings[site, position]
        forecast.solar_kw[:, 0] = present[:, column.SOLAR_KW]
        forecast.fixed_load_kw[:, 0] = present[:, column.LOAD_KW]
        return forecast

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

        priced_at = coming
        if (published := calendar.published[now] - position).min() < self._ahead[-1]:
            unpublished = np.maximum(self._ahead - published[:, None], 0)
            days_back = -(-unpublished // self._per_day)
            priced_at = coming - days_back * self._per_day
        prices = read(calendar.prices, priced_at)
        daily_kw = read(self._means, first + self._within_a_day)
        clearness = self._clearness[now]
        sky = 1 + (clearness[:, None] - 1) * self._solar_fade
        excess_kw = self._load_excess_kw[now][:, None] * self._load_fade
        weekly = read(self._means)
        weekly[:, 0] = 0  # those who come in this step are here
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


def _up_to_each_step(readings: np.ndarray, earlier: np.ndarray | None, steps: int) -> np.ndarray:
    """A view [S,G,steps,COLUMNS] of the readings up to and with each position."""
    before = column.last_steps(readings[:, :0] if earlier is None else earlier, steps - 1)
    padded = np.concatenate([before, readings], axis=1)
    return np.lib.stride_tricks.sliding_window_view(padded, steps, axis=1).swapaxes(2, 3)
