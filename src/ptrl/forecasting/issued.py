"""Forecasts that a user's file holds, as they were issued."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class IssuedSolar:
    """One site's solar forecasts as they were issued, each on top of those before it."""

    first: np.ndarray  # [I], rising: the first position at which each is known
    power_kw: np.ndarray  # [I,L], from that position on; NaN where none was issued

    def at(self, position: np.ndarray, horizon: int) -> np.ndarray:
        """What was known at these positions [B] of the next steps, [B,H]; NaN if nothing."""
        issue = np.searchsorted(self.first, position, "right")[:, None] - 1
        lead = position[:, None] - self.first[issue] + np.arange(horizon)
        covered = (issue >= 0) & (lead < self.power_kw.shape[1])
        return np.where(covered, self.power_kw[issue, lead * covered], np.nan)
