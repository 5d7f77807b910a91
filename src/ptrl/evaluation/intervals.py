"""Bootstrap intervals for paired measures.

Episodes that share a solar day or a session day are not independent, so whole days are resampled,
and seeds with them: Owen's pigeonhole bootstrap for crossed factors, which errs on the wide side.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from ptrl.evaluation.results import Interval

DRAWS = 1000
LEVEL = 0.95


@dataclass(frozen=True)
class Bootstrap:
    """One set of resamples for all policies, so that their differences are paired."""

    solar: np.ndarray  # [episodes]: the number of each one's solar day
    session: np.ndarray
    solar_weights: np.ndarray  # [DRAWS, days]
    session_weights: np.ndarray

    @classmethod
    def over(cls, totals: pd.DataFrame) -> "Bootstrap":
        """Synthetic episodes have no solar day; their noise is resampled with their session day."""
        rng = np.random.default_rng(0)
        solar, session = (
            pd.factorize(totals[day], use_na_sentinel=False)[0]
            for day in ("solar_day", "session_day")
        )
        if (solar == session).all():  # replayed as they happened: one factor, not two
            solar = 0 * solar
        return cls(
            solar, session, *(resampling_weights(day.max() + 1, rng) for day in (solar, session))
        )

    def means(self, values: np.ndarray, stream: int = 0) -> np.ndarray:
        """Resampled means of values by episode, or by seed and episode.

        Policies with independent seeds should use different streams.
        """
        by_seed = np.atleast_2d(values)
        sums = np.stack([self._sums(row) for row in by_seed], axis=1)
        counts = self._sums(np.ones(by_seed.shape[1]))
        with np.errstate(invalid="ignore", divide="ignore"):
            return (sums * seed_weights(len(by_seed), stream)).mean(1) / counts

    def _sums(self, values: np.ndarray) -> np.ndarray:
        by_days = sparse.csr_array((values, (self.solar, self.session)))
        return ((self.solar_weights @ by_days) * self.session_weights).sum(1)


def interval(draws: np.ndarray) -> Interval:
    low, high = np.nanquantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    return float(low), float(high)


def intervals_of(
    reward: np.ndarray, baselines: dict[str, np.ndarray], saves: bool
) -> dict[str, Interval]:
    """From resampled mean rewards: a policy's, foresight's, on_arrival's and maybe optimal's."""
    best, usual = baselines["foresight"], baselines["on_arrival"]
    draws = {"reward": reward, "regret": best - reward, "saving": reward - usual}
    if saves:
        draws["captured"] = _ratio(reward - usual, best - usual)
    if (optimum := baselines.get("optimal")) is not None:
        draws["gap"] = _ratio(optimum - reward, abs(optimum))
    return {name: interval(values) for name, values in draws.items() if np.isfinite(values).any()}


def paired_intervals(
    totals: dict[str, pd.DataFrame], agent: str, saves: bool
) -> dict[str, dict[str, Interval]]:
    """For each policy: intervals of its measures, and of the agent's reward less its own."""
    bootstrap = Bootstrap.over(totals["foresight"])
    reward = {name: bootstrap.means(table["reward"].to_numpy()) for name, table in totals.items()}
    return {
        name: intervals_of(own, reward, saves) | {"agent_lead": interval(reward[agent] - own)}
        for name, own in reward.items()
    }


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A resample with nothing to save has no share of it."""
    return part / np.where(whole > 1e-9, whole, np.nan)


def seed_weights(seeds: int, stream: int) -> np.ndarray:
    """With few seeds a bootstrap is too narrow, so it is stretched to Student's t."""
    weights = resampling_weights(seeds, np.random.default_rng([1, stream]))
    if seeds == 1:
        return weights
    return 1 + (weights - 1) * (stdtrit(seeds - 1, 0.975) / 1.96 * np.sqrt(seeds / (seeds - 1)))


def resampling_weights(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.multinomial(count, np.full(count, 1 / count), DRAWS).astype(float)
