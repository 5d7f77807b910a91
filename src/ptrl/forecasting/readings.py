"""The columns of a site's readings, [S,G,COLUMNS]. A reading that is missing is NaN."""

import numpy as np

SOLAR_KW = 0
LOAD_KW = 1
ARRIVALS = 2  # the cars that came in the step,
ARRIVING_KWH = 3  # their demand,
ARRIVING_KWH_HOURS = 4  # and their demand times their stays
COLUMNS = 5

POWERS = slice(SOLAR_KW, LOAD_KW + 1)
CARS = slice(ARRIVALS, COLUMNS)


def unread(sites: int, steps: int) -> np.ndarray:
    """Steps with no readings."""
    return np.full((sites, steps, COLUMNS), np.nan)


def last_steps(readings: np.ndarray, steps: int) -> np.ndarray:
    """The last so many steps; any from before the first reading are unread."""
    padded = np.concatenate([unread(len(readings), steps), readings], axis=1)
    return padded[:, padded.shape[1] - steps :]
