"""A span of steps, cut into the calendar months and the years that a supplier bills."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Months:
    """The M months that hold a step. Methods take arrays over the T steps."""

    dates: np.ndarray  # [M], datetime64[M]
    of_step: np.ndarray  # [T], each step's month, from 0
    first: np.ndarray  # [M], each month's first step
    last: np.ndarray  # [M]
    share: np.ndarray  # [M], of the month's length that has steps
    days: np.ndarray  # [M], the days billed, each by the share of its length that has steps

    @classmethod
    def of(cls, times: pd.DatetimeIndex, step_minutes: float) -> "Months":
        """The months, on the local clock, of the steps that start at these rising times."""
        # A clock that is set back at midnight must not reopen the day before.
        day = np.maximum.accumulate(times.tz_localize(None).to_numpy().astype("datetime64[D]"))
        dates, first, of_step, steps = np.unique(
            day.astype("datetime64[M]"), return_index=True, return_inverse=True, return_counts=True
        )
        share = steps * step_minutes / _minutes_in(dates, times.tz)
        each_day, first_of_day, day_steps = np.unique(day, return_index=True, return_counts=True)
        day_share = day_steps * step_minutes / _minutes_in(each_day, times.tz)
        days = np.bincount(of_step[first_of_day], day_share)
        return cls(dates, of_step, first, first + steps - 1, share, days)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Each month's total, [M]."""
        return np.add.reduceat(values, self.first)

    def running_total(self, values: np.ndarray) -> np.ndarray:
        """The total from the month's start up to and including each step, [T]."""
        return np.concatenate([month.cumsum() for month in np.split(values, self.first[1:])])

    def running_peak(self, values: np.ndarray) -> np.ndarray:
        """The highest value from the month's start up to and including each step, [T]."""
        return np.concatenate([np.maximum.accumulate(m) for m in np.split(values, self.first[1:])])

    def at_last_step(self, amounts: np.ndarray) -> np.ndarray:
        """Monthly amounts [M] as payments [T]."""
        payment = np.zeros(len(self.of_step))
        payment[self.last] = amounts
        return payment

    def ends_year(self, true_up_month: int | None) -> np.ndarray:
        """Whether each month is the last billed of its year, as the span's last month always is.

        Without `true_up_month`, years are counted from the first month.
        """
        number = self.dates.astype(int)  # January is 0, modulo 12
        year = (number - (number[0] if true_up_month is None else true_up_month)) // 12
        return np.r_[np.diff(year) > 0, True]


def _minutes_in(periods: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """The length of each of these days or months on a zone's clock."""
    start, end = (
        pd.DatetimeIndex(edge.astype("datetime64[s]")).tz_localize(
            zone, ambiguous=np.ones(len(edge), bool), nonexistent="shift_forward"
        )
        for edge in (periods, periods + 1)
    )
    return (end - start).total_seconds().to_numpy() / 60


def increments(running: np.ndarray, first: np.ndarray) -> np.ndarray:
    """What each step adds to a running amount that restarts from 0 at the steps `first`."""
    added = np.diff(running, prepend=0.0)
    added[first] = running[first]
    return added
