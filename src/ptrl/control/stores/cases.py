"""The cases for which each store's threshold is found: a marginal value, and a kind of day.

Their order is that of a saved network's inputs, so a new case goes last, with new weights.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Value(IntEnum):
    """The marginal value of a stored kWh at which a store is indifferent to an act now."""

    CHARGE_AT_IMPORT = 0
    CHARGE_AT_MIDDLE = 1
    CHARGE_AT_EXPORT = 2
    DISCHARGE_AT_IMPORT = 3
    DISCHARGE_AT_MIDDLE = 4
    DISCHARGE_AT_EXPORT = 5
    NEW_PEAK = 6


class Day(NamedTuple):
    """Multiples of the forecast. They are set by hand, to span an ordinary day's error."""

    solar: float
    load: float


EXPECTED = Day(solar=1, load=1)
DULL = Day(solar=0.4, load=1.3)
BRIGHT = Day(solar=1.3, load=0.7)

# The policy acts on the first six. The others only tell the network how much the weather matters.
HEDGED = Value.CHARGE_AT_IMPORT, Value.DISCHARGE_AT_IMPORT, Value.CHARGE_AT_MIDDLE
CASES = (
    *((value, EXPECTED) for value in Value),
    *((value, DULL) for value in (Value.NEW_PEAK, *HEDGED)),
    *((value, BRIGHT) for value in HEDGED),
)

# The same as columns, [L] and [L,1].
CASE_VALUE = np.array([value for value, _ in CASES])
CASE_SOLAR = np.array([[day.solar] for _, day in CASES], np.float32)
CASE_LOAD = np.array([[day.load] for _, day in CASES], np.float32)
