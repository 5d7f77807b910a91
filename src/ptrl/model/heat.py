"""What is known of the heat stores' draws and efficiencies.

Shapes: B rows, Q heat stores, H steps of which the first is the present one.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class HeatForecast:
    """The mean of each series. Column 0 is the step itself, as it really is."""

    draw_kw: np.ndarray  # [B,Q,H], of heat
    cop: np.ndarray  # [B,Q,H]
    reserve_kwh: np.ndarray  # [B,Q]: the level to keep for draws that outrun the heater


class HeatSeries(Protocol):
    """The heat of some sites' records, by site and position as in `SiteForecasts`."""

    def at(self, site: np.ndarray, position: np.ndarray, steps: int) -> HeatForecast:
        """What is known of so many steps at these sites [B], each from its own position [B]."""

    def measured(self, site: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true draws and COPs [...,Q]. Of the controllers, only foresight may ask."""
