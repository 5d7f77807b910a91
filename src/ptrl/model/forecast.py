"""What a site that runs without a break knows of the coming hours, alike for every controller.

Shapes: B rows, H steps of which the first is the present one, K scenarios, P demand charges.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ptrl.errors import InputError

HORIZON_DAYS = 2  # day-ahead prices never reach further
POWERS = ("solar_kw", "fixed_load_kw")
PRICES = ("import_price", "export_price")
CARS = ("arrivals", "arriving_kwh", "arriving_kwh_hours")
SERIES = (*POWERS, *CARS, *PRICES)


@dataclass(frozen=True)
class Scenarios:
    """Ways in which the coming steps may go, each series [B,K,H]."""

    weight: np.ndarray  # [B,K]; a row sums to 1
    solar_kw: np.ndarray
    fixed_load_kw: np.ndarray
    arrivals: np.ndarray
    arriving_kwh: np.ndarray
    arriving_kwh_hours: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean [B,·] of values [B,K,·]."""
        return (self.weight[:, None] @ values)[:, 0]


@dataclass(frozen=True)
class Quantiles:
    """Of one series."""

    levels: tuple[float, ...]  # rising, each between 0 and 1
    values: np.ndarray  # [B,Q,H]; NaN at the steps for which there are none

    def at(self, level: np.ndarray) -> np.ndarray:
        """The values [B,K,H] at other levels, which broadcast to that shape.

        They are linear in the normal score between the given levels and past them, which is exact
        for a normal distribution.
        """
        from scipy.special import ndtri  # slow to import, and most live answers never come here

        rows, _, horizon = self.values.shape
        given = ndtri(self.levels)
        score = np.broadcast_to(ndtri(level), (rows, level.shape[-2], horizon))
        below = (np.searchsorted(given, score) - 1).clip(0, len(given) - 2)
        low, high = (np.take_along_axis(self.values, below + x, axis=1) for x in (0, 1))
        return low + (high - low) * (score - given[below]) / np.diff(given)[below]


class ScenarioMaker(Protocol):
    """Kept by a forecast, since most policies never ask for its scenarios."""

    def around(self, forecast: "SiteForecast") -> Scenarios:
        """The scenarios of this forecast."""


@dataclass(frozen=True)
class SiteForecast:
    """The mean of each series. Column 0 is the step itself, as it really is."""

    import_price: np.ndarray  # [B,H]
    export_price: np.ndarray  # [B,H]
    slot: np.ndarray  # [B,H]
    solar_kw: np.ndarray  # [B,H]
    fixed_load_kw: np.ndarray  # [B,H]
    arrivals: np.ndarray  # [B,H]: the mean number of cars to come, zero in column 0
    arriving_kwh: np.ndarray  # [B,H]: their demand
    arriving_kwh_hours: np.ndarray  # [B,H]: their demand times their stays
    demand_price: np.ndarray  # [B,H,P]
    month_steps_left: np.ndarray  # [B], this step included
    clearness: np.ndarray  # [B]: the last hours' solar over its mean
    mean_error_kw: np.ndarray  # [B,2]: how far solar and load tend to be from their means
    quantiles: Mapping[str, Quantiles] = field(default_factory=dict)  # by series
    paths: Mapping[str, np.ndarray] = field(default_factory=dict)  # by series, and their `weight`
    maker: ScenarioMaker | None = None

    @cached_property
    def scenarios(self) -> Scenarios:
        """Weighted paths around the mean. With nothing to make them from, the mean alone."""
        if self.maker:
            return self.maker.around(self)
        means = (getattr(self, name)[:, None] for name in SERIES)
        return Scenarios(np.ones((len(self.slot), 1)), *means)

    def with_means(self, means: Mapping[str, Any]) -> "SiteForecast":
        """With these series [B,H] replaced. Any quantiles or paths were the old ones', and go."""
        quantiles = {name: x for name, x in self.quantiles.items() if name not in means}
        paths = {name: x for name, x in self.paths.items() if name not in means}
        return replace(self, quantiles=quantiles, paths=paths, **means)

    def with_quantiles(self, levels: Sequence[float], **series: np.ndarray) -> "SiteForecast":
        """For a forecaster: the same mean, with scenarios that have these quantiles, [B,Q,H]."""
        if len(levels) < 2 or not (np.diff([0, *levels, 1]) > 0).all():
            raise InputError(f"Quantiles need two or more levels that rise from 0 to 1: {levels}.")
        self._check_shapes(series, (*POWERS, *PRICES), len(levels))
        given = {name: Quantiles(tuple(levels), values) for name, values in series.items()}
        return replace(self, quantiles={**self.quantiles, **given})

    def with_scenarios(self, weight: np.ndarray, **series: np.ndarray) -> "SiteForecast":
        """For a forecaster: these paths [B,K,H] and their mean, with weights [K] or [B,K]."""
        weight = np.broadcast_to(weight, (len(self.slot), np.shape(weight)[-1]))
        if not ((weight >= 0).all() and (weight.sum(1) > 0).all()):
            raise InputError("The weights of scenarios must not be negative, nor all be zero.")
        self._check_shapes(series, SERIES, weight.shape[1])
        weight = weight / weight.sum(1, keepdims=True)
        means = {name: (weight[:, None] @ paths)[:, 0] for name, paths in series.items()}
        return replace(self.with_means(means), paths={"weight": weight, **series})

    def _check_shapes(
        self, series: Mapping[str, np.ndarray], names: Sequence[str], count: int
    ) -> None:
        shape = len(self.slot), count, self.slot.shape[1]
        for name, values in series.items():
            if name not in names:
                raise InputError(f"A forecaster gave {name}, which is none of {', '.join(names)}.")
            if np.shape(values) != shape:
                raise InputError(
                    f"A forecaster's {name} has shape {np.shape(values)}, not {shape}."
                )


class SiteForecasts(Protocol):
    """Every forecast of some sites' records. A *position* is a step of their regular grid."""

    def at(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        """What is known at these sites [B], each at its own position [B]."""

    def of_the_present(self) -> "SiteForecasts":
        """The same with H = 1, for a controller that does not look ahead."""
