"""The conditions under which a price, a tier or a demand charge applies."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from ptrl.data.durations import DAY_MINUTES
from ptrl.errors import check_choice
from ptrl.tariffs import calendar
from ptrl.tariffs.calendar import date_code
from ptrl.tariffs.holiday_rules import holiday_dates

CONDITIONS = ("hours", "weekdays", "season", "holidays")  # the keys that say when an entry applies
YEAR_START = date_code(1, 1)
YEAR_END = date_code(12, 31)


@dataclass(frozen=True)
class When:
    """Hours, weekdays, seasons and a rule for holidays, which must all hold."""

    hours: list[tuple[int, int]]  # start and end, in minutes from midnight
    weekdays: list[int]  # Monday is 0
    seasons: list[tuple[int, int]]  # first and last `date_code`
    holidays: str | None  # "except", "only" or "also"

    @classmethod
    def parse(cls, key: str, entry: Mapping[str, Any]) -> "When":
        """The conditions in the config entry at `key`. One that is left out always holds."""
        given = {name: value for name, value in entry.items() if value is not None}
        if "holidays" in given:
            check_choice(f"{key}.holidays", given["holidays"], "except", "only", "also")

        def each(name: str, parse: Callable[[str, Any], Any], always: str) -> list[Any]:
            where = f"{key}.{name}"
            return [parse(where, item) for item in calendar.listed(where, given.get(name, always))]

        weekdays = each("weekdays", calendar.parse_weekdays, "mon-sun")
        return cls(
            hours=each("hours", calendar.parse_hours, "00:00-24:00"),
            weekdays=[day for days in weekdays for day in days],
            seasons=each("season", calendar.parse_season, "jan-dec"),
            holidays=given.get("holidays"),
        )

    def applies_on(
        self, weekday: np.ndarray, date: np.ndarray, is_holiday: np.ndarray
    ) -> np.ndarray:
        """Which days meet all the conditions but the hours. `date` is a `date_code`."""
        on_day = np.isin(weekday, self.weekdays)
        by_rule = {
            None: on_day,
            "except": on_day & ~is_holiday,
            "only": on_day & is_holiday,
            "also": on_day | is_holiday,
        }
        in_season = np.any([calendar.in_season(date, season) for season in self.seasons], axis=0)
        return by_rule[self.holidays] & in_season

    def contains(self, other: "When") -> bool:
        """Whether each condition includes the other's, which is enough to cover all its times."""
        return (
            not other._minute_bits & ~self._minute_bits
            and not other._date_bits & ~self._date_bits
            and set(self.weekdays) >= set(other.weekdays)
            and self.holidays in (other.holidays, None if other.holidays != "also" else "also")
        )

    @cached_property
    def _minute_bits(self) -> int:
        return _bits(self.hours)

    @cached_property
    def _date_bits(self) -> int:
        """A season that spans the new year is split there."""
        heads = [(first, last if first <= last else YEAR_END) for first, last in self.seasons]
        tails = [(YEAR_START, last) for first, last in self.seasons if first > last]
        return _bits([(first, last + 1) for first, last in heads + tails])


class Timetable:
    """Times as a day and a slot, so that a condition is worked out once for each pair.

    A slot runs from one edge of the conditions' hours to the next. The clock is that of
    `timezone`, or else the times' own.
    """

    def __init__(
        self,
        times: pd.DatetimeIndex,
        conditions: Sequence[When],
        holidays: Sequence[str],
        timezone: str | None = None,
    ) -> None:
        times = times.tz_convert(timezone) if timezone else times
        edges = {edge % DAY_MINUTES for when in conditions for w in when.hours for edge in w}
        starts = np.array(sorted(edges | {0}))
        minutes = times.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.int64)
        self.day, days = pd.factorize(minutes // DAY_MINUTES)
        self.slot = np.searchsorted(starts, minutes % DAY_MINUTES, side="right") - 1
        self.shape = len(days), len(starts)
        # The second half is the day before, whose overnight hours reach into this one.
        both = pd.DatetimeIndex(np.r_[days, days - 1].astype("datetime64[D]"))
        self._weekday = np.asarray(both.day_of_week)
        self._date = np.asarray(date_code(both.month, both.day))
        self._clock = np.stack([starts, starts + DAY_MINUTES])
        dates = holiday_dates(holidays, both.year.unique().tolist())
        self._is_holiday = both.isin(pd.DatetimeIndex(dates))

    def table(self, when: When) -> np.ndarray:
        """Where the condition holds, [day, slot]."""
        on_day = when.applies_on(self._weekday, self._date, self._is_holiday).reshape(2, -1)
        in_hours = np.any([(a <= self._clock) & (self._clock < b) for a, b in when.hours], axis=0)
        return (on_day[:, :, None] & in_hours[:, None, :]).any(axis=0)

    def holds(self, conditions: Sequence[When]) -> np.ndarray:
        """At which of the times any of the conditions holds."""
        return np.any([self.table(when) for when in conditions], axis=0)[self.day, self.slot]


def _bits(ranges: list[tuple[int, int]]) -> int:
    """Half-open ranges as a bit set, which makes comparing every pair of periods cheap."""
    return reduce(operator.or_, ((1 << end) - (1 << start) for start, end in ranges))
