"""Scenarios that cost no model: past days lend the errors of their own forecasts.

Each of the last 28 days whose forecast has run its course lends the errors of the one that was made
at this time of day, centred, and the cars that came. So the spread is that of whichever forecaster
runs, and a forecast that is always right has none. Where a forecaster gives quantiles, each day
lends only its rank at each step: the Schaake shuffle (Clark and others, 2004).
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ptrl.forecasting.memo import Memo, Rows
from ptrl.forecasting.readings import Windows
from ptrl.model.arrays import TINY
from ptrl.model.forecast import CARS, HORIZON_DAYS, POWERS, PRICES, Scenarios, SiteForecast

DAYS_AGO = HORIZON_DAYS + np.arange(28)
LENT_DAYS = int(DAYS_AGO[-1])  # of readings that the scenarios need, beside the forecaster's own
FADE_DAYS = 14  # a day's weight falls by e in this time
FADED = np.exp(-DAYS_AGO / FADE_DAYS)
ERRING = (*POWERS, *PRICES)

Forecasts = Callable[[np.ndarray, np.ndarray], SiteForecast]  # by site and position


class PastErrors:
    """The errors of some sites' forecasts."""

    def __init__(
        self,
        forecasts: Forecasts,
        readings: np.ndarray,
        informed: np.ndarray,
        per_day: int,
        cars_are_foreseen: bool,
    ) -> None:
        """`informed` [S,G] says where a forecast had a whole day's readings to go by."""
        self._forecasts = forecasts
        self._informed = informed
        self._per_day = per_day
        self._horizon = HORIZON_DAYS * per_day
        self._truth = Windows(readings, 0, self._horizon)
        self._came = Windows(readings.astype(np.float32), 0, self._horizon)
        self._cars_are_foreseen = cars_are_foreseen
        self._errors = Memo(self._errors_of, *informed.shape)

    def scenarios(
        self, forecast: SiteForecast, site: np.ndarray, position: np.ndarray
    ) -> Scenarios:
        """Around a forecast that was made at these sites and positions [B]."""
        then = position[:, None] - DAYS_AGO * self._per_day
        made = then.clip(0, self._informed.shape[1] - 1)
        site = site[:, None]
        lends = (made == then) & self._informed[site, made]
        weight = FADED * (lends | ~lends.any(1, keepdims=True))
        if forecast.paths:  # the forecaster's own scenarios borrow from the days in turn
            weight = forecast.paths["weight"]
            day = np.arange(weight.shape[1]) % lends.sum(1, keepdims=True).clip(min=1)
            day = np.take_along_axis(np.argsort(~lends, axis=1, kind="stable"), day, axis=1)
            made, lends = (np.take_along_axis(x, day, axis=1) for x in (made, lends))
        weight = weight / weight.sum(1, keepdims=True)

        errors = self._errors.at(site, made)
        series = {x: _with_errors(forecast, x, errors[x], lends, weight) for x in ERRING}
        for name in CARS:
            series[name] = came = self._came.of(name, site, made, self._horizon)
            came[~lends | self._cars_are_foreseen] = np.nan
            np.copyto(came, getattr(forecast, name)[:, None], where=np.isnan(came))
            came[..., 0] = 0  # those who come in this step are here
        for name in forecast.paths.keys() & series.keys():
            series[name] = forecast.paths[name]
            series[name][..., 0] = getattr(forecast, name)[:, :1]
        return Scenarios(weight, **series)

    def _errors_of(self, site: np.ndarray, position: np.ndarray) -> Rows:
        """The truth less the forecast, [B,H] by series; zero where the truth was not read."""
        forecast = self._forecasts(site, position)
        errors: dict[Hashable, np.ndarray] = {}
        for name in ERRING:
            error = self._truth.of(name, site, position, self._horizon) - getattr(forecast, name)
            errors[name] = np.where(np.isnan(error), 0, error)
        return errors


@dataclass(frozen=True)
class LentScenarios:
    """A forecast's `maker`. Its arrays are by row, so it follows wherever rows are picked."""

    errors: PastErrors
    site: np.ndarray
    position: np.ndarray

    def around(self, forecast: SiteForecast) -> Scenarios:
        """The forecast's mean, with each past day's errors."""
        return self.errors.scenarios(forecast, self.site, self.position)


def _with_errors(
    forecast: SiteForecast, name: str, error: np.ndarray, lends: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """One series' paths [B,K,H]. For speed they are in single precision, and replace `error`."""
    mean, quantiles = getattr(forecast, name)[:, None], forecast.quantiles.get(name)
    error[~lends] = 0
    if not quantiles and not error.any():  # as for most prices
        return np.broadcast_to(mean.clip(min=0) if name in POWERS else mean, error.shape)
    ranked = quantiles.at(_levels_by_rank(error, weight)) if quantiles else None
    paths = error
    paths += (mean - weight[:, None].astype(np.float32) @ error).astype(np.float32)
    if ranked is not None:
        paths = np.where(np.isnan(ranked), paths, ranked)
    if name in POWERS:
        np.maximum(paths, 0, out=paths)
    paths[..., 0] = mean[..., 0]
    return paths


def _levels_by_rank(error: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """At each step, the weight of the days with a lower error, and half the day's own, [B,K,H]."""
    order = np.argsort(error, axis=1, kind="stable")
    sorted_weight = np.take_along_axis(np.broadcast_to(weight[..., None], error.shape), order, 1)
    levels = np.empty(error.shape)
    np.put_along_axis(levels, order, sorted_weight.cumsum(1) - sorted_weight / 2, axis=1)
    return levels.clip(TINY, 1 - TINY)
