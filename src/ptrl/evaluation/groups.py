"""Runs gathered into groups that differ only by seed, and the measures over each group's seeds."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ptrl.evaluation.intervals import Bootstrap, interval, intervals_of
from ptrl.evaluation.periods import PeriodBootstrap
from ptrl.evaluation.results import Results, TestResult

STILL_RISING = 0.03  # of the possible saving, gained in about the last half of training
LEAST_SEEDS = 3  # for an interval over seeds: with two, Student's t is 12.7
PAST_FORESIGHT = 0.05  # of the possible saving: the most by which that interval may overshoot
NO_INTERVAL = math.nan, math.nan


@dataclass(frozen=True)
class Run:
    settings: dict[str, Any]  # flat: all that can change a result, but for the seed
    results: Results
    episodes: pd.DataFrame  # totals by test, policy and episode; empty without a test
    curve: pd.DataFrame  # empty for an agent that does not learn
    training_rewards: np.ndarray
    periods: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a continuous test
    overrides: dict[str, Any] = field(default_factory=dict)  # swept keys that are no setting

    @property
    def kept_untrained(self) -> bool:
        """Whether it made updates, and kept a checkpoint from before the first."""
        if not self.results.train.updates:
            return False
        if (kept := self.results.train.kept_episode) is None:  # version 0.1 kept the curve's best
            return bool(self.curve["updates"][self.curve["reward"].idxmax()] == 0)
        return not self.curve["updates"][self.curve["episodes"] <= kept].any()

    def totals(self, test: str, policy: str) -> pd.DataFrame:
        return _rows(self.episodes, test, policy)

    def periods_of(self, test: str, policy: str) -> pd.DataFrame:
        return _rows(self.periods, test, policy)


def _rows(table: pd.DataFrame, test: str, policy: str) -> pd.DataFrame:
    return table[(table["test"] == test) & (table["policy"] == policy)]


@dataclass(frozen=True)
class Group:
    runs: list[Run]
    varying: dict[str, Any]  # the settings that tell it from the others
    swept: dict[str, Any] = field(default_factory=dict)  # these too, whether or not they do
    _draws: dict[tuple, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def agent(self) -> str:
        return self.runs[0].results.agent

    @property
    def tests(self) -> dict[str, TestResult]:
        return self.runs[0].results.tests

    @property
    def is_continuous(self) -> bool:
        return self.runs[0].results.span is not None

    @property
    def leaves_cars_short(self) -> bool:
        spans = (run.results.span for run in self.runs)
        return any(span and self.agent in span.leave_cars_short for span in spans)

    def meets_same_episodes(self, other: "Group", test: str) -> bool:
        """Whatever code ran them. Charging on arrival earns the same in each episode if so."""
        if self.runs[0].results.scenario_id != other.runs[0].results.scenario_id:
            return False
        if test == "validation":  # its episodes are not stored, but foresight's mean reward is
            own, others = (
                scores["reward"] + scores["regret"]
                for scores in (group.runs[0].results.validation for group in (self, other))
            )
            return math.isclose(own, others, rel_tol=1e-5)
        ours, theirs = self.rewards(test, "on_arrival"), other.rewards(test, "on_arrival")
        return ours.shape == theirs.shape and np.allclose(ours, theirs)

    def too_few_seeds(self, test: str) -> bool:
        """Whether its seeds differ, and are too few for an interval that would mean something."""
        if len(set(self.by_seed(test, "reward"))) == 1:
            return False
        if (seeds := len(self.runs)) < LEAST_SEEDS:
            return True
        captured = self.by_seed(test, "captured")
        high = captured.mean() + stdtrit(seeds - 1, 0.975) * captured.std(ddof=1) / seeds**0.5
        return bool(high > max(1, captured.max()) + PAST_FORESIGHT)

    def by_seed(self, test: str, measure: str) -> np.ndarray:
        """Of the agent; NaN where it was not measured."""
        if test == "validation":
            return np.array([run.results.validation.get(measure) for run in self.runs], dtype=float)
        rows = (run.results.tests[test].policies[self.agent] for run in self.runs)
        return np.array([row.measures.get(measure) for row in rows], dtype=float)

    def rewards(self, test: str, policy: str | None = None) -> np.ndarray:
        """By seed and episode. An untrained peer has one row, since it is the same for all."""
        runs = self.runs if policy is None else self.runs[:1]
        return np.stack([run.totals(test, policy or self.agent)["reward"] for run in runs])

    def period_rewards(self, test: str, policy: str | None = None) -> np.ndarray:
        """As `rewards`, by seed and by a continuous site's week or month."""
        runs = self.runs if policy is None else self.runs[:1]
        return np.stack([run.periods_of(test, policy or self.agent)["reward"] for run in runs])

    def bootstrap(self, test: str) -> Bootstrap:
        return Bootstrap.over(self.runs[0].totals(test, "foresight"))

    def resampled(self, test: str, policy: str | None = None, stream: int = 0) -> np.ndarray:
        """Mean rewards. The draws are the same for every policy and group on the same days."""
        if (key := (test, policy, stream)) not in self._draws:
            if self.is_continuous:
                bootstrap = PeriodBootstrap.over(self.runs[0].periods_of(test, "foresight"))
                self._draws[key] = bootstrap.means(self.period_rewards(test, policy), stream)
            else:
                self._draws[key] = self.bootstrap(test).means(self.rewards(test, policy), stream)
        return self._draws[key]

    def measures(self, test: str, policy: str | None = None) -> dict[str, float]:
        """Means over seeds, the worst seed, and 95% intervals over days and seeds."""
        runs, name = self.runs if policy is None else self.runs[:1], policy or self.agent
        by_seed = pd.DataFrame(
            [run.results.tests[test].policies[name].measures for run in runs], dtype=float
        )
        seconds = [run.results.seconds_per_decision[test][name] for run in runs]
        row = by_seed.mean().to_dict() | {
            "reward_worst": by_seed["reward"].min(),
            "captured_worst": by_seed["captured"].min(),
            "gap_worst": by_seed["gap"].max(),
            "seconds_per_decision": float(np.median(seconds)),
        }
        peers = self.tests[test].policies
        baselines = [name for name in ("foresight", "on_arrival", "optimal") if name in peers]
        base: dict[str, np.ndarray] = {name: self.resampled(test, name) for name in baselines}
        own, saves = self.resampled(test, policy), np.isfinite(row["captured"])
        too_few = policy is None and self.too_few_seeds(test)
        for measure, ends in intervals_of(own, base, saves).items():
            row[f"{measure}_low"], row[f"{measure}_high"] = NO_INTERVAL if too_few else ends
        return row

    def lead_over(self, other: "Group", test: str) -> tuple[float, float, float]:
        """The difference in mean reward, paired by episode, and its interval."""
        lead = float(self.rewards(test).mean() - other.rewards(test).mean())
        if self.too_few_seeds(test) or other.too_few_seeds(test):
            return lead, *NO_INTERVAL
        return lead, *interval(self.resampled(test) - other.resampled(test, stream=1))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Every seed's learning curve. Seeds are validated at the same episodes."""
        return pd.concat(run.curve for run in self.runs)

    @property
    def still_rising(self) -> bool:
        """Whether the mean validation curve had yet to level off when training ended."""
        if "captured" not in self.curves:
            return False
        mean = self.curves.groupby("episodes")["captured"].mean()
        late, end = mean[mean.index >= 0.4 * mean.index[-1]].to_numpy(), len(mean) > 3
        halves = np.array_split(late, 2)
        return bool(end and len(late) > 1 and halves[1].mean() - halves[0].mean() > STILL_RISING)


def groups_of(runs: Iterable[Run], swept: Iterable[str] = ()) -> list[Group]:
    """Runs are averaged only if their config, data and code are the same. Repeats count once."""
    alike: dict[str, dict[int, Run]] = {}
    values: dict[str, dict[str, Any]] = {}
    for run in runs:
        alike.setdefault(name := json.dumps(run.settings, sort_keys=True), {})
        alike[name][run.results.seed] = run
        values[name] = values.get(name, {}) | run.overrides | run.settings
    swept = list(swept)
    keys = telling_keys(list(values.values()), swept)
    return [
        Group(
            [by_seed[seed] for seed in sorted(by_seed)],
            {key: own[key] for key in keys if key in own},
            {key: own.get(key) for key in (*swept, *keys)},
        )
        for by_seed, own in zip(alike.values(), values.values(), strict=True)
    ]


def telling_keys(settings: list[dict[str, Any]], swept: list[str]) -> list[str]:
    """Few keys that tell all groups apart. One that follows from another counts only if swept."""
    last = ("data_hash", "scenario_id", "code_hash")
    names = sorted({key for one in settings for key in one}, key=lambda k: (k.count("."), k))
    ordered = ["agent", "dg", *swept, *(key for key in names if key not in last), *last]
    keys: list[str] = []

    def kinds(chosen: list[str]) -> int:
        return len({repr([one.get(key) for key in chosen]) for one in settings})

    for key in dict.fromkeys(ordered):
        if kinds([*keys, key]) > kinds(keys) or (key in swept and kinds([key]) > 1):
            keys.append(key)
    return keys


def is_number(value: object) -> TypeGuard[float]:
    return type(value) in (int, float)


def classes_of(groups: list[Group], same: Callable[[Group, Group], bool]) -> list[list[Group]]:
    """Those that are the same, together, in the order of their settings' numbers."""
    classes: list[list[Group]] = []
    for group in in_order(groups):
        if alike := next((one for one in classes if same(one[0], group)), None):
            alike.append(group)
        else:
            classes.append([group])
    return classes


def in_order(groups: list[Group]) -> list[Group]:
    """By each setting in turn, the agent last: numbers rising, and the rest as they came."""
    keys = sorted(dict.fromkeys(key for one in groups for key in one.varying), key="agent".__eq__)
    seen = {key: [group.varying.get(key) for group in groups] for key in keys}

    def place(group: Group) -> list[tuple[bool, float]]:
        values = ((key, group.varying.get(key)) for key in keys)
        return [(False, x) if is_number(x) else (True, seen[key].index(x)) for key, x in values]

    return sorted(groups, key=place)


def scenarios_of(groups: list[Group], test: str) -> list[list[Group]]:
    """The groups that have this test, or "validation", by the episodes that they met."""
    scored = [
        group
        for group in groups
        if test in group.tests or (test == "validation" and group.runs[0].results.validation)
    ]
    return classes_of(scored, lambda one, other: one.meets_same_episodes(other, test))
