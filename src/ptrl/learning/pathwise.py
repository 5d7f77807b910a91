"""Thresholds trained by back-propagating whole segments' reward through the rule.

Generation does not depend on the action, and the reward is piecewise smooth in the thresholds, so
the simulator itself gives the gradient. There is no critic.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.optim import Adam

from ptrl.learning.learner import Learner
from ptrl.learning.losses import pathwise_loss
from ptrl.learning.rounds import RoundDataModule
from ptrl.learning.segments import Segments
from ptrl.learning.sources import Source, source_of
from ptrl.learning.task import Task
from ptrl.learning.tensors import as_tensors
from ptrl.learning.training import Training
from ptrl.model.observation import Observation
from ptrl.model.simulator import State

WARM_UP_SHARE = 0.1  # of the rounds, in which the learning rate rises
MOST_GRADIENT_NORM = 0.5  # so that one batch with a rare penalty or peak cannot undo the rest
ADAM_BETAS = 0.9, 0.99  # the usual 0.999 would recall more updates than a run has
# Energy left at a time-out is valued only roughly, a little below the segment's lowest import
# price. The last hours' actions, which that would mislead, therefore get no gradient.
END_PRICE_SHARE = 0.9
UNTAUGHT_HOURS = 12
MOST_UNTAUGHT_SHARE = 1 / 3  # of a short segment


class SegmentDataModule(RoundDataModule):
    """A round is one batch of segments, each of which counts as an episode.

    Rounds take turns among the `sources`; by default there is only the task's own.
    """

    def __init__(self, task: Task, training: Training, sources: Sequence[Source] = ()) -> None:
        super().__init__(task, training, training.hparams.batch_size)
        self.sources = sources or [source_of(task)]

    def batches(self) -> Iterator[Segments]:
        """One batch of segments a round, from each source in turn."""
        batch = self.sources[self.round % len(self.sources)].to_differentiate(self)
        self.steps += batch.step_count
        yield batch

    def transfer_batch_to_device(
        self, batch: Segments, device: torch.device, dataloader_idx: int
    ) -> Segments:
        return as_tensors(batch, device)

    def state_dict(self) -> dict[str, Any]:
        visited = [source.state_dict() for source in self.sources]
        return super().state_dict() | ({"visited": visited} if any(visited) else {})

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        for source, saved in zip(self.sources, state_dict.get("visited", [[]]), strict=True):
            source.load_state_dict(saved)


class PathwiseLearner(Learner):
    """Ascends the mean return of each batch, with one cycle of the learning rate."""

    def configure_optimizers(self) -> Adam:
        return Adam(self.actor.parameters(), self.settings.actor_lr, ADAM_BETAS, fused=True)

    def training_step(self, batch: Segments, batch_idx: int) -> None:
        """The round's one update. The penalty on the outputs fades as training goes on."""
        progress = (self.data.round + 0.5) / self.data.rounds  # so that no round has a rate of zero
        returns, outputs = self.simulate(batch)
        loss = pathwise_loss(returns, outputs, self.settings.temperature * (1 - progress) ** 2)

        # One cycle: up to the full rate, then down to nothing.
        share = min(progress / WARM_UP_SHARE, (1 - progress) / (1 - WARM_UP_SHARE))
        self.scale_learning_rates(share)
        [optimizer] = self.trainer.optimizers
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.actor.parameters(), MOST_GRADIENT_NORM)
        optimizer.step()

    def simulate(self, batch: Segments) -> tuple[Tensor, Tensor]:
        """Each segment's return in its own units, and all that the actor put out on the way."""
        outputs: list[Tensor] = []
        taught_steps = _taught_steps(batch)

        def network(state: Tensor) -> Tensor:
            with torch.set_grad_enabled(len(outputs) < taught_steps):
                outputs.append(self.actor(state))
            return outputs[-1]

        policy = as_tensors(self.task.interface, self.device).policy(network)
        returns = torch.zeros_like(batch.episodes.generation_kw[:, 0])
        only_jobs = batch.stop is None and not batch.site.stationary
        last_arrival = int(batch.episodes.jobs.first_step.max())
        for observation, outcome in batch.roll_out(policy):
            returns[: len(observation.episode)] += outcome.reward
            if only_jobs and observation.step >= last_arrival and not outcome.state.level_kwh.any():
                break  # every job is done, so nothing that follows depends on the thresholds
        if batch.stop is not None:
            returns = returns + _value_left(batch, observation, outcome.state)
            returns = returns + batch.peak_refund(outcome.state.peak_kw)

        unit = batch.unit_price * (batch.unit_kw * batch.unit_hours)
        # The outputs are squared in the loss, where each then counts for its step's length.
        weight = math.sqrt(batch.site.step_hours / batch.unit_hours)
        return returns / unit, torch.cat(outputs) * weight


def _taught_steps(batch: Segments) -> float:
    if batch.stop is None or batch.ends_empty:
        return math.inf
    untaught = min(UNTAUGHT_HOURS / batch.site.step_hours, MOST_UNTAUGHT_SHARE * batch.stop)
    return batch.stop - untaught


def _value_left(batch: Segments, last: Observation, end: State) -> Tensor:
    """Of what the stationary stores hold at a time-out, less what the cars that stay still lack."""
    cars_kwh = last.of_ports(end.level_kwh) * (last.steps_left > 1)
    left_kwh = last.of_batteries(end.level_kwh).sum(-1) + cars_kwh.sum(-1)
    if last.site.heat_stores:
        left_kwh = left_kwh + last.of_heat(end.level_kwh / last.stores.charge_efficiency).sum(-1)
    return END_PRICE_SHARE * batch.episodes.import_price.amin(1) * left_kwh
