"""The replay buffer D as a DataModule: it stores transitions and samples minibatches."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from ptrl.learning.rounds import RoundDataModule
from ptrl.learning.task import Step, Task
from ptrl.learning.training import Training
from ptrl.model.arrays import Array
from ptrl.model.types import Episodes

BLOCK_ROUNDS = 64  # episodes are drawn for many rounds at once, which is much cheaper


class Transitions(NamedTuple):
    """(x̂, θ, r, x̂′), a row for each: NumPy arrays when stored, and tensors when sampled."""

    state: Array
    context: Array  # what else the critic needs of the step; it may have no columns
    action: Array
    reward: Array  # [B,1], or the critic's own signal
    continues: Array  # [B,1]: 0 at an episode's last step, else 1
    next_state: Array
    next_context: Array


def transitions_of(
    steps: Sequence[Step],
    rewards: Sequence[np.ndarray],
    contexts: Sequence[np.ndarray] | None = None,
    keep: Sequence[np.ndarray] | None = None,
) -> Transitions:
    """Pair each step with the next. Every argument has an entry for each step."""
    states = [step.state for step in steps]
    contexts = contexts or [state[:, :0] for state in states]
    columns = (
        states,
        contexts,
        [step.action for step in steps],
        [reward[:, None] for reward in rewards],
        [~step.is_last[:, None] for step in steps],
        _following(states),
        _following(contexts),
    )
    kept = slice(None) if keep is None else np.concatenate(keep)
    return Transitions(*(np.concatenate(column)[kept] for column in columns))


def _following(by_step: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each row's value a step later; zeros once its episode has ended."""
    following = [np.zeros_like(rows) for rows in by_step]
    for rows, later in zip(following, by_step[1:], strict=False):
        rows[: len(later)] = later
    return following


class ReplayBuffer:
    """A ring of the newest transitions, one to a row."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.added = capacity, 0
        self.widths: list[int] = []
        self.rows = torch.empty(0, 0)

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, transitions: Sequence[np.ndarray]) -> None:
        if not self.widths:
            self._allocate([column.shape[1] for column in transitions])
        rows = np.hstack(transitions)
        self.rows.numpy()[(self.added + np.arange(len(rows))) % self.capacity] = rows
        self.added += len(rows)

    def sample(self, size: int, rng: np.random.Generator) -> Sequence[torch.Tensor]:
        rows = self.rows.index_select(0, torch.from_numpy(rng.integers(len(self), size=size)))
        return rows.split(self.widths, dim=1)

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows[: len(self)].clone(), "widths": self.widths, "added": self.added}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._allocate(state_dict["widths"])
        self.added = state_dict["added"]
        self.rows[: len(self)] = state_dict["rows"]

    def _allocate(self, widths: list[int]) -> None:
        self.widths, self.rows = widths, torch.empty(self.capacity, sum(widths))


class ReplayDataModule(RoundDataModule):
    """Samples `hparams.updates_per_step` minibatches for each transition that a round stores."""

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__(task, training, training.hparams.episodes_per_round)
        self.buffer, self.updates_due = ReplayBuffer(training.hparams.buffer_size), 0
        self._block: tuple[int, Episodes] | None = None

    def sample_episodes(self) -> Episodes:
        """The training episodes for this round to play, longest first."""
        block, place = divmod(self.round, BLOCK_ROUNDS)
        if self._block is None or self._block[0] != block:
            self._block = block, self._drawn(block)
        first = place * self.episodes_per_round
        episodes = self._block[1][first : first + self.episodes_due]
        return episodes[episodes.longest_first()]

    def _drawn(self, block: int) -> Episodes:
        count = BLOCK_ROUNDS * self.episodes_per_round
        return self.task.scenario.sample(count, self.rng(block, 1), self.most_steps)

    def store(self, transitions: Sequence[np.ndarray]) -> None:
        rate, before = self.training.hparams.updates_per_step, self.buffer.added
        self.buffer.add(transitions)
        if len(self.buffer) >= min(self.training.hparams.batch_size, self.buffer.capacity):
            self.updates_due += int(self.buffer.added * rate) - int(before * rate)

    def batches(self) -> Iterator[Any]:
        rng = self.rng(self.round, 0)
        while self.updates_due:
            self.updates_due -= 1
            yield self.batch_of(self.buffer.sample(self.training.hparams.batch_size, rng), rng)

    def batch_of(self, columns: Sequence[torch.Tensor], rng: np.random.Generator) -> Any:
        return Transitions(*columns)

    def transfer_batch_to_device(
        self, batch: Transitions, device: torch.device, dataloader_idx: int
    ) -> Transitions:
        return Transitions(*(column.to(device) for column in batch))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"buffer": self.buffer.state_dict()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self.buffer.load_state_dict(state_dict["buffer"])
