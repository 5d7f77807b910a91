import os
from dataclasses import replace

import numpy as np
import pytest
import torch

import ptrl
from ptrl.app.api import training_of
from ptrl.app.config.compose import compose
from ptrl.app.config.plugins import agent_of
from ptrl.errors import RunError
from ptrl.learning import checkpoint

QUIET = "trainer.progress_bar=false", "validation.episodes=40", "validation.count=3"
SHORT = {"pathwise": ("train.episodes=192", "hparams.batch_size=16")}


def prepared(scenario, agent, *overrides):
    short = SHORT.get(agent, ("train.episodes=32", "hparams.batch_size=32"))
    config = compose([f"agent={agent}", *QUIET, *short, *overrides])
    return agent_of(config), training_of(config, scenario)


def weights(policy):
    return np.concatenate([part.ravel() for layer in policy.network.layers for part in layer])


@pytest.mark.parametrize(("agent", "episodes"), [("ptrl", 400), ("pathwise", 8000)])
def test_our_learners_come_within_a_percent_of_the_optimum(scenario_for, agent, episodes):
    """Untrained, the gap is 4%."""
    scenario = scenario_for("step_minutes=60")
    policies = {
        agent: ptrl.train(scenario, f"agent={agent}", f"train.episodes={episodes}", *QUIET),
        "optimal": ptrl.train(scenario, "agent=optimal", *QUIET),
    }
    table = ptrl.evaluate(scenario, policies, split="validation", episodes=400, synthetic=True)
    assert table.loc[agent, "gap"] < 0.01
    assert table.loc[agent, "unmet_share"] < 1e-9


@pytest.mark.parametrize("name", ["ptrl", "ptrl_paper", "ddpg", "pathwise"])
def test_a_resumed_run_equals_an_unbroken_one_and_another_seed_does_not(
    scenario_for, tmp_path, name
):
    scenario = scenario_for("step_minutes=60", "dg=independent")
    few_updates = ["hparams.updates_per_step=0.2"] * (name != "pathwise")
    agent, whole = prepared(scenario, name, "hparams.hidden_sizes=[16]", *few_updates)
    unbroken = agent.fit(scenario, whole)
    assert whole.curve[-1]["updates"] > whole.curve[-2]["updates"] > 0

    def crash(point):
        if point["episodes"] == whole.episodes:
            raise MemoryError

    broken = replace(whole, checkpoint=tmp_path / "c", checkpoint_seconds=0, on_score=crash)
    with pytest.raises(MemoryError):
        agent.fit(scenario, replace(broken, curve=[], episode_rewards=[]))
    scored = []
    resumed = replace(broken, on_score=scored.append, curve=[], episode_rewards=[])
    assert (weights(agent.fit(scenario, resumed)) == weights(unbroken)).all()
    assert len(scored) == 1
    assert [x["reward"] for x in resumed.curve] == [x["reward"] for x in whole.curve]
    assert resumed.episode_rewards == whole.episode_rewards
    assert resumed.kept_episode == whole.kept_episode
    assert (weights(agent.fit(scenario, replace(whole, seed=1))) != weights(unbroken)).any()


def test_the_policy_that_did_best_on_validation_is_kept(scenario_for):
    scenario, validated, scores = scenario_for("step_minutes=60"), [], iter([0, 1, 9, 2])
    agent, training = prepared(scenario, "ptrl")
    training.validate = lambda policy: validated.append(policy) or {"reward": next(scores)}
    assert (weights(agent.fit(scenario, training)) == weights(validated[2])).all()
    assert (weights(validated[2]) != weights(validated[3])).any()
    assert training.kept_episode == training.curve[2]["episodes"] > 0


def test_divergence_stops_with_its_cause(scenario_for):
    scenario = scenario_for("step_minutes=60")
    agent, training = prepared(scenario, "ddpg", "hparams.critic_lr=1e25")
    with pytest.raises(RunError, match=r"diverged.*critic_lr"):
        agent.fit(scenario, training)


@pytest.mark.parametrize(
    "damage", [lambda x: x[:-9], lambda x: x[:99] + b"?" + x[100:], lambda x: b""]
)
def test_a_damaged_checkpoint_is_named(tmp_path, damage):
    checkpoint.save_checkpoint(path := tmp_path / "c", {"weights": torch.ones(99)})
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ptrl.InputError, match="cut off or corrupt"):
        checkpoint.load_checkpoint(path)


def test_a_checkpoint_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    checkpoint.save_checkpoint(tmp_path / "c", {"weights": Trap()})
    with pytest.raises(ptrl.InputError):
        checkpoint.load_checkpoint(tmp_path / "c")
    assert not (tmp_path / "ran").exists()
