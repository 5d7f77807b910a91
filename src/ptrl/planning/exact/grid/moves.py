"""Value tables as they look after a move along one axis, and the best of several moves.

Moves are in cells. A move that ends between two nodes reads the table linearly between them.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

NEVER = -1e30  # the value of leaving the grid; finite, so that a weight of zero cancels it
PLACE_DECIMALS = 6  # so that rounding error gives no weight to a neighbour, which may be NEVER


def best_of_moves(
    tables: np.ndarray, whole: np.ndarray, between: np.ndarray, rewards: np.ndarray
) -> np.ndarray:
    """At each node n, the maximum over moves m of reward(m) + table[n + m].

    The moves run along the third axis of `tables` [F,R,·,·]. `whole` [M] go from node to node and
    are the same for all tables, while `between` [P,F,R] may end anywhere. `rewards` [M+P,F,R] are
    in that order.
    """
    reach = math.ceil(max(np.abs(whole).max(), np.abs(between).max(initial=0))) + 1
    neighbours = _neighbours(tables, reach)
    best = np.full(neighbours[:, :, 0].shape, NEVER, dtype=tables.dtype)
    tried = np.empty_like(best)
    for cells, reward in zip(whole.tolist(), rewards[..., None], strict=False):
        np.maximum(best, np.add(neighbours[:, :, reach + cells], reward, out=tried), out=best)
    for cells, reward in zip(between, rewards[len(whole) :, ..., None], strict=True):
        np.maximum(best, np.add(_read(neighbours, reach + cells), reward, out=tried), out=best)
    return best.reshape(tables.shape)


def after_moves(table: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """table[n + m] for each of F moves m along the second axis: from [R,·,·] to [F,R,·,·]."""
    reach = math.ceil(np.abs(cells).max()) + 1
    moved = _read(_neighbours(table[None], reach), reach + cells[:, None])
    return moved.reshape(len(cells), *table.shape)


def _neighbours(tables: np.ndarray, reach: int) -> np.ndarray:
    """A view of each table, flattened, after each move from −reach to +reach cells."""
    held, rows, nodes, others = tables.shape
    padded = np.full((held, rows, nodes + 2 * reach, others), NEVER, dtype=tables.dtype)
    padded[:, :, reach:-reach] = tables
    shape = held, rows, 2 * reach + 1, nodes * others
    return as_strided(padded, shape, padded.strides, writeable=False)


def _read(neighbours: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Each table after its own move [F,R], interpolated between the two nearest whole moves."""
    below, share = np.divmod(place.round(PLACE_DECIMALS), 1)
    at = np.arange(len(neighbours))[:, None], np.arange(neighbours.shape[1])
    low, high = (neighbours[(*at, below.astype(int) + side)] for side in (0, 1))
    low *= (1 - share).astype(low.dtype)[..., None]
    high *= share.astype(low.dtype)[..., None]
    return np.add(low, high, out=low)
