"""Thresholds trained by back-propagating whole episodes' reward through the rule.

Generation does not depend on the action, and the reward is piecewise smooth in the thresholds, so
the simulator itself gives the gradient. There is no critic.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim import Adam

from ptrl.learning.learner import Learner
from ptrl.learning.losses import pathwise_loss
from ptrl.learning.rounds import RoundDataModule
from ptrl.learning.task import Task
from ptrl.learning.tensors import as_tensors
from ptrl.learning.training import Training
from ptrl.model.simulator import roll_out
from ptrl.model.types import Episodes

BLOCK_ROUNDS = 8
WARM_UP_SHARE = 0.1
MOST_GRADIENT_NORM = 0.5


class EpisodeDataModule(RoundDataModule):
    """A round is one batch of episodes of like length, since it costs as much as its longest."""

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__(task, training, training.hparams.batch_size)
        self._block: tuple[int, Episodes, np.ndarray] | None = None

    def batches(self) -> Iterator[Episodes]:
        block, place = divmod(self.round, BLOCK_ROUNDS)
        if self._block is None or self._block[0] != block:
            count, rng = BLOCK_ROUNDS * self.episodes_per_round, self.rng(block, 0)
            drawn = self.task.scenario.sample(count, rng, self.most_steps)
            groups = drawn.longest_first().reshape(BLOCK_ROUNDS, -1)
            self._block = block, drawn, rng.permutation(groups)
        _, drawn, groups = self._block
        episodes = drawn[groups[place, : self.episodes_due]]
        self.steps += int(episodes.steps.sum())
        yield episodes

    def transfer_batch_to_device(
        self, batch: Episodes, device: torch.device, dataloader_idx: int
    ) -> Episodes:
        return as_tensors(batch, device)


class PathwiseLearner(Learner):
    def configure_optimizers(self) -> Adam:
        return Adam(self.actor.parameters(), self.settings.actor_lr, (0.9, 0.99), fused=True)

    def training_step(self, episodes: Any, batch_idx: int) -> None:
        progress = (self.data.round + 0.5) / self.data.rounds
        returns, outputs = self.simulate(episodes)
        loss = pathwise_loss(returns, outputs, self.settings.temperature * (1 - progress) ** 2)

        # One cycle: up to the full rate, then down to nothing.
        share = min(progress / WARM_UP_SHARE, (1 - progress) / (1 - WARM_UP_SHARE))
        self.scale_learning_rates(share)
        [optimizer] = self.trainer.optimizers
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.actor.parameters(), MOST_GRADIENT_NORM)
        optimizer.step()

    def simulate(self, episodes: Any) -> tuple[Tensor, Tensor]:
        """Each episode's return, and all that the actor put out on the way, with gradients."""
        outputs = []

        def network(state: Tensor) -> Tensor:
            outputs.append(self.actor(state))
            return outputs[-1]

        site, policy = (
            as_tensors(self.task.site, self.device),
            self.task.on(self.device).policy(network),
        )
        returns = torch.zeros(len(episodes), device=self.device)
        for _, outcome in roll_out(policy, site, episodes):
            returns[: len(outcome.payment)] += outcome.reward
            if not (site.batteries or site.many_jobs or outcome.state.level_kwh.any()):
                break  # nothing that follows depends on the thresholds
        # In units of a step at full power, so that one temperature serves any currency.
        step_kwh = episodes.jobs.max_kw.max() * site.step_hours
        return returns / (self.task.scenario.climatology.price * step_kwh), torch.cat(outputs)
