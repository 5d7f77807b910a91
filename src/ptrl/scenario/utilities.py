"""Fit a load's quadratic utility to its history, by inverse optimisation.

Utility per hour at d kW is intercept·d − slope·d²/2, for 0 ≤ d ≤ max_kw. At the optimum the
marginal utility, intercept − slope·d, equals the import price while the home imports and the
export price while it exports; it lies between them at net zero, and at a bound of d the equality
becomes an inequality. As in Keshavarz, Wang and Boyd (2011), we minimise the residuals of those
conditions, with two changes that keep noise in d from biasing the fit:

- Residuals are in kW, the distance from the use that meets the conditions. In price units,
  noise is multiplied by the slope, and the fit would shrink the slope to hide it.
- Which condition holds is read from the rest of the home, never from the meter's sign. A chance
  rise in use tips the meter into import, which would pair high use with the high price.
"""

import contextlib
import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ptrl.errors import InputError, check_number

log = logging.getLogger(__name__)

MIN_STEPS = 24  # a day of hours
MIN_PRICE_SPREAD = 1e-6  # prices any closer are one price
MIN_STANDARD_ERRORS = 3.0  # by which use must fall with price, so that chance seldom passes
BLOCKS = 24  # of consecutive steps, from which that standard error is estimated


@dataclass(frozen=True)
class FittedUtility:
    """intercept·d − slope·d²/2 an hour, for 0 ≤ d ≤ max_kw, and how it was found."""

    intercept: float
    slope: float
    max_kw: float
    method: Literal["inverse_optimisation", "elasticity"]


class _NoFitError(Exception):
    """The history cannot show how use answers to price; the message says why."""


def fit_utility(
    use_kw: ArrayLike,
    net_kw: ArrayLike,
    import_price: ArrayLike,
    export_price: ArrayLike,
    *,
    elasticity: float,
    max_kw: float | None = None,
    name: str,
) -> FittedUtility:
    """The utility that best explains a load's use, or else one with the stated elasticity.

    The arrays hold a value a step, in time order; steps with a NaN are skipped. `net_kw` is the
    whole home's import (negative for export), this load included. `max_kw` defaults to the
    highest use in the history.
    """
    key = f"household.loads.{name}"
    check_number(f"{key}.elasticity", elasticity, least=-100, most=-1e-3)
    use, net, imports, exports = _known_steps(key, use_kw, net_kw, import_price, export_price)
    if use.mean() <= 0:
        raise InputError(f"{key}.history shows no use. Check its column and its sign.")
    if max_kw is None:
        max_kw = use.max()
    else:
        check_number(f"{key}.max_kw", max_kw)
        if max_kw < use.mean():
            raise InputError(
                f"{key}.max_kw is {max_kw}, below the mean use of {use.mean():.4g} kW. "
                f"Raise it, or check {key}.history.unit."
            )
    try:
        intercept, slope = _invert(key, use, use - net, imports, exports, max_kw)
        return FittedUtility(intercept, slope, float(max_kw), "inverse_optimisation")
    except _NoFitError as reason:
        price = float(np.mean(np.where(net < 0, exports, imports)))
        if price <= 0:
            raise InputError(
                f"{key}: no utility can be fitted, since {reason}, nor calibrated at a mean price "
                f"of {price:.4g}. State its intercept, slope and max_kw."
            ) from None
        log.warning(
            f"{key}: fitting a utility is impossible, since {reason}. It is calibrated instead "
            f"to the mean use of {use.mean():.3g} kW at {price:.3g} per kWh, with the stated "
            f"elasticity of {elasticity:g}."
        )
        slope = price / float(-elasticity * use.mean())
        return FittedUtility(price - price / elasticity, slope, float(max_kw), "elasticity")


def _invert(
    key: str,
    use: np.ndarray,
    spare: np.ndarray,
    imports: np.ndarray,
    exports: np.ndarray,
    max_kw: float,
) -> tuple[float, float]:
    """Intercept and slope. `spare` is what the home would export with this load off, in kW."""
    likely_price = np.where(spare > use.mean(), exports, imports)
    guess = _demand_line(use, likely_price)

    def demand_kw(line: np.ndarray, price: np.ndarray) -> np.ndarray:
        free_kw, fall = line
        return free_kw - fall * price

    def residuals(line: np.ndarray, steps: np.ndarray) -> np.ndarray:
        plus = demand_kw(line, imports)  # d⁺
        minus = demand_kw(line, exports)  # d⁻
        # This is clip(spare, d⁺, d⁻), and also covers export prices above import prices.
        best = np.where(2 * spare < plus + minus, np.fmax(plus, spare), np.fmin(minus, spare))
        return (best.clip(0, max_kw) - use)[steps]

    def solve(start: np.ndarray, steps: np.ndarray) -> np.ndarray:
        fit = least_squares(residuals, start, args=(steps,), x_scale="jac")
        # Only steps off the bounds and off net zero pin the price; there, jac is (1, −price).
        by_free_kw, by_fall = fit.jac.T
        pinned = -by_fall[np.isclose(by_free_kw, 1, atol=1e-4)]
        if len(pinned) < MIN_STEPS or np.ptp(pinned) < 1e-4 * np.abs(pinned).max():
            raise _NoFitError("the price never varies in the steps off the bounds and net zero")
        _, fall = fit.x
        if fall <= 0:
            raise _NoFitError("use rises with price")
        return fit.x

    every_step = np.ones(len(use), dtype=bool)
    line = solve(guess, every_step)
    # Near net zero, noise decides which condition holds. Refit without those steps if we can.
    margin = 2 * residuals(line, every_step).std()
    imports_surely = spare <= np.fmax(demand_kw(line, np.fmax(imports, exports)) - margin, 0)
    exports_surely = spare >= np.fmin(demand_kw(line, np.fmin(imports, exports)) + margin, max_kw)
    sure = imports_surely | exports_surely
    sure_price = np.where(imports_surely, imports, exports)[sure]
    with contextlib.suppress(_NoFitError):
        _demand_line(use[sure], sure_price)
        line = solve(line, sure)
    if max(np.ptp(imports), np.ptp(exports)) < MIN_PRICE_SPREAD:
        log.warning(
            f"{key}: the tariff is flat, so the fit rests on use being higher while the home "
            "exports. If sunshine drives this load, as it does cooling, state its utility instead."
        )
    free_kw, fall = line
    return float(free_kw / fall), float(1 / fall)


def _demand_line(use: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Use at a price of 0 and its fall per unit of price, if that fall is beyond chance."""
    if len(use) < MIN_STEPS or np.ptp(price) < MIN_PRICE_SPREAD:
        raise _NoFitError("the price never varies")
    shift = price - price.mean()
    fall = -shift @ (use - use.mean()) / (shift @ shift)
    # Neighbouring steps share their weather and habits, so count whole blocks as the samples.
    scores = np.array_split(shift * (use - use.mean() + fall * shift), BLOCKS)
    error = np.linalg.norm([block.sum() for block in scores]) / (shift @ shift)
    chance = max(MIN_STANDARD_ERRORS * error, 1e-9 * abs(use.mean()) / np.ptp(price))
    if fall < -chance:
        raise _NoFitError("use rises with price")
    if fall <= chance:
        raise _NoFitError("use does not fall with price by more than chance")
    return np.array([use.mean() + fall * price.mean(), fall])


def _known_steps(key: str, *columns: ArrayLike) -> np.ndarray:
    """The columns as [column, step], without the steps that hold a NaN."""
    message = f"{key}: use, net use and prices must be lists of finite numbers, of equal length."
    try:
        table = np.array(columns, dtype=float)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if table.ndim != 2 or np.isinf(table).any():
        raise InputError(message)
    table = table[:, ~np.isnan(table).any(axis=0)]
    if table.shape[1] < MIN_STEPS:
        raise InputError(
            f"{key}.history has {table.shape[1]} steps in which use, the home's net use and "
            f"prices are all known; at least {MIN_STEPS} are needed. Check that the dates overlap."
        )
    return table
