"""PTRL's marginal critic for any store, by dual heuristic programming (Werbos).

The critic learns what a kWh in each store is worth. Its target is the gradient, through one step of
the simulator, of that step's reward plus the next state's stores as the target critic prices them.
The actor ascends the same sum, so one backward pass serves both.
"""

import copy

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Adam

from ptrl.learning.actor import Actor
from ptrl.learning.learner import Learner
from ptrl.learning.losses import pathwise_loss, worth_loss
from ptrl.learning.networks import Perceptron, soft_update
from ptrl.learning.stores.replay import StateReplayDataModule
from ptrl.learning.stores.segments import Segments
from ptrl.learning.task import Task
from ptrl.learning.training import Training
from ptrl.model.simulator import State, observe, roll_out
from ptrl.model.types import Observation

MOST_GRADIENT_NORM = 1.0
PEAK_ROUNDING_KW = 1e-3  # an import that is held at the peak may pass it by rounding, at no charge
PEAK_MEMORY_HOURS = 24  # how far ahead the use of a higher peak is counted


class StoresCritic(nn.Module):
    """λ(x̂; φ): what a kWh is worth in a car and in the battery, and a kW of the peak so far.

    A peak's worth here is only its use as free room. `Segments.peak_refund` has its charge.
    """

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__()
        self.network = Perceptron(task.state_size, 3, training.hparams, seed=[training.seed, 1])
        self.target = copy.deepcopy(self.network).requires_grad_(False)
        self.task = task

    def forward(self, observation: Observation, states: Tensor, *, target: bool = False) -> Tensor:
        """Of each car, the battery and each peak, [B,J+1+P], in units of the usual price."""
        outputs = (self.target if target else self.network)(states)
        of_ports, of_site = self.task.by_store(observation, outputs)
        of_peaks = of_site[:, 2:].expand_as(observation.peak_kw)
        return torch.cat([1 + of_ports[..., 0], 1 + of_site[:, 1:2], of_peaks], dim=1)


class DualLearner(Learner):
    data: StateReplayDataModule

    def __init__(self, actor: Actor, critic: StoresCritic, data: StateReplayDataModule) -> None:
        super().__init__(actor, data)
        self.critic = critic

    def configure_optimizers(self) -> list[Adam]:
        return [
            Adam(self.actor.parameters(), self.settings.actor_lr, fused=True),
            Adam(self.critic.network.parameters(), self.settings.critic_lr, fused=True),
        ]

    def explore(self, outputs: Tensor) -> Tensor:
        noise = self.settings.noise * self.settings.decay(self.data.progress)
        return outputs + noise * torch.randn_like(outputs)

    @torch.no_grad()
    def on_train_epoch_start(self) -> None:
        """Play with noisy thresholds, and store the states that this leads to."""

        def network(state: np.ndarray) -> np.ndarray:
            outputs = self.actor(torch.tensor(state, dtype=torch.float32, device=self.device))
            return self.explore(outputs).cpu().numpy().astype(float)

        self.data.training.episode_rewards += self.data.play(self.task.policy(network)).tolist()
        self.scale_learning_rates(self.settings.decay(self.data.progress))

    def training_step(self, batch: Segments, batch_idx: int) -> None:
        actor_optimizer, critic_optimizer = self.trainer.optimizers
        task, site, episodes = self.task.on(self.device), batch.site, batch.episodes
        inputs, outputs = [], []

        def network(state: Tensor) -> Tensor:
            inputs.append(state.detach())
            outputs.append(self.actor(inputs[-1]))
            return self.explore(outputs[-1])

        # Step from the stored states, with a gradient to what each store holds.
        more = torch.zeros_like(_held(batch.state, episodes.ports), requires_grad=True)
        start, policy = _with_more(batch.state, more, episodes.ports), task.policy(network)
        steps = list(roll_out(policy, site, episodes, state=start, stop=batch.step_count))
        first, end = steps[0][0], steps[-1][1].state

        # A time-out is no end: the target critic prices what is left, unless the episode is over.
        after, hours = observe(site, episodes, end), site.step_hours * batch.step_count
        peaks = slice(more.shape[1] - end.peak_kw.shape[1], None)
        with torch.no_grad():
            worth = self.critic(after, task.states(after), target=True)
            worth[:, peaks] *= 1 - hours / PEAK_MEMORY_HOURS
        left = (worth * _held(after, episodes.ports)).sum(-1) * (episodes.steps > end.step)
        money = sum(outcome.reward for _, outcome in steps) + batch.peak_refund(end)
        value = money / batch.unit_price + left

        # The actor ascends that value.
        scale_kwh = batch.unit_kw * hours
        temperature = self.settings.temperature * self.settings.decay(self.data.progress)
        actor_optimizer.zero_grad()
        pathwise_loss(value / scale_kwh, outputs[0], temperature).backward()
        nn.utils.clip_grad_norm_(self.actor.parameters(), MOST_GRADIENT_NORM)
        actor_optimizer.step()

        # The critic learns its slope in each store, less the charge that a higher peak would spare.
        assert more.grad is not None
        slope = -more.grad * (len(scale_kwh) * scale_kwh[:, None])
        raised = end.peak_kw > start.peak_kw + PEAK_ROUNDING_KW
        passed = raised | (batch.later_peak_kw > end.peak_kw)
        slope[:, peaks] -= passed * batch.demand_price / batch.unit_price[:, None]
        estimates = self.critic(first, inputs[0])
        self.descend(critic_optimizer, worth_loss(estimates, slope, _in_use(first, batch)))
        soft_update(self.critic.target, self.critic.network, self.settings.tau)


def _held(state: State | Observation, ports: int) -> Tensor:
    """What each car and the battery hold, up to a constant, and each peak, [B,J+1+P]."""
    level_kwh = state.level_kwh
    stored_kwh = level_kwh[:, ports:].sum(-1, keepdim=True)
    return torch.cat([level_kwh[:, :ports], stored_kwh, state.peak_kw], dim=1)


def _with_more(state: State, more: Tensor, ports: int) -> State:
    stores = state.level_kwh.shape[1]
    return State(0, state.level_kwh + more[:, :stores], state.peak_kw + more[:, ports + 1 :])


def _in_use(observation: Observation, batch: Segments) -> Tensor:
    """The stores whose worth can matter. A car that has just come brings a demand of its own."""
    cars = observation.waiting & (batch.episodes.at_ports(0).first_step < 0)
    battery = torch.full_like(cars[:, :1], observation.site.battery is not None)
    span = batch.episodes.continuous
    in_month = ~span.ends_month[:, :-1].any(1, keepdim=True) if span else battery
    return torch.cat([cars, battery, in_month.expand_as(observation.peak_kw)], dim=1)
