"""Sessions in which noisy loads answer a posted price: in turn to learn, side by side to score."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ptrl.control.estimation import DemandEstimate
from ptrl.control.posting import POSTED, Estimating, PostedPrices
from ptrl.data.split import SPLITS
from ptrl.model.episodes import Episodes
from ptrl.model.loads import Loads
from ptrl.model.policy import Policy
from ptrl.model.trajectory import simulate
from ptrl.scenario.batch import Batch
from ptrl.scenario.scenario import Scenario

NOISE_STREAM = 2  # of a split's seed; its episodes are drawn from stream 1


def with_loads(scenario: Scenario, loads: Loads) -> Scenario:
    """The same household and days, with other utilities."""
    return replace(scenario, site=replace(scenario.site, loads=loads))


@dataclass(frozen=True)
class NoisySessions:
    """Every controller meets the same noise. Foresight knows it, and the true utilities."""

    truth: Scenario
    episodes: Episodes  # the noise is billed as inflexible load, and is not in the reading
    noise_kw: np.ndarray  # [B,T,K]

    @classmethod
    def draw(
        cls, truth: Scenario, split: str, count: int, seed: int, spread_kw: float
    ) -> "NoisySessions":
        """The split's fixed episodes, with Gaussian noise on each load in each step."""
        episodes = truth.episodes(split, count, seed=seed)
        rng = np.random.default_rng([seed, SPLITS.index(split), NOISE_STREAM])
        noise_kw = rng.normal(0, spread_kw, (*episodes.slot.shape, truth.site.loads.count))
        reading_kw = episodes.generation_kw
        billed_kw = reading_kw - noise_kw.sum(-1)
        noisy = replace(episodes, generation_kw=billed_kw, reading_kw=reading_kw)
        return cls(truth, noisy, noise_kw)

    def batch(self) -> Batch:
        """For the scorer. A policy in it reaches the loads only by the price that it posts."""
        posting = partial(PostedPrices, noise_kw=self.noise_kw)
        return Batch(self.truth.site, self.episodes, self.truth.price_scale, actuated=posting)

    def learn(
        self, policy: Policy, estimate: DemandEstimate, rows: range
    ) -> tuple[list[DemandEstimate], list[float]]:
        """The estimate before these sessions and after each, and every price that was posted."""
        estimates = [estimate]
        posted: list[float] = []
        for row in rows:
            one = slice(row, row + 1)
            controller = Estimating(policy, estimates[-1])
            site_policy = PostedPrices(controller, self.noise_kw[one])
            run = simulate(site_policy, self.truth.site, self.episodes[one])
            estimates.append(controller.estimate_in(run.memory))
            posted += run.memory[POSTED][0, run.step].tolist()
        return estimates, posted
