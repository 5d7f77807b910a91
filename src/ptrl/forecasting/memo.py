"""Forecasts are asked for again and again: by each policy, each piece and each round."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np

from ptrl.errors import InputError

MOST_BYTES = 2**26
COMPUTED_TOGETHER = 48  # forecasts; one alone costs nearly as much, and the next will soon be due

Rows = Mapping[Hashable, np.ndarray]  # arrays by name, each with the row first


class Memo:
    """Rows of numbers for each site and position. Each is worked out when first due, and kept.

    They are in single precision, whether kept or new. Where there is no room for all, a row gives
    way to a later one.
    """

    def __init__(
        self, compute: Callable[[np.ndarray, np.ndarray], Rows], sites: int, positions: int
    ) -> None:
        self._compute = compute
        self._positions = positions
        self._count = sites * positions
        self._tables: dict[Hashable, np.ndarray] = {}
        self._numbers = np.full(0, -1)  # of the entry in each row: site · positions + position

    def at(self, site: np.ndarray, position: np.ndarray) -> Rows:
        """The rows of these sites and positions, which may have any shape."""
        numbers = site * self._positions + position
        if not len(self._numbers):
            self._keep(np.unique(numbers))
        rows = numbers % len(self._numbers)
        found = {name: table[rows] for name, table in self._tables.items()}
        if (missing := self._numbers[rows] != numbers).any():
            due = np.unique(numbers[missing])
            soon = np.arange(max(COMPUTED_TOGETHER // len(due), 1))
            due = np.unique((due[:, None] + soon).clip(max=self._count - 1))
            for name, values in self._keep(due).items():
                found[name][missing] = values[np.searchsorted(due, numbers[missing])]
        return found

    def _keep(self, numbers: np.ndarray) -> Rows:
        new = self._compute(*np.divmod(numbers, self._positions))
        if not len(self._numbers):
            row_bytes = 4 * sum(values[0].size for values in new.values())
            room = min(self._count, MOST_BYTES // (row_bytes + 1) + 1)
            self._numbers = np.full(room, -1)
            self._tables = {x: np.zeros((room, *y.shape[1:]), np.float32) for x, y in new.items()}
        if _shapes(new) != _shapes(self._tables):
            raise InputError(
                "forecaster: predict must replace the same series, in the same shapes, in every "
                "call. For a row that has too little past, give the baseline's values."
            )
        rows, first = np.unique(numbers % len(self._numbers), return_index=True)
        self._numbers[rows] = numbers[first]
        for name, values in new.items():
            self._tables[name][rows] = values[first]
        return new


def _shapes(rows: Rows) -> dict[Hashable, tuple[int, ...]]:
    return {name: values.shape[1:] for name, values in rows.items()}
