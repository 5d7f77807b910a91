"""Any concave utility (the paper's A1), stated by its demand curve or by its value."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ptrl.errors import InputError, check_number
from ptrl.model.demand_curves import MOST_PIECES, thinned

SAMPLES = 4096  # of a utility, from 0 to its most power
TOLERANCE = 1e-3  # of the utility's range


@runtime_checkable
class Utility(Protocol):
    """A load's utility, which must be concave in its power."""

    def value(self, power_kw: np.ndarray, hour: int) -> np.ndarray:
        """What an hour at each power is worth, in this hour of the local day."""


@dataclass(frozen=True)
class Logarithmic:
    """weight·ln(1 + d / scale_kw) an hour. At a price p the load uses weight / p − scale_kw."""

    weight: float | list[float]
    scale_kw: float | list[float] = 1.0

    def __post_init__(self) -> None:
        by_hour("utility.weight", self.weight, least=0)
        by_hour("utility.scale_kw", self.scale_kw, above=0)

    def value(self, power_kw: np.ndarray, hour: int) -> np.ndarray:
        """The utility an hour of this power, at this hour of the day."""
        weight = np.broadcast_to(self.weight, 24)[hour]
        scale_kw = np.broadcast_to(self.scale_kw, 24)[hour]
        return weight * np.log1p(power_kw / scale_kw)


def by_hour(key: str, value: Any, **bounds: Any) -> list[float]:
    """24 checked numbers, from a config's one or 24."""
    values = value if isinstance(value, list) else [value] * 24
    if len(values) != 24:
        raise InputError(
            f"{key} must be a number, or 24 for the hours of a day; it has {len(values)}."
        )
    for number in values:
        check_number(key, number, **bounds)
    return values


def stated_curves(key: str, given: list[Any]) -> list[np.ndarray]:
    """The demand curve of each hour, from one list of points or from 24."""
    first = given[0] if given else None
    if not (isinstance(first, list) and first and isinstance(first[0], list)):
        return [_checked_curve(key, given)] * 24
    if len(given) != 24:
        raise InputError(f"{key} must be one curve, or 24 for the hours; it has {len(given)}.")
    return [_checked_curve(f"{key}[{hour}]", points) for hour, points in enumerate(given)]


def _checked_curve(key: str, points: Any) -> np.ndarray:
    pairs = isinstance(points, list) and all(isinstance(x, list) and len(x) == 2 for x in points)
    if not pairs or not 2 <= len(points) <= MOST_PIECES + 1:
        raise InputError(
            f"{key} must be 2 to {MOST_PIECES + 1} points [kW, price], such as "
            "[[0, 1.0], [1, 0.4], [3, 0.1]]."
        )
    for power_kw, price in points:
        check_number(f"A power in {key}", power_kw, least=0)
        check_number(f"A price in {key}", price)
    curve = np.array(points, dtype=float)
    if curve[0, 0]:
        raise InputError(f"{key} must start at 0 kW, with the price at which the load turns off.")
    if len(wrong := np.flatnonzero((np.diff(curve, axis=0) * [1, -1] < 0).any(1))):
        raise InputError(
            f"{key} goes from {points[wrong[0]]} to {points[wrong[0] + 1]}. For a concave utility, "
            "the kW must never fall and the price never rise."
        )
    return curve


def sampled_curves(key: str, utility: Utility, max_kw: list[float]) -> list[np.ndarray]:
    """The demand curve of each hour, as few points that keep the utility within `TOLERANCE`."""
    curves: list[np.ndarray] = []
    before = None
    for hour, most_kw in enumerate(max_kw):
        power_kw = np.linspace(0, most_kw, SAMPLES + 1)
        samples = np.array([power_kw, _values(key, utility, power_kw, hour)])
        same = before is not None and np.array_equal(samples, before)
        curves.append(curves[-1] if same else _curve_of(key, *samples))
        before = samples
    return curves


def _values(key: str, utility: Utility, power_kw: np.ndarray, hour: int) -> np.ndarray:
    name = f"{key}: {type(utility).__name__}.value(power_kw, hour)"
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(utility.value(power_kw.copy(), hour), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must take an array of kW and give numbers: {error}") from None
    if values.shape != power_kw.shape:
        raise InputError(f"{name} must give one number for each power, not {values.shape}.")
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{name} is not finite at {power_kw[finite.argmin()]:g} kW. It must be from 0 to "
            "max_kw: for log(d), write log(1 + d / scale)."
        )
    return values


def _curve_of(key: str, power_kw: np.ndarray, values: np.ndarray) -> np.ndarray:
    if not power_kw[-1]:
        return np.zeros((2, 2))
    price = np.diff(values) / power_kw[1]
    middle_kw = (power_kw[1:] + power_kw[:-1]) / 2
    rise = price - np.minimum.accumulate(price)
    if rise.max() > 1e-9 * abs(values).max() / power_kw[1]:
        raise InputError(
            f"{key} is not concave: its slope rises toward {middle_kw[rise.argmax()]:.3g} kW. "
            "Each further kW must be worth no more than the one before."
        )
    fine = np.column_stack([[0, *middle_kw, power_kw[-1]], np.pad(price, 1, "edge")])
    return thinned(fine, max(TOLERANCE * np.ptp(values), 1e-12))
