"""On a site that never resets, each learner corrects a biased forecast."""

import runpy
from functools import cache

import pytest
import torch
from app.small import ROOT

import ptrl
from ptrl.learning.training import Hparams
from ptrl.model.trajectory import simulate

SMALL = {"hidden_sizes": [16], "temperature": 1e-4, "output_scale": 0.02}
SHORT_STEPS = {"update_hours": 3, "episodes_per_round": 8, "updates_per_step": 0.06, "noise": 0.03}
PATHWISE = Hparams(actor_lr=0.03, batch_size=16, **SMALL)
DUAL = Hparams(actor_lr=0.015, critic_lr=0.02, tau=0.5, batch_size=64, **SMALL, **SHORT_STEPS)
LEARNERS = {
    "pathwise": (ptrl.Pathwise, 160, PATHWISE),
    "ptrl": (ptrl.DualHeuristic, 32, DUAL),
}
MARGIN = 0.25  # of the untrained regret


class Flipped(ptrl.Actor):
    """Meets every gradient with its sign flipped."""

    def __init__(self, task, training):
        super().__init__(task, training)
        for weight in self.parameters():
            weight.register_hook(torch.neg)


@pytest.fixture(scope="module")
def regret_removed(overcast):
    """The share of its regret on the validation days that a learner has shed by its last update."""

    @cache
    def foresight(demand_price):
        scores = ptrl.evaluate(overcast(demand_price), ptrl.NoControl(), split="validation")
        return scores.loc["foresight", "reward"]

    def share(agent, episodes, hparams, demand_price, seed=0):
        scenario = overcast(demand_price)

        def validate(policy):
            run = simulate(policy, scenario.site, scenario.episodes("validation"))
            return {"reward": run.reward.item()}

        training = ptrl.Training(episodes, seed, validate, hparams, validations=1)
        agent.fit(scenario, training)
        untrained, trained = (point["reward"] for point in training.curve)
        return (trained - untrained) / (foresight(demand_price) - untrained)

    return share


@pytest.mark.parametrize("demand_price", [0, 2])
@pytest.mark.parametrize("name", LEARNERS)
def test_a_learner_beats_its_untrained_start(regret_removed, name, demand_price):
    agent, *budget = LEARNERS[name]
    assert MARGIN < regret_removed(agent(), *budget, demand_price) < 1


@pytest.mark.parametrize("demand_price", [0, 2])
@pytest.mark.parametrize("name", LEARNERS)
def test_with_its_gradient_flipped_it_ends_below_its_start(regret_removed, name, demand_price):
    agent, episodes, hparams = LEARNERS[name]
    assert regret_removed(agent(actor=Flipped), episodes // 2, hparams, demand_price) < 0


def test_the_td3_example_learns_there_too(regret_removed):
    agent = runpy.run_path(ROOT / "examples/my_lab/td3.py")["Td3"]("rich", "window", shaping=True)
    networks = {"hidden_sizes": [32], "output_scale": 0.1, "critics": 2, "tau": 0.1}
    rates = {"actor_lr": 1e-3, "critic_lr": 5e-3, "batch_size": 128, "updates_per_step": 0.25}
    own = {"policy_delay": 2, "target_noise": 0.2, "noise_clip": 0.5}
    hparams = Hparams.of(networks | rates | own | {"noise": 0.8, "episodes_per_round": 32})
    assert 2 * MARGIN < regret_removed(agent, 96, hparams, demand_price=0) < 1
