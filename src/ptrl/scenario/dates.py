"""The dates of a continuous test, and the days before it on which a learner may train."""

import logging
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ptrl.data.split import FEWEST_DAYS
from ptrl.errors import InputError
from ptrl.scenario.record import Record
from ptrl.scenario.timeline import Timeline

log = logging.getLogger(__name__)

TEST_SHARE = 1 / 3  # of a learner's days, unless test.start is set
VALIDATION_SHARE = 1 / 4  # of the days before the test


@dataclass(frozen=True)
class DateRange:
    """Local dates. The end is left out, and None leaves a side open."""

    start: np.datetime64 | None = None
    end: np.datetime64 | None = None

    @classmethod
    def parse(cls, start: str | None, end: str | None) -> "DateRange":
        """From `test.start` and `test.end`."""
        first = _date("test.start", start)
        after = _date("test.end", end)
        if first is not None and after is not None and after <= first:
            raise InputError(
                f"test.end ({after}) must come after test.start ({first}); the end is left out."
            )
        return cls(first, after)

    def holds(self, dates: np.ndarray) -> np.ndarray:
        """Whether each date lies within it."""
        started = True if self.start is None else dates >= self.start
        return np.full(dates.shape, True) & started & (self.end is None or dates < self.end)

    def __str__(self) -> str:
        return " ".join(f"test.{key}={day}" for key, day in vars(self).items() if day is not None)


def _date(key: str, text: str | None) -> np.datetime64 | None:
    try:
        if text is not None and not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            raise ValueError
        return None if text is None else np.datetime64(text, "D")
    except ValueError:
        raise InputError(f"{key} must be a date such as 2025-03-01, not {text!r}.") from None


def within(timeline: Timeline, test: DateRange) -> Timeline:
    """The part of a timeline that a test asks for."""
    inside = test.holds(dates := timeline.dates)
    first = dates[timeline.kept].min()
    last = dates[timeline.kept].max()
    if not (timeline.kept & inside).any(1).all():
        raise InputError(
            f"{test} leaves no day with whole data and prices. Such days lie from {first} to "
            f"{last}."
        )
    early = test.start is not None and test.start < first
    if early or (test.end is not None and test.end > last + 1):
        log.warning(f"{test} reaches past the days that can be scored, from {first} to {last}.")
    return replace(timeline, kept=timeline.kept & inside, asked=timeline.wanted & inside)


def in_time_order(whole: Timeline, test: DateRange, learns: bool) -> dict[str, Timeline]:
    """One site's splits: training, then validation, then the test, which may take every day."""
    [record] = whole.records
    [kept] = whole.kept
    if learns and test.start is None:
        days = np.unique(record.dates[within(whole, test).kept[0]])
        test = replace(test, start=days[min(round(len(days) * (1 - TEST_SHARE)), len(days) - 1)])
    timelines = {"test": within(whole, test)}
    first = int(timelines["test"].kept.argmax())
    days = np.unique(record.dates[:first][kept[:first]])
    if len(days) < FEWEST_DAYS:
        if learns:
            raise InputError(
                f"Only {len(days)} whole days come before the test, on {record.dates[first]}, and "
                f"fitting needs {FEWEST_DAYS}. Give more data or a later test.start, or choose an "
                "agent that fits nothing, such as agent=mpc."
            )
        return timelines
    validation = int(np.searchsorted(record.dates, days[-round(len(days) * VALIDATION_SHARE)]))
    return {
        "train": _part(whole, 0, validation),
        "validation": _part(whole, validation, first),
        **timelines,
    }


def _part(whole: Timeline, first: int, end: int) -> Timeline:
    """Its record stops at `end`, so that a learner is not even handed what comes later."""
    kept = whole.kept[:, :end] & (np.arange(end) >= first)
    return Timeline([whole.records[0].before(end)], kept, forecaster=whole.forecaster)


def first_days(timeline: Timeline, days: int) -> Timeline:
    """No more than so many days of each site."""
    kept = [
        kept & (record.dates <= np.unique(record.dates[kept])[:days][-1])
        for record, kept in zip(timeline.records, timeline.kept, strict=True)
    ]
    return replace(timeline, kept=np.stack(kept))


def dates_text(record: Record, kept: np.ndarray) -> str:
    """The first and the last date of these steps, for a message."""
    return "{} to {}".format(*record.dates[kept][[0, -1]])


def whole_dates(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Every local date from that of the first time to that of the last."""
    return pd.date_range(*times[[0, -1]].tz_localize(None).normalize())
