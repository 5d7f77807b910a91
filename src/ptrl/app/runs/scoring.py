"""The one scorer: policies on fixed episodes, beside perfect foresight and charge-on-arrival."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ptrl.app.runs.simulation import simulate_foresight, simulate_policy
from ptrl.control.rules import OnArrival
from ptrl.errors import TooLargeError
from ptrl.evaluation.measures import episode_totals, with_meter_totals
from ptrl.evaluation.periods import period_totals
from ptrl.evaluation.scores import Scores
from ptrl.model.policy import Policy
from ptrl.model.trajectory import Trajectory
from ptrl.scenario.batch import Batch, EpisodeSet

log = logging.getLogger(__name__)

FORESIGHT = None  # in place of a policy: it is planned anew for each batch, which it sees whole


@dataclass(frozen=True)
class Rollout:
    """One policy on one batch. The last two tables are those of a supplier's bill, if any."""

    policy: str
    batch: Batch
    trajectory: Trajectory
    totals: pd.DataFrame  # a row for each episode
    periods: pd.DataFrame | None = None  # for each episode and week, and each episode and month
    bills: pd.DataFrame | None = None  # for each episode and month


def score(
    episodes: EpisodeSet,
    policies: Mapping[str, Policy],
    optional: Collection[str] = (),
    on_rollout: Callable[[Rollout], None] = lambda rollout: None,
) -> Scores:
    """Those of foresight and on_arrival too. An `optional` policy may prove too large, and go."""

    def watched() -> Iterator[Rollout]:
        everyone = {"foresight": FORESIGHT, "on_arrival": OnArrival(), **policies}
        for rollout in roll_out(episodes, everyone, optional):
            on_rollout(rollout)
            yield rollout

    return scores_of(watched())


def roll_out(
    episodes: EpisodeSet, policies: Mapping[str, Policy | None], optional: Collection[str] = ()
) -> Iterator[Rollout]:
    """These policies alone, batch by batch."""
    remaining = dict(policies)
    for batch in episodes:
        for name, policy in list(remaining.items()):
            try:
                yield _rollout(name, policy, batch)
            except TooLargeError as error:
                if name not in optional:
                    raise
                log.warning("Going on without %s. %s", name, error)
                del remaining[name]


def _rollout(name: str, policy: Policy | None, batch: Batch) -> Rollout:
    site = batch.site
    episodes = batch.episodes
    if policy is None:
        run = simulate_foresight(site, episodes)
    else:
        run = simulate_policy(name, batch.actuated(policy), site, episodes)
    run, bills = batch.billed(run)
    totals = episode_totals(run, site, episodes, batch.mean_price)
    totals["episode"] += batch.first_episode
    if not batch.metered:
        return Rollout(name, batch, run, totals)
    totals = with_meter_totals(totals, run, site, episodes, batch.metered)
    totals["site"] = [account.name for account in batch.accounts]
    periods = period_totals(run, site, episodes, batch.metered)
    periods["episode"] += batch.first_episode
    return Rollout(name, batch, run, totals, periods, bills)


def scores_of(rollouts: Iterable[Rollout]) -> Scores:
    """Joins each policy's batches, and keeps only the policies that met every one."""
    totals = defaultdict(list)
    periods = defaultdict(list)
    for rollout in rollouts:
        totals[rollout.policy].append(rollout.totals)
        if rollout.periods is not None:
            periods[rollout.policy].append(rollout.periods)
    batches = max(map(len, totals.values()))

    def joined(parts: dict[str, list[pd.DataFrame]]) -> dict[str, pd.DataFrame]:
        whole = [name for name in parts if len(parts[name]) == batches]
        return {name: pd.concat(parts.pop(name), ignore_index=True) for name in whole}

    return Scores(joined(totals), joined(periods))


@dataclass(frozen=True)
class Validation:
    """Scores the points of a learning curve. The baselines are run once."""

    episodes: EpisodeSet | None  # None if the test takes every day; a point is then empty

    @cached_property
    def _baselines(self) -> Scores:
        assert self.episodes is not None
        return score(self.episodes, {})

    def __call__(self, policy: Policy) -> dict[str, float]:
        if self.episodes is None:
            return {}
        own = scores_of(roll_out(self.episodes, {"validation": policy}))
        return replace(own, totals=self._baselines.totals | own.totals).curve_point("validation")
