"""One update of each learner, against the paper's equations written out a second time."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import ptrl
from ptrl.control.rules import OnArrival, Procrastinate
from ptrl.learning.ddpg import DdpgLearner
from ptrl.learning.marginal_critic import StepProblem
from ptrl.learning.replay import ReplayBuffer
from ptrl.learning.sac import SacLearner
from ptrl.learning.shaping import potential, shaped_reward
from ptrl.learning.training import Hparams
from ptrl.model.loads import surplus_per_hour
from ptrl.model.simulator import roll_out

ALPHA, TAU = 0.3, 0.25  # α is far from both its square and 1


def updated(scenario, module, control, **settings):
    """A learner before and after one update, which leaves its gradients behind, and the batch."""
    hparams = Hparams(
        (16, 16), batch_size=64, episodes_per_round=8, output_scale=0.2, tau=TAU, **settings
    )
    task, training = ptrl.Task(scenario, "plain", control), ptrl.Training(8, 0, dict, hparams)
    actor = (ptrl.GaussianActor if module is SacLearner else ptrl.Actor)(task, training)
    learner = module(actor, ptrl.ValueCritic(task, training), ptrl.ReplayDataModule(task, training))
    learner.trainer = SimpleNamespace(optimizers=learner.configure_optimizers())
    torch.manual_seed(0)
    with torch.no_grad():
        for name, weight in learner.named_parameters():
            if "target" in name:  # or a target could not be told from its network
                weight += 0.05 * torch.randn_like(weight)
    learner.on_train_epoch_start()
    batch = next(learner.data.batches())
    shared = {id(task): task}
    before = SimpleNamespace(**copy.deepcopy(dict(learner.named_children()), shared))
    torch.manual_seed(1)
    learner.training_step(batch, 0)
    torch.manual_seed(1)
    return before, learner, batch


def least(networks, state, action):
    inputs = torch.cat([state[:, :6], action], dim=1)
    return torch.stack([network(inputs) for network in networks]).amin(0)


def sample(actor, state):
    mean, log_std = actor(state).chunk(2, dim=1)
    normal = torch.distributions.Normal(mean, log_std.clamp(-8, 2).exp())
    free = mean + normal.scale * torch.randn(mean.shape)
    log_slope = torch.distributions.TanhTransform().log_abs_det_jacobian(free, free.tanh())
    return free.tanh(), (normal.log_prob(free) - log_slope).sum(1, keepdim=True)


def assert_descended(trained, loss, before):
    expected = torch.cat([x.ravel() for x in torch.autograd.grad(loss, list(before.parameters()))])
    found = torch.cat([weight.grad.ravel() for weight in trained.parameters()])
    torch.testing.assert_close(found, expected, rtol=0, atol=0.01 * expected.abs().max())


@pytest.mark.parametrize(
    ("control", "critics", "tuned"),
    [("raw", 1, True), ("whole_range", 2, True), ("by_period", 1, True), ("window", 1, False)],
)
def test_sac_descends_the_papers_losses_and_only_a_tuned_alpha_enters_the_target(
    scenario, control, critics, tuned
):
    before, learner, batch = updated(
        scenario, SacLearner, control, critics=critics, temperature=ALPHA, tune_temperature=tuned
    )
    action, log_density = sample(before.actor, batch.next_state)
    later = least(before.critic.targets, batch.next_state, action) - tuned * ALPHA * log_density
    target = (batch.reward + batch.continues * later).detach()
    for trained, network in zip(learner.critic.networks, before.critic.networks, strict=True):
        error = least([network], batch.state, batch.action) - target
        assert_descended(trained, (error**2).mean(), network)

    action, log_density = sample(before.actor, batch.state)
    loss = (ALPHA * log_density - least(learner.critic.networks, batch.state, action)).mean()
    assert_descended(learner.actor, loss, before.actor)
    if tuned:
        excess_entropy = 3 - log_density.mean().item()
        assert learner.log_temperature.grad.item() == pytest.approx(excess_entropy, abs=0.01)
    assert (learner.temperature.item() != pytest.approx(ALPHA)) == tuned
    assert_followed(learner.critic.targets, before.critic.targets, learner.critic.networks)


def assert_followed(target, before, source):
    parts = (module.parameters() for module in (target, before, source))
    for now, old, leader in zip(*parts, strict=True):
        torch.testing.assert_close(now, (1 - TAU) * old + TAU * leader)


def test_ddpg_learns_from_its_targets_and_ascends_the_critic(scenario):
    before, learner, batch = updated(scenario, DdpgLearner, "raw")
    action = before.target_actor(batch.next_state).tanh()
    target = batch.reward + batch.continues * least(before.critic.targets, batch.next_state, action)
    error = least(before.critic.networks, batch.state, batch.action) - target
    assert_descended(learner.critic.networks, (error**2).mean(), before.critic.networks)
    value = least(learner.critic.networks, batch.state, before.actor(batch.state).tanh())
    assert_descended(learner.actor, -value.mean(), before.actor)
    assert_followed(learner.target_actor, before.target_actor, learner.actor)


@pytest.mark.parametrize("control", ["window", "charge"])
def test_the_marginal_critic_knows_the_simulators_charging_and_its_cost(scenario, control):
    task, rng = ptrl.Task(scenario, "rich", control), np.random.default_rng(0)
    episodes = scenario.sample(200, rng)
    for observation, _ in roll_out(
        Procrastinate(), scenario.site, episodes[episodes.longest_first()]
    ):
        outputs = rng.uniform(-1, 1, (len(observation.episode), task.action_size))
        columns = torch.tensor(np.column_stack(StepProblem.of(observation, 1.0)))
        problem = StepProblem(*columns.split(1, dim=1))
        power, _ = problem.charging(torch.tensor(outputs))
        charge_kw = task.interface.act(observation, outputs[:, None]).charge_kw[:, 0]
        assert 7.2 * power.numpy()[:, 0] == pytest.approx(charge_kw, abs=1e-6)
        less, more = (
            surplus_per_hour(
                observation.loads, observation.generation_kw - charge_kw - kw, *observation.prices
            )
            for kw in (0, 1e-5)
        )
        price = problem.marginal_price(power).numpy()[:, 0]
        assert price == pytest.approx((less - more) / 1e-5, abs=1e-3)


def test_stored_transitions_chain_each_episode_from_its_start_to_its_end(scenario):
    task, episodes = (
        ptrl.Task(scenario, "plain", "raw"),
        scenario.sample(5, np.random.default_rng(0)),
    )
    steps = task.play(episodes[episodes.longest_first()], lambda state: -state[:, 1:4] / 9)
    stored = ptrl.ValueCritic(task, ptrl.Training(5, 0, dict)).transitions(steps)
    episode = np.concatenate([step.observation.episode for step in steps])
    for number, length in enumerate(sorted(episodes.steps, reverse=True)):
        own = episode == number
        assert (stored.next_state[own][:-1] == stored.state[own][1:]).all()
        assert stored.continues[own, 0].tolist() == [True] * (length - 1) + [False]


def test_shaping_shifts_every_policys_return_alike(scenario):
    episodes, climatology = scenario.sample(1, np.random.default_rng(3)), scenario.climatology
    shifts = []
    for policy in (OnArrival(), Procrastinate()):
        steps = list(roll_out(policy, scenario.site, episodes))
        later = [potential(observation, climatology) for observation, _ in steps[1:]] + [0]
        shaped = sum(
            shaped_reward(*step, after, climatology)
            for step, after in zip(steps, later, strict=True)
        )
        shifts.append(
            shaped * climatology.price * 1.8 - sum(outcome.reward for _, outcome in steps)
        )
    assert shifts[0] == pytest.approx(shifts[1])


def test_the_buffer_keeps_the_newest_rows():
    buffer = ReplayBuffer(4)
    for numbers in (np.arange(3), np.arange(3, 6)):
        buffer.add(ptrl.Transitions(*[numbers[:, None]] * 7))
    sampled = ptrl.Transitions(*buffer.sample(99, np.random.default_rng(0)))
    assert sampled.state.unique().tolist() == [2, 3, 4, 5]
    assert (sampled.state == sampled.next_state).all()
