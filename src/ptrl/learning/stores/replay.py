"""A replay buffer of the simulator's own states, from which an update steps again."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ptrl.learning.replay import ReplayDataModule
from ptrl.learning.stores.segments import Segments, Visited, state_of
from ptrl.learning.stores.task import ContinuousTask
from ptrl.learning.task import Task
from ptrl.learning.tensors import as_tensors
from ptrl.learning.training import Training
from ptrl.model.segments import segments
from ptrl.model.simulator import State, roll_out
from ptrl.model.types import Observation, Policy

MOST_SESSIONS = 4096  # they are drawn once, and played in turn


class StateReplayDataModule(ReplayDataModule):
    """Stores where and in what state each played step began, and samples windows from there."""

    def play(self, policy: Policy) -> np.ndarray:
        """Play this round's episodes, store their states, and give their returns."""
        raise NotImplementedError

    def segments(self, rows: np.ndarray, first: np.ndarray, state: State, rng: Any) -> Segments:
        raise NotImplementedError

    def store_states(self, steps: list[tuple[np.ndarray, Any, Observation]]) -> None:
        """Each entry has the rows, their steps and their state."""
        columns = (
            (
                rows[:, None],
                (0 * rows + step)[:, None],
                x.remaining_kwh,
                x.stored_kwh[:, None],
                x.peak_kw,
            )
            for rows, step, x in steps
        )
        self.store([np.concatenate(column) for column in zip(*columns, strict=True)])
        self.steps += sum(len(rows) for rows, _, _ in steps)

    def batch_of(self, columns: Sequence[Tensor], rng: np.random.Generator) -> Segments:
        rows, first, remaining_kwh, stored_kwh, peak_kw = (column.numpy() for column in columns)
        state = state_of(self.task.site, remaining_kwh, stored_kwh[:, 0], peak_kw)
        return self.segments(rows[:, 0].astype(int), first[:, 0].astype(int), state, rng)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return as_tensors(batch, device)


class SessionReplay(StateReplayDataModule):
    def __init__(self, task: Task, training: Training) -> None:
        super().__init__(task, training)
        count = min(training.episodes, MOST_SESSIONS)
        self.sessions = task.scenario.sample(count, self.rng(0, 1), self.most_steps)

    def play(self, policy: Policy) -> np.ndarray:
        rows = (self.episodes + np.arange(self.episodes_due)) % len(self.sessions)
        rows = rows[self.sessions[rows].longest_first()]
        episodes, returns, steps = self.sessions[rows], np.zeros(len(rows)), []
        for observation, outcome in roll_out(policy, self.task.site, episodes):
            running, matters = len(observation.episode), _has_a_choice(observation)
            returns[:running] += outcome.reward
            steps.append((rows[:running][matters], observation.step, observation.rows(matters)))
        self.store_states(steps)
        return returns

    def segments(self, rows: np.ndarray, first: np.ndarray, state: State, rng: Any) -> Segments:
        stated_steps = self.sessions.jobs.stated_step[rows].max(-1) + 1
        in_view = (np.maximum(self.sessions.steps[rows], stated_steps) - first).max() + 1
        episodes = segments(self.sessions, rows, first, in_view)
        price = np.full(len(rows), self.task.scenario.climatology.price)
        return Segments(
            self.task.site, episodes, state, state.peak_kw, price, episodes.jobs.max_kw.max(-1)
        )


class SpanReplay(StateReplayDataModule):
    """An episode is a window of `hparams.max_hours`, and an update steps `update_hours` ahead."""

    def __init__(self, task: ContinuousTask, training: Training) -> None:
        super().__init__(task, training)
        [span] = task.spans
        self.visited = Visited(*span)

    def play(self, policy: Policy) -> np.ndarray:
        self.visited.refresh_peaks()
        drawn, starts = self.visited.draw(
            self.episodes_due, self.most_steps, self.rng(self.round, 1)
        )
        returns, steps = np.zeros(self.episodes_due), []
        played = roll_out(
            policy, drawn.site, drawn.episodes, state=drawn.state, stop=drawn.step_count
        )
        for observation, outcome in played:
            returns += outcome.reward
            self.visited.remember(starts, observation, outcome)
            rows, step = starts[0], starts[1] + observation.step
            kept = _has_a_choice(observation) & (
                step + self._steps_ahead < self.visited.spans.steps[rows]
            )
            steps.append((rows[kept], step[kept], observation.rows(kept)))
        self.store_states(steps)
        return returns

    def batches(self) -> Iterator[Segments]:
        self.visited.refresh_peaks()
        return super().batches()

    def segments(self, rows: np.ndarray, first: np.ndarray, state: State, rng: Any) -> Segments:
        return self.visited.segments(rows, first, self._steps_ahead, state, rng)

    @property
    def _steps_ahead(self) -> int:
        return round(self.training.hparams.update_hours / self.task.site.step_hours)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"visited": self.visited.state_dict()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self.visited.load_state_dict(state_dict["visited"])


def _has_a_choice(observation: Observation) -> np.ndarray:
    """A step with no battery, and no car that waits, teaches nothing."""
    return observation.waiting.any(-1) | (observation.site.battery is not None)
