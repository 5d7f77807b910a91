"""Running policies over whole spans, and billing them as the supplier would."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ptrl.app.runs.simulation import simulate_foresight, simulate_policy
from ptrl.control.rules import OnArrival
from ptrl.evaluation.periods import period_totals
from ptrl.evaluation.scores import Scores
from ptrl.evaluation.span_scores import SpanScores, site_totals
from ptrl.model.site import Site
from ptrl.model.trajectory import Trajectory
from ptrl.model.types import Policy
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.dates import first_days
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.bill import bill


@dataclass(frozen=True)
class SpanRollout:
    """One policy at every site. The trajectory's payments are the true bill's."""

    policy: str
    trajectory: Trajectory
    totals: pd.DataFrame
    periods: pd.DataFrame
    bills: pd.DataFrame  # a row for each site and month


@dataclass(frozen=True)
class Spans:
    """The sites of one split, each over all its days. Every policy meets the same ones."""

    site: Site
    timeline: Timeline

    def score(
        self,
        policies: Mapping[str, Policy],
        on_rollout: Callable[[SpanRollout], None] = lambda rollout: None,
    ) -> SpanScores:
        """Those of foresight and on_arrival too."""

        def watched() -> Iterator[SpanRollout]:
            for name, policy in {"foresight": None, "on_arrival": OnArrival(), **policies}.items():
                on_rollout(rollout := self.roll_out(name, policy))
                yield rollout

        return scores_of(watched())

    def roll_out(self, name: str, policy: Policy | None) -> SpanRollout:
        """None stands for foresight."""
        site, timeline, episodes = self.site, self.timeline, self.timeline.episodes
        run = (
            simulate_policy(name, policy, site, episodes)
            if policy is not None
            else simulate_foresight(site, episodes)
        )

        sites = list(zip(timeline.records, timeline.kept, strict=True))
        bills = [
            bill(
                record.tariff, record.times[kept], site.step_minutes, run.grid_kw[run.episode == n]
            )
            for n, (record, kept) in enumerate(sites)
        ]
        run = replace(run, payment=np.concatenate([one.payment for one in bills]))
        names = [record.name for record in timeline.records]
        months = pd.concat([one.months for one in bills], keys=names, names=["site"])
        held_out = timeline.kept & (False if timeline.held_out is None else timeline.held_out)
        periods = period_totals(
            run, episodes, site, timeline.dates[timeline.kept], held_out[timeline.kept]
        )
        totals = site_totals(run, site, episodes).assign(site=names)
        return SpanRollout(name, run, totals, periods, months.reset_index("site"))


def scores_of(rollouts: Iterable[SpanRollout]) -> SpanScores:
    totals, periods = {}, {}
    for one in rollouts:
        totals[one.policy], periods[one.policy] = one.totals, one.periods
    return SpanScores(totals, periods)


@dataclass(frozen=True)
class SpanValidation:
    """Scores the points of a learning curve. The yardsticks are run once."""

    scenario: ContinuousScenario
    days: int | None = None

    @cached_property
    def _spans(self) -> Spans:
        timeline = self.scenario.timeline("validation")
        return Spans(self.scenario.site, first_days(timeline, self.days) if self.days else timeline)

    @cached_property
    def _baselines(self) -> Scores:
        return self._spans.score({})

    def __call__(self, policy: Policy) -> dict[str, float]:
        """Empty if the test takes every day."""
        if "validation" not in self.scenario.timelines:
            return {}
        own = {"candidate": self._spans.roll_out("validation", policy).totals}
        return Scores(self._baselines.totals | own).curve_point("candidate")
