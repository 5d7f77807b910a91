"""The columns of a site's readings, [S,G,COLUMNS]. A reading that is missing is NaN."""

import numpy as np

from ptrl.model.forecast import SERIES

SOLAR_KW = 0
LOAD_KW = 1
ARRIVALS = 2  # the cars that came in the step,
ARRIVING_KWH = 3  # their demand,
ARRIVING_KWH_HOURS = 4  # and their demand times their stays
IMPORT_PRICE = 5
EXPORT_PRICE = 6
COLUMNS = len(SERIES)  # which has their names, in this order

POWERS = slice(SOLAR_KW, LOAD_KW + 1)
CARS = slice(ARRIVALS, ARRIVING_KWH_HOURS + 1)
PRICES = slice(IMPORT_PRICE, EXPORT_PRICE + 1)


def unread(sites: int, steps: int) -> np.ndarray:
    """Steps with no readings."""
    return np.full((sites, steps, COLUMNS), np.nan)


def last_steps(readings: np.ndarray, steps: int) -> np.ndarray:
    """The last so many steps; any from before the first reading are unread."""
    padded = np.concatenate([unread(len(readings), steps), readings], axis=1)
    return padded[:, padded.shape[1] - steps :]


class Windows:
    """Runs of consecutive steps of the readings. Those beyond either end are unread."""

    def __init__(self, readings: np.ndarray, before: int, after: int) -> None:
        """A run may begin up to `before` steps before a position, and end `after` steps on."""
        sites, steps, _ = readings.shape
        self._columns = np.full((COLUMNS, sites, before + steps + after), np.nan, readings.dtype)
        self._columns[..., before : before + steps] = readings.transpose(2, 0, 1)
        self._before = before

    def of(self, series: str, site: np.ndarray, first: np.ndarray, steps: int) -> np.ndarray:
        """So many steps from each first position, [...,steps]."""
        column = self._columns[SERIES.index(series)]
        # Every run, with nothing copied: `sliding_window_view` without its slow checks.
        shape = len(column), column.shape[1] - steps + 1, steps
        runs = np.ndarray(shape, column.dtype, column, strides=(*column.strides, column.itemsize))
        return runs[site, first + self._before]
