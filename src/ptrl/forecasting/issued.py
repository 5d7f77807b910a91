"""Forecasts that a user's file holds, as they were issued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ptrl.model.forecast import Quantiles, SiteForecast


@dataclass(frozen=True)
class Issued:
    """One site's forecasts, each issue on top of those before it.

    A table [I,L] has each issue's values from its first position on; NaN where it has none.
    """

    first: np.ndarray  # [I], rising: the first position at which each is known
    means: Mapping[str, np.ndarray]  # a table for each series
    quantiles: Mapping[str, Mapping[float, np.ndarray]] = field(default_factory=dict)  # by level

    @property
    def arrays(self) -> list[np.ndarray]:
        """All that it holds."""
        tables = (
            x for own in self.quantiles.values() for x in (np.array(list(own)), *own.values())
        )
        return [self.first, *self.means.values(), *tables]

    def at(self, table: np.ndarray, position: np.ndarray, horizon: int) -> np.ndarray:
        """What was known at these positions [B] of the next steps, [B,H]; NaN if nothing."""
        issue = np.searchsorted(self.first, position, "right")[:, None] - 1
        lead = position[:, None] - self.first[issue] + np.arange(horizon)
        covered = (issue >= 0) & (lead < table.shape[1])
        return np.where(covered, table[issue, lead * covered], np.nan)


def with_issued(
    forecast: SiteForecast, by_site: Sequence[Issued | None], site: np.ndarray, position: np.ndarray
) -> SiteForecast:
    """The forecast with each row's issued values wherever they reach.

    Sites whose quantiles have different levels are all read at the first one's.
    """
    rows, horizon = forecast.slot.shape
    means: dict[str, np.ndarray] = {}
    quantiles: dict[str, Quantiles] = {}
    for number in np.unique(site):
        if (issued := by_site[number]) is None:
            continue
        here = site == number
        for name, table in issued.means.items():
            mean = means.setdefault(name, getattr(forecast, name).copy())
            given = issued.at(table, position[here], horizon)
            mean[here] = np.where(np.isnan(given), mean[here], given)
        for name, tables in issued.quantiles.items():
            unknown = np.full((rows, len(tables), horizon), np.nan)
            own = quantiles.setdefault(name, Quantiles(tuple(tables), unknown))
            given = np.stack([issued.at(x, position[here], horizon) for x in tables.values()], 1)
            own.values[here] = Quantiles(tuple(tables), given).at(np.array(own.levels)[:, None])
    forecast = forecast.with_means(means)
    return replace(forecast, quantiles={**forecast.quantiles, **quantiles})
