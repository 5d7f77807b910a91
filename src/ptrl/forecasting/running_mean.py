"""The forecast that every site has: running means of its own past. Nothing is fitted.

Solar and load have a 14-day exponential average for each time of day, corrected by the recent
error. With a lead of t hours,

    solar = mean · (1 + (clearness − 1) · SOLAR_FADE^t),    load = mean + excess · LOAD_FADE^t

Arrivals have an 8-week average for each time of week.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptrl.forecasting.readings import CARS, LOAD_KW, POWERS, SOLAR_KW
from ptrl.model.forecast import HORIZON_DAYS

# A rate of 2 / (n + 1) gives the mean age and the noise of a plain mean over n readings.
DAY_RATE = 2 / (14 + 1)
WEEK_RATE = 2 / (8 + 1)
# What a forecast keeps of the recent error, an hour further ahead. Set by hand.
SOLAR_FADE = 0.93
LOAD_FADE = 0.8
MOST_CLEARNESS = 2.0  # at dawn the mean is near zero, and the ratio to it wild

# The columns of `History.recent_kw`, and what each keeps of itself in an hour.
RECENT_SOLAR = 0
RECENT_MEAN_SOLAR = 1
RECENT_LOAD_EXCESS = 2
MEAN_ERRORS = slice(3, 5)  # how far solar and load have been from their means, over some weeks
OF_THE_LAST_HOURS = slice(0, 3)
KEPT_PER_HOUR = np.array([0.6, 0.6, 0.4, *[(1 - DAY_RATE) ** (1 / 24)] * 2])


class RunningMeans(NamedTuple):
    """What a history knew at each step that it read."""

    before: (
        np.ndarray
    )  # [S,G+H,5]: the mean power and cars for each step's time, before its own reading
    recent_kw: np.ndarray  # [S,G,5]: `History.recent_kw` after it


@dataclass
class History:
    """All that the running means keep of the past. `record` changes it in place."""

    daily_kw: np.ndarray  # [S,D,2]: the mean solar and load
    days: np.ndarray  # [S,D]: the readings behind each
    weekly: np.ndarray  # [S,7D,3]: the mean of each of the cars' columns
    weeks: np.ndarray  # [S,7D]
    recent_kw: np.ndarray  # [S,5]

    @classmethod
    def empty(cls, sites: int, per_day: int) -> "History":
        """Of sites that have read nothing, and so expect nothing."""
        return cls(
            daily_kw=np.zeros((sites, per_day, 2)),
            days=np.zeros((sites, per_day)),
            weekly=np.zeros((sites, 7 * per_day, 3)),
            weeks=np.zeros((sites, 7 * per_day)),
            recent_kw=np.zeros((sites, len(KEPT_PER_HOUR))),
        )

    def record(self, first: int, readings: np.ndarray) -> RunningMeans:
        """Take in readings from a position on. The means reach a horizon past the last one."""
        ahead = HORIZON_DAYS * self.days.shape[1]
        daily_kw = _fold_in(self.daily_kw, self.days, DAY_RATE, first, readings[..., POWERS], ahead)
        weekly = _fold_in(self.weekly, self.weeks, WEEK_RATE, first, readings[..., CARS], ahead)
        recent_kw = self._follow(readings, daily_kw[:, : readings.shape[1]])
        before = np.concatenate([daily_kw, weekly], axis=-1)
        return RunningMeans(np.ascontiguousarray(before), recent_kw)  # for look-ups by a flat index

    def _follow(self, readings: np.ndarray, means_kw: np.ndarray) -> np.ndarray:
        """Move `recent_kw` toward each step's news, and give it after each."""
        solar_kw = readings[..., SOLAR_KW]
        mean_solar_kw = means_kw[..., SOLAR_KW]
        excess_kw = readings[..., LOAD_KW] - means_kw[..., LOAD_KW]
        errors_kw = abs(solar_kw - mean_solar_kw), abs(excess_kw)
        news = np.array([solar_kw, mean_solar_kw, excess_kw, *errors_kw]).transpose(1, 2, 0)
        # Night says nothing about the sky, so the day's clearness is kept until the morning.
        by_day = (mean_solar_kw > 0) & np.isfinite(solar_kw)
        read = np.isfinite(solar_kw + excess_kw)
        told = np.array([by_day, by_day, read, read, read]).transpose(1, 2, 0)
        rate = told * (1 - KEPT_PER_HOUR ** (24 / self.days.shape[1]))
        recent_kw = smoothed(self.recent_kw, rate, np.where(told, news, 0))
        if readings.shape[1]:
            self.recent_kw = recent_kw[:, -1].copy()
        return recent_kw


def smoothed(start: np.ndarray, rate: np.ndarray, news: np.ndarray) -> np.ndarray:
    """y ← y + rate · (news − y) from `start`, after each entry along axis 1.

    Runs of steps are joined in pairs, so a year takes 14 passes and not 8,760.
    """
    kept = np.ones_like(news) - rate  # of the value before each run
    added = rate * news
    run = 1
    while run < news.shape[1]:
        added[:, run:] += kept[:, run:] * added[:, :-run]
        kept[:, run:] = kept[:, run:] * kept[:, :-run]
        run *= 2
    return added + kept * start[:, None]


def _fold_in(
    means: np.ndarray, counts: np.ndarray, rate: float, first: int, readings: np.ndarray, ahead: int
) -> np.ndarray:
    """Fold readings into means by their place in a cycle. Gives each mean before its reading, and
    those of so many steps `ahead`.

    The first few readings of a place get a plain mean, so that it does not start from zero.
    """
    sites, steps, columns = readings.shape
    cycle = means.shape[1]
    own = slice(first % cycle, first % cycle + steps)
    cycles = np.full((sites, own.stop // cycle + 1, cycle, columns), np.nan)
    cycles.reshape(sites, -1, columns)[:, own] = readings
    read = np.isfinite(cycles.sum(-1))
    so_far = counts[:, None] + read.cumsum(1)
    weight = read * np.maximum(rate, 1 / np.maximum(so_far, 1))
    after = smoothed(means, weight[..., None], np.where(read[..., None], cycles, 0))
    before = np.concatenate([means[:, None], after[:, :-1]], axis=1).reshape(sites, -1, columns)
    means[:] = after[:, -1]
    counts[:] = so_far[:, -1]
    return np.concatenate([before[:, own], means[:, (own.stop + np.arange(ahead)) % cycle]], axis=1)
