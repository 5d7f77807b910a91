"""Loads' demand curves, estimated step by step from posted prices and the use that answered them.

Each curve is straight between P fixed prices, so use is linear in the demands at those prices, and
recursive least squares fits them. A price is posted before the loads answer, so it cannot depend on
their noise, and the fit has none of the bias that a fit to the meter's sign has.
"""

from dataclasses import dataclass, replace

import numpy as np

from ptrl.model.demand_curves import pieces_of
from ptrl.model.loads import Loads

GUESS_HOURS = 1e-3  # the first guess counts as this much watching at each price
HOURS_A_DAY = 24


@dataclass(frozen=True)
class DemandEstimate:
    """Of K loads in R equal parts of the day. `gram` and `moments` are all that it remembers."""

    prices: np.ndarray  # [P], rising
    guess_kw: np.ndarray  # [R,P,K]
    half_life_hours: float | None  # of watching, after which an answer counts half
    smoothing_hours: float  # the weight against bends that the first guess does not have
    gram: np.ndarray  # [R,P,P]
    moments: np.ndarray  # [R,P,K]

    @classmethod
    def first(
        cls,
        guess: Loads,
        prices: np.ndarray,
        curves_a_day: int,
        half_life_hours: float | None,
        smoothing_hours: float,
    ) -> "DemandEstimate":
        """The estimate before any answer, which gives the guess's demand at each price."""
        guess_kw = mean_demand_kw(guess, prices, curves_a_day)
        gram = np.zeros((curves_a_day, len(prices), len(prices)))
        return cls(prices, guess_kw, half_life_hours, smoothing_hours, gram, 0 * guess_kw)

    def after(
        self, share_of_day: float, price: float, used_kw: np.ndarray, hours: float
    ) -> "DemandEstimate":
        """With one more answer: the loads used this much, [K], while the price stood.

        With φ the price's weights on its two nearest knots, and λ the share that is kept,
        gram ← λ·gram + hours·φφᵀ and moments ← λ·moments + hours·φ·used_kwᵀ.
        """
        kept = 0.5 ** (hours / self.half_life_hours) if self.half_life_hours else 1.0
        gram = kept * self.gram
        moments = kept * self.moments
        knots = np.arange(len(self.prices))
        near = (1 - abs(np.interp(price, self.prices, knots) - knots)).clip(min=0)
        part = int(share_of_day * len(gram) + 1e-9)  # a part's first step is its own
        gram[part] += hours * np.outer(near, near)
        moments[part] += hours * np.outer(near, used_kw)
        return replace(self, gram=gram, moments=moments)

    def demand_kw(self) -> np.ndarray:
        """At each price, [R,P,K]. It never rises with the price, so the utility is concave.

        The fit solves (gram + prior)·fit = moments + prior·guess, where the prior weighs against
        bends and, slightly, against any change from the guess.
        """
        identity = np.eye(len(self.prices))
        bends = np.diff(identity, 2, axis=0)
        prior = self.smoothing_hours * bends.T @ bends + GUESS_HOURS * identity
        fit_kw = np.linalg.solve(self.gram + prior, self.moments + prior @ self.guess_kw)
        below_kw = np.minimum.accumulate(fit_kw, axis=1)
        above_kw = np.maximum.accumulate(fit_kw[:, ::-1], axis=1)[:, ::-1]
        return ((below_kw + above_kw) / 2).clip(min=0)

    def loads(self, steps_per_day: int) -> Loads:
        """No price above the highest is ever posted, so where a load turns off is arbitrary."""
        price = np.append(2 * self.prices[-1] - self.prices[0], self.prices[::-1])
        tables = [
            pieces_of([np.column_stack([np.append(0, kw[::-1]), price]) for kw in parts_kw])
            for parts_kw in self.demand_kw().transpose(2, 0, 1)
        ]
        return Loads.of(tables, steps_per_day)


def mean_demand_kw(loads: Loads, prices: np.ndarray, parts: int = 1) -> np.ndarray:
    """What loads use at each price, as a mean over each part of the day, [parts,P,K]."""
    slot = np.arange(HOURS_A_DAY) * len(loads.slope) // HOURS_A_DAY
    hourly_kw = loads.at(slot).demand_kw(prices[:, None].repeat(HOURS_A_DAY, axis=1))
    return hourly_kw.reshape(len(prices), parts, -1, loads.count).mean(2).swapaxes(0, 1)
