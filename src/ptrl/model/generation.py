"""What planners and policies may know about generation."""

from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import Array


@dataclass(frozen=True)
class Chain:
    """Generation as a Markov chain over L rising levels, with a row for each slot."""

    levels_kw: np.ndarray  # [S,L]
    transitions: np.ndarray  # [S,L,L], from a slot to the next

    def locate(self, slot: np.ndarray, power_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level just below each reading, and the reading's share of the way to the next."""
        levels_kw = self.levels_kw[slot]
        row = np.arange(len(slot))
        below = (levels_kw[:, 1:-1] <= power_kw[:, None]).sum(-1)
        low_kw = levels_kw[row, below]
        high_kw = levels_kw[row, below + 1]
        return below, ((power_kw - low_kw) / (high_kw - low_kw + 1e-12)).clip(0, 1)


@dataclass(frozen=True)
class Forecast:
    """The mean of later generation, given the present reading. Tables have a row for each slot."""

    mean_kw: np.ndarray  # [S]
    gain: np.ndarray  # [S,A]: the share of a surprise that is left 0, 1, … steps later
    low_kw: np.ndarray  # [S]
    high_kw: np.ndarray  # [S]

    def __call__(self, now_kw: Array, slot: Array, later_slot: Array, ahead: Array) -> Array:
        """Arguments broadcast: `later_slot` comes `ahead` steps after `slot`."""
        gain = self.gain[slot, np.minimum(ahead, self.gain.shape[1] - 1)]
        mean_kw = self.mean_kw[later_slot] + gain * (now_kw - self.mean_kw[slot])
        return mean_kw.clip(self.low_kw[later_slot], self.high_kw[later_slot])


@dataclass(frozen=True)
class Climatology:
    """The training days' means: the units of a network's inputs."""

    mean_kw: Array  # [S]
    spread_kw: Array  # [S]
    high_kw: Array  # [S]
    spare_kwh: Array  # [seasons, steps a day + 1]: usable solar beyond the loads, since midnight
    price: float  # the mean import price

    def spare_until(self, slot: Array, ahead: Array) -> Array:
        """The mean spare solar from the slot's last midnight until `ahead` steps after it."""
        per_day = self.spare_kwh.shape[1] - 1
        season = slot // per_day
        step = slot % per_day + ahead
        return (
            self.spare_kwh[season, -1] * (step // per_day) + self.spare_kwh[season, step % per_day]
        )
