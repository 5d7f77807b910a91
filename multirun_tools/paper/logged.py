"""The runs that are logged, set against those that were planned."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from ptrl.app.config.presets import CONF
from ptrl.app.runs.gather import gather
from ptrl.errors import InputError
from ptrl.evaluation.groups import Group
from ptrl.tracking.query import stored_runs
from ptrl.tracking.store import Store


class Plan(NamedTuple):
    experiment: str  # in MLflow
    seeds: int
    episodes: int | None


class Logged(NamedTuple):
    groups: list[Group]
    missing: list[tuple[str, str]]  # what, and why
    problems: pd.DataFrame


def logged(name: str, plan: Plan) -> Logged:
    """One group for each point of the overlay paper_NAME, and for each point that was added."""
    try:
        gathered = gather(Store.default(), plan.experiment)
    except InputError:
        return Logged([], [(plan.experiment, "no runs")], pd.DataFrame())
    swept = _swept(name)
    fullest: dict[str, Group] = {}
    for group in sorted(gathered.groups, key=lambda group: (_budget(group), len(group.runs))):
        # Runs of other code are never averaged. Among equals, the newest comes last.
        fullest[_text({key: group.runs[0].settings.get(key) for key in swept})] = group
    groups, missing = [], []
    for values in itertools.product(*swept.values()):
        point = _text(dict(zip(swept, values, strict=True)))
        if group := fullest.pop(point, None):
            groups.append(group)
        if why := _shortfall(group, plan):
            missing.append((f"{plan.experiment} {point}", why))
    problems = gathered.problems[["run", "status", "cause"]].assign(experiment=plan.experiment)
    return Logged([*groups, *fullest.values()], missing, problems)


def policy_folders(experiment: str, groups: list[Group], scratch: Path) -> dict[str, Path]:
    """By run_id, from the store: the runs' own folders may be anywhere."""
    wanted = {run.results.run_id for group in groups for run in group.runs}
    return {
        run.tags["ptrl.run_id"]: run.folder(("policy",), scratch) / "policy"
        for run in (stored_runs(Store.default(), experiment) if wanted else [])
        if run.status == "FINISHED" and run.tags.get("ptrl.run_id") in wanted
    }


def _swept(name: str) -> dict[str, list[Any]]:
    params = OmegaConf.load(CONF / f"experiment/paper_{name}.yaml").hydra.sweeper.params
    lines = [f"{key}={values}" for key, values in params.items() if key != "seed"]
    overrides = OverridesParser.create().parse_overrides(lines)
    return {one.key_or_group: list(one.sweep_iterator()) for one in overrides}


def _text(point: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}".replace(" ", "") for key, value in point.items())


def _budget(group: Group) -> int:
    return group.runs[0].settings["train.episodes"]


def _shortfall(group: Group | None, plan: Plan) -> str:
    if group is None:
        return "no finished run"
    short = [f"{len(group.runs)} of {plan.seeds} seeds"] * (len(group.runs) < plan.seeds)
    if plan.episodes and _budget(group) < plan.episodes:
        short.append(f"{_budget(group):,} of {plan.episodes:,} episodes")
    return ", ".join(short)
