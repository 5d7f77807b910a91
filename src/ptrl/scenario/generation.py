"""Generation models, fitted on the training days."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from ptrl.model.generation import Chain, Forecast
from ptrl.scenario.days import Days

LEAST_SPREAD_KW = 1e-6  # so that a slot that never varies, as at night, divides by no zero
# Truncation narrows a Gaussian, so its scale is sought among these multiples of the days' spread,
SCALES = np.geomspace(1, 8, 16)
CENTRE_REACH = 5  # and its centre within so many scales of the range, where it still has mass.
MEAN_WEIGHT = 10  # a miss in the mean counts as this many in the spread
BISECTIONS = 40  # to a trillionth of the bracket


class Sampler(Protocol):
    """A fitted model. It may also have `chain(levels)` and `forecast()`, for the planners."""

    def sample(self, slot: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Generation in kW for consecutive slots, [B,T]."""


@dataclass(frozen=True)
class Resample:
    """No model: training meets the real training days."""

    def fit(self, days: Days) -> None:
        """There is no sampler."""
        return None


@dataclass(frozen=True)
class Markov:
    """A Gaussian AR(1) about the mean by time of day, clipped to the training days' range."""

    def fit(self, days: Days) -> "FittedMarkov":
        """Least squares for each slot, of the next step's surprise on this one's."""

        def slope_and_noise(power_kw: np.ndarray) -> np.ndarray:
            now = power_kw - power_kw.mean(0)
            after = np.roll(now.ravel(), -1).reshape(now.shape)  # midnight leads to the next day
            slope = (now * after).mean(0) / (now.var(0) + LEAST_SPREAD_KW)
            return np.stack([slope, (after - slope * now).std(0)], axis=1)

        slope, noise_kw = days.by_slot(slope_and_noise).T
        slots = np.arange(len(slope))
        per_day = days.power_kw.shape[1]
        after = slots - slots % per_day + (slots + 1) % per_day
        mean_kw, spread_kw, low_kw, high_kw = _summary(days)
        noise_kw = noise_kw + LEAST_SPREAD_KW
        return FittedMarkov(mean_kw, spread_kw, low_kw, high_kw, slope, noise_kw, after, per_day)


@dataclass(frozen=True)
class FittedMarkov:
    """Tables by slot, for g′ = clip(mean′ + slope·(g − mean) + noise·ε, low′, high′)."""

    mean_kw: np.ndarray
    spread_kw: np.ndarray
    low_kw: np.ndarray
    high_kw: np.ndarray
    slope: np.ndarray  # from a slot to the next, as is the noise
    noise_kw: np.ndarray
    after: np.ndarray  # the next slot
    steps_per_day: int

    def sample(self, slot: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A path of generation for each row of slots, [B,T]."""
        power_kw = rng.standard_normal(slot.shape[::-1])
        surprise_kw = np.zeros(len(slot))
        noise_kw = self.spread_kw[slot[:, 0]]
        for step, now in enumerate(slot.T):
            drawn_kw = self.mean_kw[now] + surprise_kw + noise_kw * power_kw[step]
            power_kw[step] = np.minimum(np.maximum(drawn_kw, self.low_kw[now]), self.high_kw[now])
            surprise_kw = self.slope[now] * (power_kw[step] - self.mean_kw[now])
            noise_kw = self.noise_kw[now]
        return np.ascontiguousarray(power_kw.T)

    def chain(self, levels: int) -> Chain:
        """Each level moves to the one that is nearest to its next reading."""
        levels_kw, edges_kw = _levels(self.low_kw, self.high_kw, levels)
        surprise_kw = self.slope[:, None] * (levels_kw - self.mean_kw[:, None])
        expected_kw = self.mean_kw[self.after, None] + surprise_kw
        distance_kw = edges_kw[self.after, None, :] - expected_kw[..., None]
        return Chain(levels_kw, np.diff(ndtr(distance_kw / self.noise_kw[:, None, None])))

    def forecast(self) -> Forecast:
        """A surprise fades by the product of the slopes between now and each later step."""
        gain = np.ones((len(self.slope), self.steps_per_day))
        slot = np.arange(len(self.slope))
        for ahead in range(1, self.steps_per_day):
            gain[:, ahead] = gain[:, ahead - 1] * self.slope[slot]
            slot = self.after[slot]
        gain[:, -1] = 0  # it stands for all later steps
        return Forecast(self.mean_kw, gain, self.low_kw, self.high_kw)


@dataclass(frozen=True)
class Independent:
    """A Gaussian for each time of day, truncated to the training days' range."""

    def fit(self, days: Days) -> "FittedIndependent":
        """Match each slot's mean, and its spread as nearly as a truncated Gaussian can."""
        mean_kw, spread_kw, low_kw, high_kw = _summary(days)
        high_kw = np.maximum(high_kw, low_kw + LEAST_SPREAD_KW)
        scale_kw = (spread_kw + LEAST_SPREAD_KW) * SCALES[:, None]

        def moments(centre_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            ends = (np.stack([low_kw, high_kw])[:, None] - centre_kw) / scale_kw
            mass = np.diff(ndtr(ends), axis=0)[0]
            density = np.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi)
            shift, stretch = (-np.diff(end, axis=0)[0] / mass for end in (density, ends * density))
            return centre_kw + scale_kw * shift, scale_kw * np.sqrt(abs(1 + stretch - shift**2))

        reach = low_kw - CENTRE_REACH * scale_kw, high_kw + CENTRE_REACH * scale_kw
        centre_kw = _bisect(lambda centre: moments(centre)[0] > mean_kw, *reach)
        fitted_mean_kw, fitted_spread_kw = moments(centre_kw)
        miss_kw = MEAN_WEIGHT * abs(fitted_mean_kw - mean_kw) + abs(fitted_spread_kw - spread_kw)
        best = miss_kw.argmin(0)
        slots = np.arange(len(mean_kw))
        per_day = days.power_kw.shape[1]
        after = slots - slots % per_day + (slots + 1) % per_day
        chosen = (table[best, slots] for table in (centre_kw, scale_kw, fitted_mean_kw))
        return FittedIndependent(low_kw, high_kw, after, *chosen)


@dataclass(frozen=True)
class FittedIndependent:
    """Tables by slot, for g ~ Normal(centre, scale²) within [low, high]."""

    low_kw: np.ndarray
    high_kw: np.ndarray
    after: np.ndarray
    centre_kw: np.ndarray
    scale_kw: np.ndarray
    mean_kw: np.ndarray

    def sample(self, slot: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw for each slot, by the inverse of the truncated normal's distribution."""
        low, high = self._below(np.stack([self.low_kw, self.high_kw], axis=1)).T
        drawn = ndtri(rng.uniform(low[slot], high[slot])) * self.scale_kw[slot]
        return (self.centre_kw[slot] + drawn).clip(self.low_kw[slot], self.high_kw[slot])

    def chain(self, levels: int) -> Chain:
        """Every level has the same chances of the next."""
        levels_kw, edges_kw = _levels(self.low_kw, self.high_kw, levels)
        mass = np.diff(self._below(edges_kw.clip(self.low_kw[:, None], self.high_kw[:, None])))
        mass = (mass / mass.sum(-1, keepdims=True))[self.after]
        return Chain(levels_kw, np.repeat(mass[:, None, :], levels, axis=1))

    def forecast(self) -> Forecast:
        """A reading says nothing of any later step."""
        gain = np.tile([1.0, 0.0], (len(self.mean_kw), 1))
        return Forecast(self.mean_kw, gain, self.low_kw, self.high_kw)

    def _below(self, power_kw: np.ndarray) -> np.ndarray:
        return ndtr((power_kw - self.centre_kw[:, None]) / self.scale_kw[:, None])


def _summary(days: Days) -> np.ndarray:
    """Mean, spread, least and most, by slot."""
    statistics = np.mean, np.std, np.min, np.max
    return days.by_slot(lambda kw: np.stack([of(kw, axis=0) for of in statistics], axis=1)).T


def _levels(low_kw: np.ndarray, high_kw: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced levels, and the edges of the readings that are nearest to each."""
    levels_kw = np.linspace(low_kw, high_kw, count, axis=1)
    middles_kw = (levels_kw[:, 1:] + levels_kw[:, :-1]) / 2
    return levels_kw, np.pad(middles_kw, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))


def _bisect(
    above: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_above = above(middle)
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return middle
