"""Running policies on fixed episodes, beside perfect foresight and charge-on-arrival."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ptrl.app.config.schema import Config
from ptrl.control.rules import OnArrival
from ptrl.errors import TooLargeError, check_number
from ptrl.evaluation.measures import episode_totals
from ptrl.evaluation.scores import Scores
from ptrl.model.trajectory import Trajectory, simulate
from ptrl.model.types import Episodes, Policy
from ptrl.planning.planners import foresight
from ptrl.scenario.scenario import MOST_EPISODES, Scenario

log = logging.getLogger(__name__)

BATCH_EPISODES = 10_000  # simulated at once; this, and not a test's size, sets the memory needed


@dataclass(frozen=True)
class Rollout:
    """One policy on one batch of episodes."""

    policy: str
    first_episode: int  # the batch's place in its test set
    episodes: Episodes
    trajectory: Trajectory
    totals: pd.DataFrame


@dataclass(frozen=True)
class TestSet:
    """Fixed episodes of one split. Every policy meets the same ones."""

    scenario: Scenario
    split: str
    count: int
    seed: int
    synthetic: bool = False
    delayed: bool = False

    def __post_init__(self) -> None:
        check_number("episodes", self.count, least=1, most=MOST_EPISODES, whole=True)

    @cached_property
    def first_batch(self) -> Episodes:
        return self._batch(0)

    def score(
        self,
        policies: Mapping[str, Policy],
        optional: Collection[str] = (),
        on_rollout: Callable[[Rollout], None] = lambda rollout: None,
    ) -> Scores:
        """Those of foresight and on_arrival too."""

        def watched() -> Iterator[Rollout]:
            everyone = {"foresight": None, "on_arrival": OnArrival(), **policies}
            for rollout in self.roll_out(everyone, optional):
                on_rollout(rollout)
                yield rollout

        totals = totals_of(watched())
        return Scores({name: table for name, table in totals.items() if len(table) == self.count})

    def roll_out(
        self, policies: Mapping[str, Policy | None], optional: Collection[str] = ()
    ) -> Iterator[Rollout]:
        """None stands for foresight. An `optional` policy that proves too large is left out."""
        remaining = dict(policies)
        for first in range(0, self.count, BATCH_EPISODES):
            episodes = self._batch(first) if first else self.first_batch
            for name, policy in list(remaining.items()):
                try:
                    yield self._rollout(name, policy, first, episodes)
                except TooLargeError as error:
                    if name not in optional:
                        raise
                    log.warning("Going on without %s. %s", name, error)
                    del remaining[name]

    def _rollout(self, name: str, policy: Policy | None, first: int, episodes: Episodes) -> Rollout:
        site, started = self.scenario.site, time.perf_counter()
        policy = foresight(site, episodes) if policy is None else policy
        planning_seconds = time.perf_counter() - started
        run = simulate(policy, site, episodes)
        run = replace(run, deciding_seconds=run.deciding_seconds + planning_seconds)
        totals = episode_totals(run, site, episodes, self.scenario.climatology.price)
        totals["episode"] += first
        return Rollout(name, first, episodes, run, totals)

    def _batch(self, first: int) -> Episodes:
        return self.scenario.episodes(
            self.split,
            min(BATCH_EPISODES, self.count - first),
            seed=self.seed + (first << 64),  # past any seed that a user can give
            synthetic=self.synthetic,
            delayed=self.delayed,
        )


@dataclass(frozen=True)
class Validation:
    """Scores the points of a learning curve. The yardsticks are run once."""

    episodes: TestSet

    @cached_property
    def _baselines(self) -> Scores:
        return self.episodes.score({})

    def __call__(self, policy: Policy) -> dict[str, float]:
        own = totals_of(self.episodes.roll_out({"candidate": policy}))
        return Scores(self._baselines.totals | own).curve_point("candidate")


def validation_of(config: Config, scenario: Scenario) -> Validation:
    return Validation(TestSet(scenario, "validation", config.validation.episodes, config.test.seed))


def totals_of(rollouts: Iterable[Rollout]) -> dict[str, pd.DataFrame]:
    """By policy, a row for each episode."""
    batches = defaultdict(list)
    for rollout in rollouts:
        batches[rollout.policy].append(rollout.totals)
    return {name: pd.concat(batches.pop(name), ignore_index=True) for name in list(batches)}
