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
        self._first: tuple[np.ndarray, Rows] | None = None  # until there are tables
        self._tables: dict[Hashable, np.ndarray] = {}
        self._numbers = np.full(0, -1)  # of the entry in each row: site · positions + position

    def at(self, site: np.ndarray, position: np.ndarray) -> Rows:
        """The rows of these sites and positions, which may have any shape."""
        numbers = site * self._positions + position
        if self._first:
            self._make_tables(*self._first)
            self._first = None
        if not len(self._numbers):  # a live answer asks only once, so the tables can wait
            due = np.unique(numbers)
            self._first = due, self._computed(due)
            places = due.searchsorted(numbers)
            return {name: values[places] for name, values in self._first[1].items()}
        rows = numbers % len(self._numbers)
        found = {name: table[rows] for name, table in self._tables.items()}
        if (missing := self._numbers[rows] != numbers).any():
            due = np.unique(numbers[missing])
            soon = np.arange(max(COMPUTED_TOGETHER // len(due), 1))
            due = np.unique((due[:, None] + soon).clip(max=self._count - 1))
            self._keep(due, new := self._computed(due))
            for name, values in new.items():
                found[name][missing] = values[due.searchsorted(numbers[missing])]
        return found

    def _computed(self, numbers: np.ndarray) -> Rows:
        new = self._compute(*np.divmod(numbers, self._positions))
        return {name: values.astype(np.float32) for name, values in new.items()}

    def _make_tables(self, numbers: np.ndarray, first: Rows) -> None:
        row_bytes = sum(values[0].nbytes for values in first.values())
        room = min(self._count, MOST_BYTES // (row_bytes + 1) + 1)
        self._numbers = np.full(room, -1)
        self._tables = {x: np.zeros((room, *y.shape[1:]), np.float32) for x, y in first.items()}
        self._keep(numbers, first)

    def _keep(self, numbers: np.ndarray, new: Rows) -> None:
        if _shapes(new) != _shapes(self._tables):
            raise InputError(
                "forecaster: predict must replace the same series, in the same shapes, in every "
                "call. For a row that has too little past, give the baseline's values."
            )
        rows, first = np.unique(numbers % len(self._numbers), return_index=True)
        self._numbers[rows] = numbers[first]
        for name, values in new.items():
            self._tables[name][rows] = values[first]


def _shapes(rows: Rows) -> dict[Hashable, tuple[int, ...]]:
    return {name: values.shape[1:] for name, values in rows.items()}
