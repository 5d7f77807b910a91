"""What a site that runs without a break knows of the coming hours. Every controller gets the same.

Solar and load are expected at their usual level for the time of day, bent toward the last hours'
error. Arrivals are expected as usual for the time of week. Prices are as published, and until then
the last published day's. Nothing is fitted: all of it comes from the site's own past.

Shapes: S sites, G steps of a regular grid in UTC, D steps a day. A *position* is a step of it.
"""

import copy
from dataclasses import dataclass

import numpy as np

from ptrl.model.forecast import HORIZON_DAYS, SiteForecast

DAY_RATE = 2 / 15  # a running mean with the age and the noise of a 14-day one
WEEK_RATE = 2 / 9
SOLAR_MEMORY, LOAD_MEMORY = 0.6, 0.4  # what the recent error keeps of itself in an hour
SOLAR_FADE, LOAD_FADE = 0.93, 0.8  # what a forecast keeps of that error, an hour further ahead
ERROR_MEMORY = (1 - DAY_RATE) ** (1 / 24)  # what the usual error keeps of itself in an hour
MOST_CLEARNESS = 2.0


@dataclass
class History:
    """All that the forecasts keep of the past. `record` changes it in place."""

    daily_kw: np.ndarray  # [S,D,2]: the usual solar and load
    days: np.ndarray  # [S,D]: the readings behind each
    weekly: np.ndarray  # [S,7D,3]: the usual arrivals, their kWh, and their kWh times hours
    weeks: np.ndarray  # [S,7D]
    # [S,5]. Of the last hours: solar, usual solar, and load above the usual. Of the last weeks: the
    # solar's and the load's distance from the usual.
    recent_kw: np.ndarray

    @classmethod
    def empty(cls, sites: int, per_day: int) -> "History":
        day, week = (sites, per_day), (sites, 7 * per_day)
        return cls(*map(np.zeros, [(*day, 2), day, (*week, 3), week, (sites, 5)]))

    def record(self, first: int, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take in readings [S,G,5] from a position on: solar, load and arrivals, NaN if missing.

        Gives what was usual just before each step, to a horizon past the last one, and
        `recent_kw` just after each.
        """
        steps, per_day = readings.shape[1], self.days.shape[1]
        to_come = np.full((len(readings), HORIZON_DAYS * per_day, 5), np.nan)
        unread = np.concatenate([readings, to_come], axis=1)
        daily_kw = _running_means(self.daily_kw, self.days, DAY_RATE, first, unread[..., :2])
        weekly = _running_means(self.weekly, self.weeks, WEEK_RATE, first, unread[..., 2:])

        (solar_kw, load_kw), (mean_solar_kw, mean_load_kw) = (
            np.moveaxis(table[:, :steps, :2], -1, 0) for table in (readings, daily_kw)
        )
        errors_kw = solar_kw - mean_solar_kw, load_kw - mean_load_kw
        news = np.stack([solar_kw, mean_solar_kw, errors_kw[1], *map(abs, errors_kw)], axis=-1)
        # Night says nothing about the sky, so the day's clearness is kept until the morning.
        told = (
            np.stack([mean_solar_kw > 0] * 2 + [np.isfinite(load_kw)] * 3, -1)
            & np.isfinite(solar_kw)[..., None]
        )
        memory = np.array([SOLAR_MEMORY, SOLAR_MEMORY, LOAD_MEMORY, ERROR_MEMORY, ERROR_MEMORY])
        rate = told * (1 - memory ** (24 / per_day))
        kept, recent_kw = 1 - rate, np.where(np.isnan(news), 0, rate * news)
        for step in range(steps):
            recent_kw[:, step] = self.recent_kw = (
                recent_kw[:, step] + kept[:, step] * self.recent_kw
            )
        return np.concatenate([daily_kw, weekly], axis=-1), recent_kw


def _running_means(
    means: np.ndarray, counts: np.ndarray, rate: float, first: int, readings: np.ndarray
) -> np.ndarray:
    """Fold readings into means by their place in a cycle. Gives each mean before its reading."""
    before, cycle = np.empty_like(readings), means.shape[1]
    for start in range(0, readings.shape[1], cycle):
        block = readings[:, start : start + cycle]
        place = (first + start + np.arange(block.shape[1])) % cycle
        before[:, start : start + cycle] = old = means[:, place]
        if not (read := np.isfinite(block).all(-1)).any():
            continue
        counts[:, place] += read
        weight = read * np.maximum(rate, 1 / counts[:, place].clip(min=1))
        means[:, place] = old + np.where(read[..., None], weight[..., None] * (block - old), 0)
    return before


@dataclass(frozen=True)
class Calendar:
    """What does not depend on the site's own past, to a horizon past the last step."""

    prices: np.ndarray  # [S,G+H,2]: import and export
    published: np.ndarray  # [S,G]: the last position whose prices are known at each step
    slot: np.ndarray  # [S,G+H]
    demand_price: np.ndarray  # [S,G+H,P]
    month_steps_left: np.ndarray  # [S,G]


@dataclass(frozen=True)
class IssuedSolar:
    """One site's solar forecasts as they were issued, each on top of those before it."""

    first: np.ndarray  # [I], rising: the first position at which each is known
    power_kw: np.ndarray  # [I,L], from that position on; NaN where none was issued

    def at(self, position: np.ndarray, horizon: int) -> np.ndarray:
        issue = np.searchsorted(self.first, position, "right")[:, None] - 1
        lead = position[:, None] - self.first[issue] + np.arange(horizon)
        covered = (issue >= 0) & (lead < self.power_kw.shape[1])
        return np.where(covered, self.power_kw[issue, lead * covered], np.nan)


class RunningMean:
    """The lookahead of any site at any step. Position 0 is `history`'s position `first`."""

    def __init__(
        self,
        calendar: Calendar,
        readings: np.ndarray,
        history: History,
        first: int = 0,
        issued: IssuedSolar | None = None,
    ) -> None:
        self.calendar, self.issued, self.per_day = calendar, issued, history.days.shape[1]
        self.readings = readings
        self._usual, recent_kw = history.record(first, readings)
        solar_kw, mean_solar_kw, self._load_error_kw = np.moveaxis(recent_kw[..., :3], -1, 0)
        self._mean_error_kw = recent_kw[..., 3:]
        clearness = np.divide(
            solar_kw, mean_solar_kw, np.ones_like(solar_kw), where=mean_solar_kw > 0
        )
        self._clearness = clearness.clip(0, MOST_CLEARNESS)

        self._ahead = ahead = np.arange(HORIZON_DAYS * self.per_day)
        # What is usual more than a day ahead has yet to take in a reading: use a day earlier's.
        self._within_a_day = (ahead - 1) % self.per_day + 1
        self._solar_fade, self._load_fade = (
            fade ** (ahead * 24 / self.per_day) for fade in (SOLAR_FADE, LOAD_FADE)
        )

    def of_the_present(self) -> "RunningMean":
        """The same with H = 1, for a controller that does not look ahead. It is much cheaper."""
        short = copy.copy(self)
        for name in ("_ahead", "_within_a_day", "_solar_fade", "_load_fade"):
            vars(short)[name] = vars(self)[name][:1]
        return short

    def at(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        calendar, now, per_day = self.calendar, (site, position), self.per_day
        first = (site * calendar.slot.shape[1] + position)[:, None]

        def read(table: np.ndarray, ahead: np.ndarray = self._ahead) -> np.ndarray:
            """table[site, position + ahead], several times faster."""
            return table.reshape(calendar.slot.size, *table.shape[2:]).take(first + ahead, axis=0)

        unpublished = np.maximum(self._ahead - (calendar.published[now] - position)[:, None], 0)
        prices = read(calendar.prices, self._ahead + -unpublished // per_day * per_day)

        mean_kw, clearness = read(self._usual, self._within_a_day), self._clearness[now]
        solar_kw = mean_kw[..., 0] * (1 + (clearness[:, None] - 1) * self._solar_fade)
        if self.issued is not None:
            issued_kw = self.issued.at(position, len(self._ahead))
            solar_kw = np.where(np.isnan(issued_kw), solar_kw, issued_kw)
        load_kw = mean_kw[..., 1] + self._load_error_kw[now][:, None] * self._load_fade
        load_kw = np.maximum(load_kw, 0)
        solar_kw[:, 0], load_kw[:, 0] = self.readings[now].T[:2]
        weekly = read(self._usual)
        weekly[:, 0] = 0  # those who come in this step are here
        return SiteForecast(
            import_price=prices[..., 0],
            export_price=prices[..., 1],
            slot=read(calendar.slot),
            solar_kw=solar_kw,
            fixed_load_kw=load_kw,
            arrivals=weekly[..., 2],
            arriving_kwh=weekly[..., 3],
            arriving_kwh_hours=weekly[..., 4],
            demand_price=read(calendar.demand_price),
            month_steps_left=calendar.month_steps_left[now],
            clearness=clearness,
            mean_error_kw=self._mean_error_kw[now],
        )
