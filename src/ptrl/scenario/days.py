"""Real days of generation, as models are fitted on them and episodes replay them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

FEWEST_SEASON_DAYS = 5


def season_of(dates: np.ndarray, seasons: int) -> np.ndarray:
    """Equal runs of months from December: with four, the meteorological seasons."""
    return (dates.astype("datetime64[M]").astype(int) + 1) % 12 * seasons // 12


@dataclass(frozen=True)
class Days:
    """A split's days of net generation, and how many seasons a model tells apart."""

    dates: np.ndarray  # [D], rising
    power_kw: np.ndarray  # [D, steps a day], on the local clock
    seasons: int = 1

    @classmethod
    def of(cls, table_kw: pd.DataFrame, seasons: int) -> "Days":
        """From a table with a row for each date, and a column for each step of the day."""
        return cls(table_kw.index.to_numpy("datetime64[D]"), table_kw.to_numpy(float), seasons)

    def by_slot(self, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A table with a row for each slot. A season with too few days borrows all the others."""
        season = season_of(self.dates, self.seasons)
        groups = [self.power_kw[season == number] for number in range(self.seasons)]
        groups = [days if len(days) >= FEWEST_SEASON_DAYS else self.power_kw for days in groups]
        return np.concatenate([statistic(days) for days in groups])

    def slots(self) -> np.ndarray:
        """The slot of each entry of `power_kw`."""
        per_day = self.power_kw.shape[1]
        return season_of(self.dates, self.seasons)[:, None] * per_day + np.arange(per_day)

    def thin_seasons(self) -> int:
        """How many seasons have too few days of their own."""
        days = np.bincount(season_of(self.dates, self.seasons), minlength=self.seasons)
        return int((days < FEWEST_SEASON_DAYS).sum())
