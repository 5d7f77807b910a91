"""The pathwise gradient over windows of a site that runs without a reset."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ptrl.learning.pathwise import PathwiseLearner
from ptrl.learning.rounds import RoundDataModule
from ptrl.learning.stores.segments import Segments, Visited
from ptrl.learning.stores.task import ContinuousTask
from ptrl.learning.tensors import as_tensors
from ptrl.learning.training import Training
from ptrl.model.simulator import roll_out

# What is stored at a window's end gets a crude price. The last steps, which that would mislead,
# teach nothing: they only show what the earlier ones led to.
UNTAUGHT_HOURS = 12
END_PRICE_SHARE = 0.9  # of the window's lowest import price
PEAK_SHARE = 0.5  # of the windows, under a demand charge, come near their month's peak


class SegmentDataModule(RoundDataModule):
    """A round is one batch of windows of `hparams.max_hours`; each counts as an episode."""

    def __init__(self, task: ContinuousTask, training: Training) -> None:
        super().__init__(task, training, training.hparams.batch_size)
        self.visited = [Visited(*span) for span in task.spans]

    @property
    def current(self) -> Visited:
        return self.visited[self.round % len(self.visited)]

    def batches(self) -> Iterator[Segments]:
        self.current.refresh_peaks()
        steps = self.training.hparams.most_steps(self.current.site)
        rng = self.rng(self.round, 0)
        drawn, self.starts = self.current.draw(self.episodes_due, steps, rng, PEAK_SHARE)
        self.steps += self.episodes_due * drawn.step_count
        yield drawn

    def transfer_batch_to_device(
        self, batch: Segments, device: torch.device, dataloader_idx: int
    ) -> Segments:
        return as_tensors(batch, device)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"visited": [x.state_dict() for x in self.visited]}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        for visited, saved in zip(self.visited, state_dict["visited"], strict=True):
            visited.load_state_dict(saved)


class SegmentPathwiseLearner(PathwiseLearner):
    data: SegmentDataModule

    def simulate(self, batch: Segments) -> tuple[Tensor, Tensor]:
        outputs: list[Tensor] = []
        site, steps = batch.site, batch.step_count
        untaught = min(UNTAUGHT_HOURS / site.step_hours, steps / 3) * (not self.data.current.by_day)

        def network(state: Tensor) -> Tensor:
            with torch.set_grad_enabled(len(outputs) < steps - untaught):
                outputs.append(self.actor(state))
            return outputs[-1]

        policy, returns = self.task.policy(network), torch.zeros_like(batch.unit_kw)
        for observation, outcome in roll_out(
            policy, site, batch.episodes, state=batch.state, stop=steps
        ):
            returns = returns + outcome.reward
            self.data.current.remember(self.data.starts, observation, outcome)

        end = outcome.state
        cars_kwh = observation.of_ports(end.level_kwh) * (observation.steps_left > 1)
        left_kwh = observation.of_batteries(end.level_kwh).sum(-1) + cars_kwh.sum(-1)
        returns = returns + END_PRICE_SHARE * batch.episodes.import_price.amin(1) * left_kwh
        returns = (returns + batch.peak_refund(end)) / (batch.unit_price * batch.unit_kw)
        return returns, torch.cat(outputs) * site.step_hours**0.5
