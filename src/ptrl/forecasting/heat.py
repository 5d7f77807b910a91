"""A heat store's draw and COP, forecast from the site's own past. Nothing is fitted.

Each is its mean at that time of day over the last 7 days, corrected by how the last 24 hours
compared with their means. With a lead of t hours,

    forecast = mean · (1 + (the last day's ratio − 1) · FADE^t)

A heater that is smaller than the largest draws needs a reserve as well. That is the most by which
any run of draws in the last 14 days outran both the heater and their means, and a margin.

Shapes: S sites, G steps, Q heat stores, and last the draw and the COP.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ptrl.model.devices import HeatStore
from ptrl.model.heat import HeatForecast

DRAW, COP = range(2)
MEAN_DAYS = 7  # heat follows the weather, so its means are shorter than the load's
RESERVE_DAYS = 14
PAST_DAYS = MEAN_DAYS + RESERVE_DAYS + 1  # no forecast depends on an older reading
# Set by hand.
FADE = 0.98  # what a forecast keeps of the recent ratio, an hour further ahead
MOST_RATIO = 2.0
LONGEST_RUN_HOURS = 6
MARGIN = 1.25

# From sites [B], positions [B] and a number of steps, the factors [B,H] by which an oracle errs.
Blur = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class HeatForecasts:
    """The `HeatSeries` of readings [S,G,Q,2], which are NaN where there are none.

    With `told`, the forecast is the truth, with the draw times that factor.
    """

    def __init__(
        self,
        readings: np.ndarray,
        stores: Sequence[HeatStore],
        steps_per_day: int,
        told: Blur | None = None,
    ) -> None:
        self._readings = readings
        self._per_day = steps_per_day
        self._told = told
        self._unknown = np.array([[0.0, store.cop] for store in stores])
        self._means = _daily_means(readings, steps_per_day)
        means = self._means[:, : readings.shape[1]]
        compared = np.isfinite(readings + means)
        read, expected = (
            _last(np.where(compared, x, 0), steps_per_day).sum(-1) for x in (readings, means)
        )
        ratio = np.divide(read, expected, out=np.ones_like(read), where=expected > 0)
        self._ratio = ratio.clip(1 / MOST_RATIO, MOST_RATIO)
        self._reserve_kwh = _reserves_kwh(readings, means, stores, steps_per_day)

    def at(self, site: np.ndarray, position: np.ndarray, steps: int) -> HeatForecast:
        """What is known of so many steps at these sites [B], each from its own position [B]."""
        lead = np.arange(steps)
        # A mean more than a day ahead has yet to take in a reading, so a day earlier's serves.
        within_a_day = np.where(lead, (lead - 1) % self._per_day + 1, 0)
        means = self._means[site[:, None], position[:, None] + within_a_day]
        fade = FADE ** (lead * 24 / self._per_day)[:, None, None]
        series = means * (1 + (self._ratio[site, position, None] - 1) * fade)
        reserve_kwh = self._reserve_kwh[site, position]
        if self._told:
            factor = self._told(site, position, steps)
            coming = (position[:, None] + lead).clip(max=self._readings.shape[1] - 1)
            truth = self._readings[site[:, None], coming]
            truth[..., DRAW] *= factor[..., None]
            series = _known(truth, series)
            reserve_kwh = reserve_kwh * (factor != 1).any(-1, keepdims=True)
        series[:, 0] = _known(self._readings[site, position], _known(series[:, 0], self._unknown))
        draw_kw, cop = _known(series, series[:, :1]).transpose(3, 0, 2, 1)
        return HeatForecast(draw_kw, cop, reserve_kwh)

    def measured(self, site: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true draws and COPs [...,Q]."""
        readings = self._readings[site, position]
        return readings[..., DRAW], readings[..., COP]


def _known(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)


def _last(series: np.ndarray, steps: int) -> np.ndarray:
    """Each step's last so many, itself included, along a new last axis; zero before the first."""
    before = np.zeros((len(series), steps - 1, *series.shape[2:]))
    return sliding_window_view(np.concatenate([before, series], axis=1), steps, axis=1)


def _daily_means(readings: np.ndarray, per_day: int) -> np.ndarray:
    """For each step and a day more, the mean of its time on the days before; NaN if none."""
    sites, steps, *columns = readings.shape
    total, count = np.zeros((2, sites, steps + MEAN_DAYS * per_day, *columns))
    for days in range(1, MEAN_DAYS + 1):
        later = slice(None), slice(days * per_day, days * per_day + steps)
        total[later] += np.nan_to_num(readings)
        count[later] += np.isfinite(readings)
    return (total / np.where(count, count, np.nan))[:, : steps + per_day]


def _reserves_kwh(
    readings: np.ndarray, means: np.ndarray, stores: Sequence[HeatStore], per_day: int
) -> np.ndarray:
    """[S,G,Q]. Until its time of day has been read before, a store keeps its initial level."""
    max_kw, initial_kwh, capacity_kwh = np.array(
        [[store.max_kw, store.initial_kwh, store.capacity_kwh] for store in stores]
    ).T
    met_kw = np.fmax(means[..., DRAW], readings[..., COP] * max_kw)
    outrun_kwh = np.nan_to_num(readings[..., DRAW] - met_kw) * (24 / per_day)
    run_kwh = _last(outrun_kwh, LONGEST_RUN_HOURS * per_day // 24)[..., ::-1].cumsum(-1).max(-1)
    reserve_kwh = MARGIN * _last(run_kwh.clip(min=0), RESERVE_DAYS * per_day).max(-1)
    is_new = np.isnan(means[..., DRAW])
    return np.maximum(reserve_kwh, initial_kwh * is_new).clip(max=capacity_kwh)
