"""Prices that are listed interval by interval, such as spot prices."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptrl.errors import MAX_MAGNITUDE, InputError

MAX_SECONDS = 1e11  # since 1970, which is past the year 5000; a larger number is in another unit


class PriceSeries:
    """Prices on the intervals [start, end); unknown (NaN) outside them.

    `start` and `end` are zone-aware times, or seconds since 1970 in UTC. Without
    `export_price`, exports earn the import price.
    """

    def __init__(self, start: Any, end: Any, import_price: Any, export_price: Any = None) -> None:
        self.start = _seconds("start", start)
        self.end = _seconds("end", end)
        self.import_price = _numbers("import_price", import_price)
        self.export_price = (
            self.import_price if export_price is None else _numbers("export_price", export_price)
        )
        if len({len(a) for a in (self.start, self.end, self.import_price, self.export_price)}) > 1:
            raise InputError("A price series needs a start, an end and prices for every interval.")
        if (self.end <= self.start).any() or (self.start[1:] < self.end[:-1]).any():
            raise InputError("A price series' intervals must be in order and must not overlap.")
        grid_seconds = math.gcd(3600, *np.unique(np.r_[self.start, self.end] % 3600).tolist())
        self.resolution_minutes = grid_seconds // 60 if grid_seconds % 60 == 0 else 1

    def prices(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Import and export prices per kWh, of the interval that holds each time."""
        seconds = times.as_unit("s").asi8
        row = np.searchsorted(self.start, seconds, side="right") - 1
        known = (row >= 0) & (seconds < self.end[row])
        return (
            np.where(known, self.import_price[row], np.nan),
            np.where(known, self.export_price[row], np.nan),
        )

    def to_json(self) -> dict[str, Any]:
        """The arguments that build this series again, with times as seconds since 1970."""
        names = ["start", "end", "import_price"]
        if self.export_price is not self.import_price:
            names.append("export_price")
        return {name: getattr(self, name).tolist() for name in names}


@dataclass(frozen=True)
class ReplayedSeries:
    """A series' prices from the date `since` on, moved by whole weeks to a site's dates and clock.

    It has no prices until `replay.replayed` has given it the site's `first_day` and zone.
    """

    series: PriceSeries
    since: np.datetime64
    timezone: str | None  # whose clock the series follows; None for the site's
    first_day: np.datetime64 | None = None
    site_timezone: str | None = None

    @property
    def shift(self) -> pd.Timedelta:
        """From the site's dates to the series': the fewest weeks that reach `since`."""
        if self.first_day is None:
            raise InputError(
                "tariff.replay_from moves prices to the dates of a backtest, so it needs "
                "operation=continuous. Single sessions are paired with a series' own dates."
            )
        return pd.Timedelta(weeks=math.ceil((self.since - self.first_day) / np.timedelta64(7, "D")))

    @property
    def resolution_minutes(self) -> int:
        """The grid on which prices change, on the clock of a zone that may be half an hour off."""
        utc = pd.to_datetime(self.series.start[[0, -1]], unit="s")
        offsets = (self.span - utc) // pd.Timedelta(minutes=1)
        return math.gcd(self.series.resolution_minutes, *offsets)

    @property
    def span(self) -> pd.DatetimeIndex:
        """The starts of the series' first and last intervals, on its own clock."""
        utc = pd.to_datetime(self.series.start[[0, -1]], unit="s", utc=True)
        return utc.tz_convert(self.timezone or self.site_timezone).tz_localize(None)

    def prices(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """The prices at the same times by the clock.

        Where the series' clock repeats an hour, the first pass counts. An hour that it skips takes
        the next price.
        """
        clock = times.tz_convert(self.site_timezone).tz_localize(None) + self.shift
        own_times = clock.tz_localize(
            self.timezone or self.site_timezone,
            ambiguous=np.ones(len(clock), dtype=bool),
            nonexistent="shift_forward",
        )
        imports, exports = np.where(clock >= self.since, self.series.prices(own_times), np.nan)
        return imports, exports


class UnknownPrices:
    """What is saved of replayed prices, so that a live policy cannot take them for today's."""

    resolution_minutes = 60

    def prices(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """NaN at all times."""
        return np.full(len(times), np.nan), np.full(len(times), np.nan)

    def to_json(self) -> dict[str, Any]:
        """It takes no arguments."""
        return {}


def _seconds(key: str, times: Any) -> np.ndarray:
    if isinstance(getattr(times, "dtype", None), pd.DatetimeTZDtype):
        times = pd.DatetimeIndex(times).as_unit("s").asi8
    return _numbers(key, times, "zone-aware times or seconds", most=MAX_SECONDS).astype(np.int64)


def _numbers(
    key: str, values: Any, what: str = "finite numbers", most: float = MAX_MAGNITUDE
) -> np.ndarray:
    message = f"A price series' {key} must be a list of {what}, and not empty."
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        raise InputError(message) from None
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise InputError(message)
    array = array.astype(float)
    if not (np.abs(array) <= most).all():
        raise InputError(message)
    return array
