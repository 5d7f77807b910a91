"""What a site that runs without a break knows of the coming hours, alike for every controller."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

HORIZON_DAYS = 2  # day-ahead prices never reach further


@dataclass(frozen=True)
class SiteForecast:
    """What is known at a step about the next H. Column 0 is the step itself, as it really is."""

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


class SiteForecasts(Protocol):
    """Every forecast of some sites' records. A *position* is a step of their regular grid."""

    def at(self, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        """What is known at these sites [B], each at its own position [B]."""

    def of_the_present(self) -> "SiteForecasts":
        """The same with H = 1, for a controller that does not look ahead."""
