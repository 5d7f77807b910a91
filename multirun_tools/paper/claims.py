"""The measurements that the paper's claims are judged by, with intervals and the seeds' spread."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from paper.exploring import end_of_training
from ptrl.evaluation.groups import NO_INTERVAL, Group
from ptrl.evaluation.intervals import interval
from ptrl.reporting.style import label
from ptrl.reporting.sweep_tables import note
from ptrl.reporting.words import setting_words

NEAR = 0.01  # of foresight's reward
JUDGED = {"gap": "synthetic", "captured": "field", "reward": "field", "unmet_share": "field"}
SHOWN = (
    *("dg", "policy", "seeds", "training_episodes", "gap", "gap_least", "gap_most"),
    *("captured", "captured_least", "captured_most", "note"),
)
ByModel = dict[str, list[Group]]


def _named(by_model: ByModel, untrained: ByModel) -> Iterator[tuple[str, str, Group]]:
    """Each learner, and after it the same networks before training."""
    for model, groups in by_model.items():
        for group in groups:
            yield model, group.agent, group
            for start in (x for x in untrained.get(model, []) if x.agent == group.agent):
                yield model, f"{group.agent}, untrained", start


def _label(name: str) -> str:
    agent, comma, rest = name.partition(",")
    return label(agent) + comma + rest


def _spread(group: Group) -> dict[str, object]:
    spent = group.runs[0].results.train
    row = {"seeds": len(group.runs), "training_episodes": spent.episodes if spent.updates else 0}
    measures = {test: group.measures(test) for test in set(JUDGED.values())}
    for name, test in JUDGED.items():
        row |= {key: measures[test].get(key) for key in (name, f"{name}_low", f"{name}_high")}
        if len(seeds := group.by_seed(test, name)) > 1:
            row |= {f"{name}_least": seeds.min(), f"{name}_most": seeds.max()}
            row |= {f"{name}_deviation": seeds.std(ddof=1)}
    return row | {"note": note(group, "field", "synthetic")}


def over_seeds(by_model: ByModel, untrained: ByModel) -> pd.DataFrame:
    return pd.DataFrame(
        {"dg": model, "policy": _label(name)} | _spread(group)
        for model, name, group in _named(by_model, untrained)
    )


def by_seed(by_model: ByModel, untrained: ByModel) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {"dg": model, "policy": _label(name), "seed": [x.results.seed for x in group.runs]}
            | {"kept_episode": [run.results.train.kept_episode for run in group.runs]}
            | {measure: group.by_seed(test, measure) for measure, test in JUDGED.items()}
        )
        for model, name, group in _named(by_model, untrained)
    )


def sensitivity(by_key: dict[str, list[Group]]) -> pd.DataFrame:
    return pd.DataFrame(
        _setting(key, group) | {key: group.runs[0].settings[key]} | _spread(group)
        for key, groups in by_key.items()
        for group in groups
    )


def sensitivity_of_learning(by_key: dict[str, list[Group]]) -> pd.DataFrame:
    return pd.DataFrame(
        _setting(key, group) | _convergence(group) | end_of_training(group)
        for key, groups in by_key.items()
        for group in groups
    )


def _setting(key: str, group: Group) -> dict[str, object]:
    return {"setting": setting_words({key: group.runs[0].settings[key]})}


def episodes_to_converge(by_model: ByModel) -> pd.DataFrame:
    return pd.DataFrame(
        {"dg": model, "policy": label(name)} | _convergence(group) | {"note": note(group)}
        for model, name, group in _named(by_model, {})
    )


def while_exploring(by_model: ByModel) -> pd.DataFrame:
    return pd.DataFrame(
        {"dg": model, "policy": label(name)} | row
        for model, name, group in _named(by_model, {})
        if (row := end_of_training(group))
    )


def _convergence(group: Group) -> dict[str, object]:
    """A run has converged at its first validation within NEAR of its best one."""
    firsts, curves = [], [run.curve for run in group.runs]
    for curve in curves:
        near = NEAR * abs((curve["reward"] + curve["regret"]).iloc[0])
        firsts.append(curve["episodes"][curve["reward"] >= curve["reward"].max() - near].min())
    return (
        {"median": int(np.median(firsts)), "least": min(firsts), "most": max(firsts)}
        | {"budget": curve["episodes"].max()}
        | {"captured_untrained": np.mean([curve["captured"].iloc[0] for curve in curves])}
        | {"captured_kept": group.by_seed("validation", "captured").mean()}
        | {"captured_at_the_end": np.mean([curve["captured"].iloc[-1] for curve in curves])}
    )


def relative_leads(by_model: ByModel, untrained: ByModel) -> pd.DataFrame:
    """Reward on held-out real days as a share above a rival's: the paper's form of comparison."""
    named = {(model, name): group for model, name, group in _named(by_model, untrained)}
    rivals = "sac", "ddpg", "mpc_20", "procrastinate", "ptrl_paper, untrained"
    pairs = [((model, "ptrl_paper"), (model, rival)) for model in by_model for rival in rivals]
    pairs += [(("markov", x), ("independent", x)) for x in ("ptrl_paper", "ptrl", "pathwise")]
    pairs += [((model, x), (model, "mpc_20")) for x in ("ptrl", "pathwise") for model in by_model]
    rows = []
    for own, rival in (pair for pair in pairs if pair[0] in named):
        group, other = named[own], named.get(rival)
        if other and group.meets_same_episodes(other, "field"):
            theirs = other.rewards("field")
        elif rival[1] in group.tests["field"].policies.keys() - {group.agent}:
            theirs = group.rewards("field", rival[1])
        else:
            continue
        bootstrap, ours = group.bootstrap("field"), group.rewards("field")
        too_few = any(one and one.too_few_seeds("field") for one in (group, other))
        draws = bootstrap.means(ours) / bootstrap.means(theirs, stream=1) - 1
        low, high = NO_INTERVAL if too_few else interval(draws)
        seeds = ours.mean(1) / theirs.mean() - 1
        rows.append(
            {"policy": f"{_label(own[1])}, {own[0]}", "against": f"{_label(rival[1])}, {rival[0]}"}
            | {"reward_gap": seeds.mean(), "reward_gap_low": low, "reward_gap_high": high}
            | {"reward_gap_least": seeds.min(), "reward_gap_most": seeds.max()}
            | {"note": "too few seeds" * too_few}
        )
    return pd.DataFrame(rows)
