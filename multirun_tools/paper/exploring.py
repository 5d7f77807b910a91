"""The paper's own measure of learning: the reward at the end of training, exploration included."""

from functools import cache

import numpy as np

import ptrl
from ptrl.evaluation.groups import Group
from ptrl.learning.sources import PLAYED_BLOCK_ROUNDS as BLOCK_ROUNDS
from ptrl.model.trajectory import simulate

WINDOW = 200  # episodes, as in the paper's moving average


def end_of_training(group: Group) -> dict[str, float]:
    """Each seed is set against the optimum on the very episodes that it played.

    The paper's deviation across seeds also holds the luck of their episodes, so the optimum's own
    deviation on them stands beside it.
    """
    settings, played = group.runs[0].settings, len(group.runs[0].training_rewards)
    if played < WINDOW or settings["hparams.episodes_per_round"] != 1:
        return {}
    own = np.array([run.training_rewards[-WINDOW:].mean() for run in group.runs])
    best = np.array(
        [optimal_rewards(settings["dg"], run.results.seed, played).mean() for run in group.runs]
    )
    gaps = 1 - own / best
    row = {"exploring_gap": gaps.mean()}
    if len(gaps) > 1:
        row |= {"exploring_gap_least": gaps.min(), "exploring_gap_most": gaps.max()}
        row |= {"deviation_over_seeds": own.std(ddof=1) / abs(own.mean())}
        row |= {"optimum's_deviation": best.std(ddof=1) / best.mean()}
    return row


@cache
def optimal_rewards(model: str, seed: int, played: int) -> np.ndarray:
    """On the last WINDOW of a seed's training episodes, which are the same for every agent."""
    scenario, optimal = fitted_optimum(model)
    data = ptrl.ReplayDataModule(ptrl.Task(scenario), ptrl.Training(played, seed, dict))
    first, skipped = divmod(played - WINDOW, BLOCK_ROUNDS)
    numbers = range(first, -(-played // BLOCK_ROUNDS))
    blocks = (data.source.played_block(data, number) for number in numbers)
    rewards = [simulate(optimal, scenario.site, block).reward for block in blocks]
    return np.concatenate(rewards)[skipped:][:WINDOW]


@cache
def fitted_optimum(model: str) -> tuple[ptrl.Scenario, object]:
    scenario = ptrl.build_scenario(f"dg={model}")
    return scenario, ptrl.Optimal().fit(scenario)
