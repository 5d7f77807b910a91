"""A convex program cut into parts, with a price in place of each row that joins them.

At any such prices, the parts' least costs sum to a lower bound on the whole's (Lagrangian
relaxation). At the rows' dual values, they sum to just that.
"""

from dataclasses import dataclass

import numpy as np

from ptrl.planning.program.solvers import Program


@dataclass(frozen=True)
class Part:
    """A program of its own, and the numbers that its variables have in the whole, rising."""

    program: Program
    variables: np.ndarray


def parts_of(program: Program, part: np.ndarray, duals: np.ndarray) -> list[Part]:
    """The parts in order, given each variable's. The first also has the whole's constant.

    A variable whose part is −1 joins one with which it shares a row.
    """
    row, column, coefficient = program.triplets()
    part = _spread(part, row, column)
    row_part = np.zeros(len(program.sides), dtype=int)
    row_part[row] = part[column]
    joins = np.zeros(len(program.sides), dtype=bool)
    joins[row[row_part[row] != part[column]]] = True
    prices = duals * joins
    cost = program.cost + np.bincount(column, prices[row] * coefficient, len(part))

    parts = []
    for number in range(part.max() + 1):
        own = np.flatnonzero(part == number)
        own_rows = np.flatnonzero((row_part == number) & ~joins)
        kept = (row_part[row] == number) & ~joins[row]
        entries = own_rows.searchsorted(row[kept]), own.searchsorted(column[kept])
        alone = Program(
            low=program.low[own],
            high=program.high[own],
            cost=cost[own],
            curve=program.curve[own],
            whole=program.whole[own],
            sides=program.sides[own_rows],
            equal=program.equal[own_rows],
            entries=[[*entries, coefficient[kept]]],
            constant=0.0 if number else program.constant - prices @ program.sides,
        )
        parts.append(Part(alone, own))
    return parts


def _spread(part: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Until no more variables can be placed. Any that are left go to the first part."""
    while True:
        of_row = np.full(row.max() + 1, -1)
        np.maximum.at(of_row, row, part[column])
        wider = part.copy()
        unplaced = part[column] < 0
        np.maximum.at(wider, column[unplaced], of_row[row[unplaced]])
        if (wider == part).all():
            return part.clip(min=0)
        part = wider
