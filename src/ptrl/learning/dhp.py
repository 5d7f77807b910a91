"""Dual heuristic programming (Werbos): PTRL's marginal critic, for any stores.

The critic λ learns what a kWh in each store is worth. From a stored state with the levels s, the
simulator runs a short segment to s′, and its value is

    V(s) = r(s, ρ(x̂; ψ)) + λ̄(x̂′) · s′

The actor ascends V, and the critic's target is ∂V/∂s, so one backward pass serves both. The month's
peaks count as further stores.

Shapes: B segments, N stores, P demand charges, C networks of the critic.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Adam

from ptrl.learning.actor import Actor
from ptrl.learning.learner import Learner
from ptrl.learning.losses import marginal_value_loss, pathwise_loss
from ptrl.learning.networks import Ensemble, Perceptron, soft_update
from ptrl.learning.replay import ReplayBuffer, ReplayDataModule
from ptrl.learning.segments import Segments, joined_levels, split_levels
from ptrl.learning.sources import Mixed
from ptrl.learning.task import Task
from ptrl.learning.tensors import as_tensors
from ptrl.learning.training import Training
from ptrl.model.observation import Observation
from ptrl.model.policy import Policy
from ptrl.model.simulator import Simulator, State

MOST_GRADIENT_NORM = 1.0  # so that one batch with a rare penalty or peak cannot undo the rest
PEAK_MEMORY_HOURS = 24  # how far ahead the use of a higher peak is counted
PEAK_ROUNDING_KW = 1e-3  # an import that is held at the peak may pass it by rounding, at no charge
CAR, BATTERY, PEAK = OUTPUTS = range(3)  # of each of the critic's networks; heat stores follow


class StoresCritic(nn.Module):
    """λ(x̂; φ): what a kWh is worth in a car, a battery and each heat store, and a kW of the peak.

    Several batteries share one value, as the policy pools them. A peak's value here is only its use
    as free room: `Segments.peak_refund` has its charge. Of several networks, the mean counts.
    """

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__()
        self.width = len(OUTPUTS) + len(task.site.heat_stores)
        networks = [
            Perceptron(task.state_size, self.width, training.hparams, [training.seed, 1 + number])
            for number in range(training.hparams.critics)
        ]
        self.network = Ensemble(networks) if networks[1:] else networks[0]
        self.target = copy.deepcopy(self.network).requires_grad_(False)
        self.interface = task.interface

    def forward(self, observation: Observation, states: Tensor, *, target: bool = False) -> Tensor:
        """Of each store and each peak, [B,N+P,C], in units of the mean import price."""
        outputs = (self.target if target else self.network)(states)
        by_store = self.interface.by_store(observation, outputs)
        of_ports, of_site = (part.unflatten(-1, (self.width, -1)) for part in by_store)
        batteries = len(observation.site.batteries)
        peaks = observation.peak_kw.shape[1]
        cop = observation.of_heat(observation.stores.charge_efficiency)
        values = [
            1 + of_ports[:, :, CAR],  # an untrained network values a kWh at the mean price
            1 + of_site[:, None, BATTERY].expand(-1, batteries, -1),
            (1 + of_site[:, len(OUTPUTS) :]) / cop[..., None],
            of_site[:, None, PEAK].expand(-1, peaks, -1),
        ]
        return torch.cat(values, dim=1)


class StateReplayDataModule(ReplayDataModule):
    """Stores where and in what state each played step began, and samples segments from there.

    A state means something only with its own equipment, so each group of sites has its own replay.
    """

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__(task, training)
        self.parts = self.source.parts if isinstance(self.source, Mixed) else [self.source]
        self.buffers = [self.buffer, *(ReplayBuffer(self.buffer.capacity) for _ in self.parts[1:])]

    def play(self, policy: Policy) -> np.ndarray:
        """Play this round's episodes, store their states, and give their returns."""
        if isinstance(self.source, Mixed):
            self.buffer = self.buffers[self.source.turn(self)]
        played = self.source.to_revisit(self)
        stored = []
        returns = np.zeros(len(played.rows))
        for observation, outcome in played.roll_out(policy):
            running = len(observation.episode)
            returns[:running] += outcome.reward
            rows = played.rows[:running]
            step = played.first[:running] + observation.step
            # A step with no stationary store, and no car that waits, teaches nothing.
            has_a_choice = observation.waiting.any(-1) | bool(played.site.stationary)
            kept = has_a_choice & self.source.can_revisit(self, rows, step)
            levels_kwh = split_levels(observation.level_kwh, observation.ports)
            columns = rows[:, None], step[:, None], *levels_kwh, observation.peak_kw
            stored.append([column[kept] for column in columns])
            self.steps += int(kept.sum())
        self.store([np.concatenate(column) for column in zip(*stored, strict=True)])
        return returns

    def minibatch(self, rng: np.random.Generator) -> Segments:
        """Short segments that start from replayed states, all of one group's."""
        sizes = np.array([len(buffer) for buffer in self.buffers])
        group = rng.choice(len(sizes), p=sizes / sizes.sum()) if len(sizes) > 1 else 0
        columns = self.buffers[group].sample(self.training.hparams.batch_size, rng)
        rows, first, remaining_kwh, stored_kwh, peak_kw = (column.numpy() for column in columns)
        state = State(0, joined_levels(self.task.site, remaining_kwh, stored_kwh), peak_kw)
        rows = rows.ravel().astype(int)
        first = first.ravel().astype(int)
        return self.parts[group].revisit(self, rows, first, state, rng)

    def transfer_batch_to_device(
        self, batch: Segments, device: torch.device, dataloader_idx: int
    ) -> Segments:
        return as_tensors(batch, device)

    def state_dict(self) -> dict[str, Any]:
        self.buffer = self.buffers[0]
        others = [buffer.state_dict() for buffer in self.buffers[1:]]
        return super().state_dict() | ({"other_buffers": others} if others else {})

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.buffer = self.buffers[0]
        super().load_state_dict(state_dict)
        others = state_dict.get("other_buffers", [])
        for buffer, saved in zip(self.buffers[1:], others, strict=True):
            buffer.load_state_dict(saved)


class DhpLearner(Learner):
    """A deterministic actor, which explores with Gaussian noise on its outputs."""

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
        """The actor's outputs with noise, which falls with the learning rates."""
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
        """One update, on short segments from stored states."""
        assert batch.state is not None and batch.stop is not None
        actor_optimizer, critic_optimizer = self.trainer.optimizers
        interface = as_tensors(self.task.interface, self.device)
        hours = batch.site.step_hours * batch.stop
        stores = batch.state.level_kwh.shape[1]
        inputs = []
        outputs = []

        def network(state: Tensor) -> Tensor:
            inputs.append(state.detach())
            outputs.append(self.actor(inputs[-1]))
            return self.explore(outputs[-1])

        # Step from the stored states, with a gradient to what each store holds.
        held = _held(batch.state).requires_grad_()
        start = State(0, held[:, :stores], held[:, stores:])
        steps = list(replace(batch, state=start).roll_out(interface.policy(network)))
        (first, _), (_, last_outcome) = steps[0], steps[-1]
        end = last_outcome.state

        # A time-out is no end: the target critic prices what is left, unless the episode is over.
        after = Simulator(batch.site, batch.episodes).observe(end)
        with torch.no_grad():
            prices = self.critic(after, interface.inputs(after)[:, 0], target=True).mean(-1)
            prices[:, stores:] *= 1 - hours / PEAK_MEMORY_HOURS
        left = (prices * _held(after)).sum(-1) * (batch.episodes.steps > end.step)
        money = sum(outcome.reward for _, outcome in steps) + batch.peak_refund(end.peak_kw)
        value = money / batch.unit_price + left

        # The actor ascends that value.
        unit_kwh = batch.unit_kw * hours
        temperature = self.settings.temperature * self.settings.decay(self.data.progress)
        actor_optimizer.zero_grad()
        pathwise_loss(value / unit_kwh, outputs[0], temperature).backward()
        nn.utils.clip_grad_norm_(self.actor.parameters(), MOST_GRADIENT_NORM)
        actor_optimizer.step()

        # The critic learns its slope in each store, less the charge that a higher peak would spare.
        assert held.grad is not None
        slope = -held.grad * (len(unit_kwh) * unit_kwh[:, None])  # undoes the loss's sign and mean
        raised = end.peak_kw > start.peak_kw + PEAK_ROUNDING_KW
        passed = raised | (batch.later_peak_kw > end.peak_kw)
        slope[:, stores:] -= passed * batch.demand_price / batch.unit_price[:, None]
        loss = marginal_value_loss(self.critic(first, inputs[0]), slope, _in_use(first, batch))
        self.descend(critic_optimizer, loss)
        soft_update(self.critic.target, self.critic.network, self.settings.tau)


def _held(state: State | Observation) -> Tensor:
    """Each store's level, and then each peak, [B,N+P]."""
    return torch.cat([state.level_kwh, state.peak_kw], dim=1)


def _in_use(first: Observation, batch: Segments) -> Tensor:
    """The stores and peaks whose slope means something, [B,N+P].

    A car that has just come brings a demand of its own, and a peak is lost as its month ends.
    """
    cars = first.waiting & (batch.episodes.at_ports(0).first_step < 0)
    stationary = torch.ones_like(first.level_kwh[:, first.ports :], dtype=torch.bool)
    peaks = torch.ones_like(first.peak_kw, dtype=torch.bool)
    if span := batch.episodes.continuous:
        peaks &= ~span.ends_month[:, : batch.stop].any(1, keepdim=True)
    return torch.cat([cars, stationary, peaks], dim=1)
