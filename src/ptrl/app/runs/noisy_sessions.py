"""Sessions in which noisy loads answer a posted price: in turn to learn, side by side to score."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ptrl.app.runs.scoring import Rollout
from ptrl.control.estimation import DemandEstimate
from ptrl.control.posting import EstimatingPrices, PostedPrices
from ptrl.control.rules import OnArrival
from ptrl.data.split import SPLITS
from ptrl.evaluation.measures import episode_totals
from ptrl.evaluation.scores import Scores
from ptrl.model.loads import Loads
from ptrl.model.trajectory import simulate
from ptrl.model.types import Episodes, Policy
from ptrl.planning.planners import foresight
from ptrl.scenario.scenario import Scenario

Controller = tuple[Policy, Loads]  # and what it believes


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
        episodes = truth.episodes(split, count, seed=seed)
        rng = np.random.default_rng([seed, SPLITS.index(split), 2])
        noise_kw = rng.normal(0, spread_kw, (*episodes.slot.shape, truth.site.loads.count))
        reading_kw = episodes.generation_kw
        billed_kw = reading_kw - noise_kw.sum(-1)
        return cls(
            truth, replace(episodes, generation_kw=billed_kw, reading_kw=reading_kw), noise_kw
        )

    def learn(
        self, policy: Policy, estimate: DemandEstimate, rows: range
    ) -> tuple[list[DemandEstimate], list[float]]:
        """The estimate before these sessions and after each, and every price that was posted."""
        site, estimates, posted = self.truth.site, [estimate], list[float]()
        for row in rows:
            believed, one = estimates[-1].loads(site.steps_per_day), slice(row, row + 1)
            learner = EstimatingPrices(policy, believed, self.noise_kw[one], estimates[-1], posted)
            simulate(learner, site, self.episodes[one])
            estimates.append(learner.estimate)
        return estimates, posted

    def score(
        self,
        controllers: Mapping[str, Controller],
        on_rollout: Callable[[Rollout], None] = lambda rollout: None,
    ) -> Scores:
        """With their beliefs fixed, and beside foresight and on_arrival."""
        rollouts = [*self._baselines]
        for name, (policy, believed) in controllers.items():
            rollouts.append(self._rollout(name, PostedPrices(policy, believed, self.noise_kw)))
        for rollout in rollouts:
            on_rollout(rollout)
        return Scores({rollout.policy: rollout.totals for rollout in rollouts})

    @cached_property
    def _baselines(self) -> list[Rollout]:
        site = self.truth.site
        return [
            self._rollout("foresight", foresight(site, self.episodes)),
            self._rollout("on_arrival", PostedPrices(OnArrival(), site.loads, self.noise_kw)),
        ]

    def _rollout(self, name: str, policy: Policy) -> Rollout:
        site, episodes = self.truth.site, self.episodes
        run = simulate(policy, site, episodes)
        totals = episode_totals(run, site, episodes, self.truth.climatology.price)
        return Rollout(name, 0, episodes, run, totals)
