"""The grid's carbon intensity at a site, step by step.

A step of h hours with the intensity c, in kg per kWh, and the import z emits c · z · h, so an
export avoids what an import would emit. `tariff.carbon_price`, p, adds p · c to both of the prices
that policies see. Every policy thus trades carbon against money with no code of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptrl.data.durations import DAY_MINUTES
from ptrl.tariffs.prices import stated_prices, tariff_to_json
from ptrl.tariffs.replay import Series


@dataclass(frozen=True)
class Carbon:
    """Intensities, held as a series of prices is, and what each kg takes off the reward."""

    series: Series  # in kg per kWh
    price_per_kg: float

    def stated_kg_per_kwh(self, times: pd.DatetimeIndex, step_minutes: int) -> np.ndarray:
        """The mean over each step; NaN where the series has none."""
        return stated_prices(self.series, times, step_minutes)[0]

    def kg_per_kwh(self, times: pd.DatetimeIndex, step_minutes: int) -> np.ndarray:
        """Over consecutive steps. A gap repeats the day before, or at the start the day after."""
        stated = pd.Series(self.stated_kg_per_kwh(times, step_minutes))
        time_of_day = np.arange(len(times)) % (DAY_MINUTES // step_minutes)
        filled = stated.groupby(time_of_day).ffill().groupby(time_of_day).bfill()
        return filled.ffill().bfill().to_numpy()

    def to_json(self, times: pd.DatetimeIndex, step_minutes: int) -> dict[str, Any]:
        """For a saved policy, with these steps' mean by slot to stand in where it knows no more."""
        stated = pd.Series(self.stated_kg_per_kwh(times, step_minutes))
        by_slot = stated.groupby((times.hour * 60 + times.minute) // step_minutes).mean()
        by_slot = by_slot.reindex(range(DAY_MINUTES // step_minutes)).fillna(stated.mean())
        return {
            "series": tariff_to_json(self.series),
            "price_per_kg": self.price_per_kg,
            "mean_kg_per_kwh": by_slot.tolist(),
        }
