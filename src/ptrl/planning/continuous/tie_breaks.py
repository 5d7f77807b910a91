"""Costs that break a tie between plans, and are too small to change a real choice.

Each is a share of the mean import price. They are far enough apart in size to rank the ties: the
meter's first, then the cars', the loads', the heat stores' and the batteries'. Their digits are
irregular on purpose, so that no sum of some equals another.
"""

import numpy as np

METER = 1e-3
CARS = 1.3e-4
LOADS = 0.6e-4
HEAT = 2.3e-5
STORES = 0.7e-5

# The lead, in hours, at which each has half its size; see `MpcWindow.rising`.
METER_HOURS = 12
CARS_HOURS = 7
LOADS_HOURS = 5
HEAT_HOURS = 4
STORES_HOURS = 3


def least_laxity_first(
    needed_kwh: np.ndarray, max_kw: np.ndarray, hours_left: np.ndarray
) -> np.ndarray:
    """Each car's urgency, from 1 to under 3: higher with less slack, and never tied.

    Cars of equal slack are told apart by the earlier deadline, and then by the larger demand. The
    weights only keep that order, and are irregular so that different cars never sum alike.
    """
    slack_hours = np.maximum(hours_left - needed_kwh / max_kw, 0)
    by_slack = 1 / (1 + slack_hours)
    by_deadline = 0.618 / (1 + hours_left)
    by_demand = 0.0314 * needed_kwh / (max_kw + needed_kwh)
    return 1 + by_slack + by_deadline + by_demand
