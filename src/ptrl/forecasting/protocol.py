"""What a forecaster is given, and what it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from ptrl.forecasting import readings
from ptrl.model.forecast import SiteForecast


@dataclass(frozen=True)
class RecentReadings:
    """Each row's last days, [B,L], oldest first. The last column is the present step.

    A step that was not read, or lies before the site's record, is NaN.
    """

    table: np.ndarray  # [B,L,COLUMNS]
    steps_per_day: int

    @cached_property
    def solar_kw(self) -> np.ndarray:
        return self.table[..., readings.SOLAR_KW]

    @cached_property
    def fixed_load_kw(self) -> np.ndarray:
        return self.table[..., readings.LOAD_KW]


@runtime_checkable
class Forecaster(Protocol):
    """Improves on the running mean. It is shown only the past, so it cannot look ahead.

    The site keeps `past_days` of readings for it: in a backtest, and in the live memory alike.
    """

    @property
    def past_days(self) -> int: ...

    def predict(self, past: RecentReadings, baseline: SiteForecast) -> SiteForecast:
        """The running mean's forecast, with the series that this one knows better replaced."""
