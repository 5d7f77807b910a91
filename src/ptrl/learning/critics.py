"""What a learner asks of a critic, and the paper's own, Q(x̂, θ; φ). See also marginal_critic.py."""

import copy
from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from ptrl.learning.losses import bellman_target
from ptrl.learning.networks import Perceptron, soft_update
from ptrl.learning.replay import Transitions, transitions_of
from ptrl.learning.shaping import potential, shaped_reward, shaped_site_reward
from ptrl.learning.task import Step, Task
from ptrl.learning.training import Training

MET_KWH = 1e-9  # less remaining demand than this is none


class Critic(nn.Module, ABC):
    """`hparams.critics` networks φ over the state and more, and targets φ̄ that follow them.

    A critic chooses what is stored of an episode, and what it regresses on.
    """

    def __init__(self, task: Task, training: Training, more_inputs: int, outputs: int = 1) -> None:
        super().__init__()
        self.task = task
        self.tau = training.hparams.tau
        self.feature_count = task.feature_count
        inputs = self.feature_count + more_inputs
        self.networks = nn.ModuleList(
            Perceptron(inputs, outputs, training.hparams, seed=[training.seed, 1 + number])
            for number in range(training.hparams.critics)
        )
        self.targets = copy.deepcopy(self.networks).requires_grad_(False)

    @abstractmethod
    def transitions(self, steps: list[Step]) -> Transitions:
        """What to store of played episodes, in NumPy arrays."""

    @abstractmethod
    def estimates(self, batch: Transitions) -> Tensor:
        """Each network's estimate for the stored state and action."""

    @abstractmethod
    def target(self, batch: Transitions, next_action: Tensor, next_bonus: Tensor | float) -> Tensor:
        """What the estimates should be."""

    @abstractmethod
    def value(self, batch: Transitions, action: Tensor) -> Tensor:
        """What the actor ascends, [B,1]: Q, or anything with Q's gradient in the action."""

    def forward(self, state: Tensor, action: Tensor, *, target: bool = False) -> Tensor:
        """The outputs of the networks, or of their targets, side by side."""
        inputs = torch.cat([state[:, : self.feature_count], action], dim=1)
        networks = self.targets if target else self.networks
        return torch.cat([network(inputs) for network in networks], dim=1)

    def update_targets(self) -> None:
        """φ̄ ← (1 − τ)·φ̄ + τ·φ."""
        soft_update(self.targets, self.networks, self.tau)


class ValueCritic(Critic):
    """The paper's critic: Q(x̂, θ) itself. Of several networks, the lowest counts."""

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__(task, training, more_inputs=task.action_size)
        self.discount = training.hparams.discount(task.site)

    def estimates(self, batch: Transitions) -> Tensor:
        """Each critic's Q(s, a)."""
        return self(batch.state, batch.action)

    def target(self, batch: Transitions, next_action: Tensor, next_bonus: Tensor | float) -> Tensor:
        """r + min Q′(s′, a′), plus any entropy bonus, where the episode goes on."""
        next_value = self(batch.next_state, next_action, target=True).amin(1, keepdim=True)
        return bellman_target(batch.reward, batch.continues, next_value, next_bonus)

    def value(self, batch: Transitions, action: Tensor) -> Tensor:
        """The lowest of the critics' values, for the actor to raise."""
        return self(batch.state, action).min(1, keepdim=True).values

    def transitions(self, steps: list[Step]) -> Transitions:
        """With the true reward, or under `task.shaping` with the shaped one."""
        if not self.task.shaping:
            rewards = [step.outcome.reward for step in steps]
        elif self.task.site.continuous:
            climatology = self.task.climatology
            rewards = [shaped_site_reward(x.observation, x.outcome, climatology) for x in steps]
        else:
            return self._shaped_sessions(steps)
        return transitions_of(steps, rewards, discount=self.discount)

    def _shaped_sessions(self, steps: list[Step]) -> Transitions:
        # Once the demand is met, solved loads leave nothing to learn, so the episode ends there.
        ends_when_met = not self.task.site.batteries and self.task.control != "raw"
        if ends_when_met:
            steps = [step._replace(is_last=step.is_last | _is_met_after(step)) for step in steps]
        climatology = self.task.climatology
        rewards = []
        next_potential = np.zeros(len(steps[0].state))
        for observation, _, _, outcome, is_last in reversed(steps):
            running = len(is_last)
            after = next_potential[:running] * ~is_last
            rewards.append(shaped_reward(observation, outcome, after, climatology))
            next_potential[:running] = potential(observation, climatology)
        return transitions_of(steps, rewards[::-1], keep=unmet(steps) if ends_when_met else None)


def _is_met_after(step: Step) -> np.ndarray:
    remaining_kwh = -step.outcome.state.level_kwh[:, 0]
    return remaining_kwh <= MET_KWH


def unmet(steps: list[Step]) -> list[np.ndarray]:
    """Which episodes still have demand at the start of each step."""
    return [step.observation.remaining_kwh[:, 0] > MET_KWH for step in steps]
