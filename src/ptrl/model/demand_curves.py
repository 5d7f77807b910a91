"""Concave utilities as demand curves, and those as the straight pieces that `Loads` holds.

A demand curve is the marginal utility ∂U(d), as points [n,2] of kW and price joined by lines.
"""

from collections.abc import Sequence

import numpy as np

# Of a curve's highest price. A level stretch falls by this much, so that a price names one power.
LEAST_FALL = 1e-4
MOST_PIECES = 64


def pieces_of(curves: Sequence[np.ndarray]) -> np.ndarray:
    """One load's curves for R parts of the day as intercept, slope and kW, [3,R,pieces]."""
    rows = [_pieces(curve) for curve in curves]
    table = np.zeros((3, len(rows), max(1, *(row.shape[1] for row in rows))))
    table[1] = 1  # of the pieces with no width that pad a row
    for number, row in enumerate(rows):
        table[:, number, : row.shape[1]] = row
    return table


def _pieces(curve: np.ndarray) -> np.ndarray:
    power_kw, price = curve.T
    width_kw = np.diff(power_kw)
    least_fall = np.append(0, np.cumsum(width_kw > 0)) * LEAST_FALL * (abs(price).max() or 1)
    price = np.minimum.accumulate(price + least_fall) - least_fall
    wide = width_kw > 1e-9
    return np.array([price[:-1][wide], -np.diff(price)[wide] / width_kw[wide], width_kw[wide]])


def cut_off(curve: np.ndarray, max_kw: float) -> np.ndarray:
    """A demand curve, of rows (kW, price), up to a power."""
    if max_kw >= curve[-1, 0]:
        return curve
    return np.vstack([curve[curve[:, 0] <= max_kw], [max_kw, np.interp(max_kw, *curve.T)]])


def thinned(curve: np.ndarray, tolerance: float) -> np.ndarray:
    """Few of a fine curve's points, such that the area between the two is within a tolerance.

    That area bounds the error in utility at every power. The piece that errs most is split first.
    """
    power_kw, price = curve.T
    kept = np.array([0, len(curve) - 1])
    width_kw = np.gradient(power_kw)
    while len(kept) <= MOST_PIECES:
        error = abs(np.interp(power_kw, power_kw[kept], price[kept]) - price)
        areas = np.add.reduceat(error * width_kw, kept[:-1])
        if areas.sum() <= tolerance:
            break
        worst = areas.argmax()
        split = kept[worst] + error[kept[worst] : kept[worst + 1]].argmax()
        kept = np.insert(kept, worst + 1, split)
    return curve[kept]
