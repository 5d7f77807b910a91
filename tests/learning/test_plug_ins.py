"""Parts swapped from a config, and a learner written against the public names alone."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

import ptrl
from ptrl.app.config.compose import compose
from ptrl.app.config.plugins import agent_of
from ptrl.control.network import Network
from ptrl.learning import networks
from ptrl.learning.training import Hparams

SMALL = Hparams((8,), batch_size=16, episodes_per_round=4, updates_per_step=0.2)
QUICK = "trainer.progress_bar=false", "validation.episodes=8", "validation.count=1"
QUICK += "train.episodes=16", "hparams.batch_size=16"
MY_LAB = """
import torch
import ptrl

class GeluActor(ptrl.GaussianActor):
    def __init__(self, task, training):
        super().__init__(task, training)
        first, last = torch.nn.Linear(task.state_size, 8), torch.nn.Linear(8, 2 * task.action_size)
        self.network = torch.nn.Sequential(first, torch.nn.GELU(), last)

class Pessimist(ptrl.ValueCritic):
    def value(self, batch, action):
        return -super().value(batch, action)

def demand_only(observation, outlook, crowd):
    return observation.remaining_kwh[..., None] / 10

def absolute_error(estimates, target):
    return (estimates - target).abs().mean()

def entropy_only(value, bonus):
    return -bonus.mean()
"""


@pytest.fixture(scope="module")
def hourly(scenario_for):
    return scenario_for("step_minutes=60")


def reward(policy, scenario):
    return ptrl.evaluate(scenario, {"it": policy}, split="validation", episodes=8).loc[
        "it", "reward"
    ]


def test_each_part_can_be_swapped_from_a_config_and_changes_the_policy(
    hourly, tmp_path, monkeypatch
):
    (tmp_path / "swapped_parts.py").write_text(MY_LAB)
    monkeypatch.syspath_prepend(tmp_path)
    parts = {
        "actor": "GeluActor",
        "critic": "Pessimist",
        "features": "demand_only",
        "critic_loss": "absolute_error",
        "actor_loss": "entropy_only",
    }
    swaps = [
        f"++agent.{key}={{_target_:swapped_parts.{x},_partial_:true}}" for key, x in parts.items()
    ]
    rewards = []
    for swap in ["seed=0", *swaps, swaps[0]]:
        agent = agent_of(compose([swap]))
        training = ptrl.Training(16, 0, lambda policy: {"reward": 0.0}, SMALL, validations=1)
        rewards.append(reward(agent.fit(hourly, training), hourly))
    assert len(set(rewards)) == 1 + len(parts)
    assert rewards[-1] == rewards[1]  # torch's own layers start from the run's seed too


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"actor": "wide"}, "agent.actor must be a _target_"),
        ({"actor": ptrl.Actor}, "ptrl.GaussianActor"),
        ({"critic": ptrl.MarginalCritic, "control": "raw"}, "window or charge"),
        ({"critic": lambda: None}, r"\(task, training\)"),
        ({"features": lambda observation, *_: observation.generation_kw}, r"\[B,1,F\]"),
    ],
)
def test_a_part_of_the_wrong_kind_is_named(hourly, settings, named):
    with pytest.raises(ptrl.InputError, match=named):
        ptrl.ActorCritic(**settings).fit(hourly, ptrl.Training(1, 0, dict))


def test_a_battery_gets_the_stores_critic_openly_and_the_marginal_one_is_refused(scenario_for):
    scenario = scenario_for("household=battery", "step_minutes=60")
    assert agent_of(compose(["household=battery"])).critic == "stores"
    assert agent_of(compose([])).critic == "marginal"
    with pytest.raises(ptrl.InputError, match=r"Use agent\.critic=stores or value"):
        ptrl.train(scenario, "agent.critic=marginal", *QUICK)


@pytest.mark.parametrize("activation", networks.ACTIVATIONS)
@pytest.mark.parametrize("control", ["window", "by_period"])
def test_every_activation_has_a_numpy_twin(hourly, activation, control):
    training = ptrl.Training(1, 0, dict, replace(SMALL, activation=activation))
    frozen = ptrl.GaussianActor(ptrl.Task(hourly, "plain", control), training).frozen()
    assert type(frozen) is Network and frozen.activation == activation


def test_an_activation_changed_in_torch_alone_still_acts_as_it_was_trained(hourly, monkeypatch):
    monkeypatch.setitem(networks.ACTIVATIONS, "relu", torch.nn.functional.relu6)
    actor = ptrl.Actor(ptrl.Task(hourly, "plain"), ptrl.Training(1, 0, dict, SMALL))
    states = 20 * torch.randn(9, 6, generator=torch.Generator().manual_seed(0))
    assert actor.frozen()(states.numpy()) == pytest.approx(actor(states).detach().numpy(), abs=1e-4)


def test_a_saved_policy_keeps_its_activation(command):
    small = "step_minutes=60", "test.episodes=0", "tracking.enabled=false", *QUICK
    done = command(*small, "+hparams.activation=tanh", "output_dir=run")
    assert done.returncode == 0, done.stderr
    scenario = ptrl.build_scenario("step_minutes=60")
    trained = ptrl.train(scenario, *QUICK, "+hparams.activation=tanh")
    saved = reward(ptrl.load_policy("run"), scenario)
    assert saved == pytest.approx(reward(trained, scenario), abs=1e-9)


class DelayedActor(ptrl.Learner):
    """Has what a plug-in may have: its own noise, target, count of updates and scheduler."""

    def __init__(self, task, training):
        super().__init__(ptrl.Actor(task, training), ptrl.ReplayDataModule(task, training))
        self.critic, self.target_actor = ptrl.ValueCritic(task, training), copy.deepcopy(self.actor)

    def configure_optimizers(self):
        parts = self.actor, self.critic.networks
        optimizers = [torch.optim.Adam(part.parameters(), fused=True) for part in parts]
        return optimizers, [torch.optim.lr_scheduler.StepLR(optimizers[0], 2, 0.5)]

    def on_train_epoch_start(self):
        steps = self.play(self.data.sample_episodes(), lambda x: self(x) * torch.rand(len(x), 1))
        self.data.store(self.critic.transitions(steps))

    def training_step(self, batch, batch_idx):
        actor_optimizer, critic_optimizer = self.optimizers()
        target = self.critic.target(batch, self.target_actor.act(batch.next_state), 0.0).detach()
        self.descend(critic_optimizer, (self.critic.estimates(batch) - target).square().mean())
        if self.data.updates % 2:
            self.descend(actor_optimizer, -self.critic.value(batch, self(batch.state)).mean())
            ptrl.soft_update(self.target_actor, self.actor, 0.1)

    def on_train_epoch_end(self):
        self.lr_schedulers().step()


def stopped_after_three_rounds(task, checkpoint):
    def crash(point):
        if point["episodes"] == 16:
            raise MemoryError

    def training(**more):
        return ptrl.Training(16, 0, lambda policy: {"reward": 0.0}, SMALL, validations=1, **more)

    with pytest.raises(MemoryError):
        broken = training(checkpoint=checkpoint, checkpoint_seconds=0, on_score=crash)
        ptrl.fit_learner(DelayedActor(task, broken))
    return training


def test_a_plug_in_learner_resumes_exactly(hourly, tmp_path):
    task = ptrl.Task(hourly)
    training = stopped_after_three_rounds(task, tmp_path / "c")
    whole, resumed = (DelayedActor(task, training(checkpoint=x)) for x in (None, tmp_path / "c"))
    untrained = whole.policy()
    policies = ptrl.fit_learner(whole), ptrl.fit_learner(resumed)
    assert resumed.current_epoch == 1 and resumed.data.updates == whole.data.updates > 8
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
    assert not np.array_equal(policies[1].network.layers[0][0], untrained.network.layers[0][0])


def test_resumed_optimisers_follow_the_weights_to_their_device(hourly, tmp_path):
    class Elsewhere(DelayedActor):
        def configure_optimizers(self):
            self.to("meta")  # stands in for a GPU, to which Lightning moves weights just before
            return super().configure_optimizers()

        def on_train_epoch_start(self):
            states = (state for x in self.trainer.optimizers for state in x.state.values())
            devices = {part.device.type for state in states for part in state.values()}
            self.trainer.optimizers = []  # Lightning would move them back, and meta has no data
            raise LookupError(devices)

        def cpu(self):
            return self

    task = ptrl.Task(hourly)
    training = stopped_after_three_rounds(task, tmp_path / "c")
    with pytest.raises(LookupError, match=r"^\{'meta'\}$"):
        ptrl.fit_learner(Elsewhere(task, training(checkpoint=tmp_path / "c")))
