"""Checkpoints of format 1, whose networks were flat vectors, lose nothing on the way to today's."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import ptrl
from ptrl.learning.checkpoint import load_checkpoint
from ptrl.learning.pathwise import PathwiseLearner, SegmentDataModule
from ptrl.learning.sac import SacLearner
from ptrl.learning.training import Hparams
from ptrl.legacy.checkpoints import from_format_1

FORMAT_1 = Path(__file__).parents[1] / "stored" / "format_1"


def flat(tensors):
    """Format 1's order: each layer's weight as [in,out], then its bias."""
    return torch.cat([tensor.t().ravel() for tensor in tensors])


@pytest.mark.parametrize("agent", ["ptrl", "pathwise"])
def test_weights_moments_buffer_and_the_best_policy_are_converted(scenario_for, agent):
    folder, scenario = FORMAT_1 / f"stopped_{agent}", scenario_for("step_minutes=60")
    config = yaml.safe_load((folder / "config.yaml").read_text())
    task, training = ptrl.Task(scenario), ptrl.Training(99, 0, dict, Hparams(**config["hparams"]))
    if agent == "ptrl":
        parts = ptrl.GaussianActor, ptrl.MarginalCritic, ptrl.ReplayDataModule
        learner = SacLearner(*(part(task, training) for part in parts))
        modules = {"actor": learner.actor, "critic.registered.0": learner.critic.networks}
        modules["critic.registered.1"] = learner.critic.targets
    else:
        learner = PathwiseLearner(ptrl.Actor(task, training), SegmentDataModule(task, training))
        modules = {"actor": learner.actor}
    version, old = load_checkpoint(folder / "checkpoint.ptrl")
    new = from_format_1(old, learner)
    assert version == 1

    learner.load_state_dict(new["weights"])
    for name, module in modules.items():
        assert flat(module.parameters()).equal(old["weights"][f"{name}.vector"])
    for before, after in zip(old["optimisers"], new["optimizers"], strict=True):
        [moments], states = before["state"].values(), after["state"].values()
        assert {state["step"].item() for state in states} == {old["updates"]}
        for key in ("exp_avg", "exp_avg_sq"):
            assert flat(state[key] for state in states).equal(moments[key])
    if agent == "ptrl":
        learner.data.load_state_dict(new["data"])
        batch = ptrl.Transitions(*learner.data.buffer.sample(200, np.random.default_rng(0)))
        assert batch.continues.unique().tolist() == [0, 1] and batch.action.abs().max() <= 1

    learner.load_state_dict(new["best"]["weights"])
    days = {"split": "validation", "episodes": config["validation"]["episodes"]}
    scores = ptrl.evaluate(scenario, {"kept": learner.policy()}, **days)
    assert scores.loc["kept", "reward"] == pytest.approx(old["best_reward"], abs=1e-9)


def test_a_released_battery_run_that_says_marginal_resumes_and_says_what_it_runs(command):
    shutil.copytree(Path(__file__).parent / "stopped_battery", "run")  # as version 0.1 left it
    assert "critic: marginal" in Path("run/config.yaml").read_text()
    stored = "--config-path", Path("run").resolve(), "output_dir=run"
    done = command(*stored, "train.resume_other_code=true")
    assert done.returncode == 0 and "Resuming after 16 of 32" in done.stderr
    assert "It runs as agent.critic=value" in done.stderr
    assert "critic: value" in Path("run/config.yaml").read_text()
