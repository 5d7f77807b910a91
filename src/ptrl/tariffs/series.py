"""Prices that are listed interval by interval, such as spot prices."""

import math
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
