"""What a saved tariff and the clock say about the days around an answer."""

from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from ptrl.forecasting.running_mean import Calendar
from ptrl.live.policy_file import Bundle
from ptrl.scenario.days import season_of
from ptrl.scenario.episode_jobs import LONGEST_STAY, fleet_day_start
from ptrl.scenario.timeline import calendar_of, with_horizon
from ptrl.tariffs.prices import TimeOfUse, step_prices

DAYS_BEFORE = 2  # prices that are not yet known are taken from the days before
EARLY_S = 5  # a question this near to the next step is about that step


@dataclass(frozen=True)
class PriceCalendar:
    """Tables [L] from some days before a day to the end of its longest stay."""

    first_s: int
    prices: np.ndarray  # [L,2]; NaN where the tariff has none
    calendar: Calendar  # with slots by season
    fleet_steps_left: np.ndarray  # until a fleet's day ends


class Clock:
    """A policy's steps in real time. Pandas is slow on few rows, so a day's almanac is kept."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self.step_s = bundle, round(60 * bundle.site.step_minutes)
        self._zone: tzinfo = pd.Timestamp(0, tz=bundle.timezone).tz
        self._price_calendar: PriceCalendar | None = None

    def text(self, time_s: float) -> str:
        return datetime.fromtimestamp(time_s, self._zone).isoformat(timespec="seconds")

    def utc_offset_s(self, time_s: float) -> int:
        offset = datetime.fromtimestamp(time_s, self._zone).utcoffset()
        return round(offset.total_seconds()) if offset else 0

    def step_start_s(self, time_s: float) -> int:
        past, time_s = self._bundle.past, int(time_s + EARLY_S)
        origin_s = past.origin_s if past else -self.utc_offset_s(time_s)
        return time_s - (time_s - origin_s) % self.step_s

    def price_calendar(self, start_s: int) -> tuple[PriceCalendar, int]:
        """One that holds the step with this start, and that step's row in it."""
        per_day = self._bundle.site.steps_per_day
        row = DAYS_BEFORE * per_day + start_s // self.step_s % per_day
        first_s, price_calendar = start_s - row * self.step_s, self._price_calendar
        if price_calendar is None or price_calendar.first_s != first_s:
            self._price_calendar = price_calendar = self._price_calendar_from(first_s)
        return price_calendar, row

    def _price_calendar_from(self, first_s: int) -> PriceCalendar:
        bundle, step = self._bundle, pd.Timedelta(seconds=self.step_s)
        minutes, per_day = int(bundle.site.step_minutes), bundle.site.steps_per_day
        first = pd.Timestamp(first_s, unit="s", tz="UTC").tz_convert(self._zone)
        steps = (DAYS_BEFORE + 1 + LONGEST_STAY.days) * per_day
        times = pd.date_range(first, periods=steps, freq=step)
        longer = with_horizon(times, minutes)
        prices = np.full((len(longer), 2), np.nan)
        if bundle.tariff is not None:
            prices = np.column_stack(step_prices(bundle.tariff, longer, minutes))
        calendar = calendar_of(bundle.tariff or TimeOfUse(0, 0), times, minutes, prices)
        clock = longer.tz_localize(None)
        season = season_of(clock.to_numpy("datetime64[D]"), bundle.site.seasons)
        calendar.slot[:] += season * per_day
        fleet_steps = ((clock - fleet_day_start(clock)) // step).to_numpy()
        return PriceCalendar(first_s, prices, calendar, per_day - fleet_steps)
