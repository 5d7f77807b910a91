"""The replay buffer D as a DataModule: it stores transitions and samples minibatches."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from ptrl.learning.rounds import RoundDataModule, Stream
from ptrl.learning.segments import Segments
from ptrl.learning.sources import source_of
from ptrl.learning.task import Step, Task
from ptrl.learning.training import Training
from ptrl.model.arrays import Array
from ptrl.model.episodes import Episodes


class Transitions(NamedTuple):
    """(x̂, θ, r, x̂′), a row for each: NumPy arrays when stored, and tensors when sampled."""

    state: Array
    context: Array  # what else the critic needs of the step; it may have no columns
    action: Array
    reward: Array  # [B,1], or the critic's own signal
    continues: Array  # [B,1]: 0 at an episode's last step, else the discount γ
    next_state: Array
    next_context: Array


def transitions_of(
    steps: Sequence[Step],
    rewards: Sequence[np.ndarray],
    contexts: Sequence[np.ndarray] | None = None,
    keep: Sequence[np.ndarray] | None = None,
    discount: float = 1.0,
) -> Transitions:
    """Pair each step with the next. Every sequence has an entry for each step.

    The step before a time-out has no next one, and is left out.
    """
    states = [step.state for step in steps]
    contexts = contexts or [state[:, :0] for state in states]
    is_last = np.concatenate([step.is_last for step in steps])
    kept = np.ones_like(is_last) if keep is None else np.concatenate(keep)
    kept[-len(states[-1]) :] &= steps[-1].is_last
    transitions = Transitions(
        state=np.concatenate(states),
        context=np.concatenate(contexts),
        action=np.concatenate([step.action for step in steps]),
        reward=np.concatenate(rewards)[:, None],
        continues=discount * ~is_last[:, None],
        next_state=_following(states),
        next_context=_following(contexts),
    )
    return Transitions(*(column[kept] for column in transitions))


def _following(by_step: Sequence[np.ndarray]) -> np.ndarray:
    """Each row's value a step later; zeros once its episode has ended."""
    following = [np.zeros_like(rows) for rows in by_step]
    for rows, later in zip(following, by_step[1:], strict=False):
        rows[: len(later)] = later
    return np.concatenate(following)


class ReplayBuffer:
    """A ring of the newest transitions, one to a row."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.added = 0
        self.widths: list[int] = []
        self.rows = torch.empty(0, 0)

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, transitions: Sequence[np.ndarray]) -> None:
        """Each part is [rows, width]. The first call fixes the widths."""
        if not self.widths:
            self._allocate([column.shape[1] for column in transitions])
        rows = np.hstack(transitions)
        self.rows.numpy()[(self.added + np.arange(len(rows))) % self.capacity] = rows
        self.added += len(rows)

    def sample(self, size: int, rng: np.random.Generator) -> Sequence[torch.Tensor]:
        """Rows drawn with replacement, in the parts in which they were added."""
        rows = self.rows.index_select(0, torch.from_numpy(rng.integers(len(self), size=size)))
        return rows.split(self.widths, dim=1)

    def state_dict(self) -> dict[str, Any]:
        """The rows that are filled, for a checkpoint."""
        return {"rows": self.rows[: len(self)].clone(), "widths": self.widths, "added": self.added}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take up a checkpoint's rows."""
        self._allocate(state_dict["widths"])
        self.added = state_dict["added"]
        self.rows[: len(self)] = state_dict["rows"]

    def _allocate(self, widths: list[int]) -> None:
        self.widths = widths
        self.rows = torch.empty(self.capacity, sum(widths))


class ReplayDataModule(RoundDataModule):
    """Samples `hparams.updates_per_step` minibatches for each transition that a round stores."""

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__(task, training, training.hparams.episodes_per_round)
        self.source = source_of(task)
        self.buffer = ReplayBuffer(training.hparams.buffer_size)
        self.updates_due = 0

    def sample_episodes(self) -> Episodes | Segments:
        """What this round is to play: whole sessions, or segments of a site that never resets."""
        return self.source.to_play(self)

    def store(self, transitions: Sequence[np.ndarray]) -> None:
        """Add to the buffer. Updates fall due only once it holds a whole minibatch."""
        hparams, before = self.training.hparams, self.buffer.added
        self.buffer.add(transitions)
        if len(self.buffer) >= min(hparams.batch_size, self.buffer.capacity):
            rate = hparams.updates_per_step
            self.updates_due += int(self.buffer.added * rate) - int(before * rate)

    def batches(self) -> Iterator[Any]:
        """A batch from the replay for each update that is due."""
        rng = self.rng(self.round, Stream.BATCHES)
        while self.updates_due:
            self.updates_due -= 1
            yield self.minibatch(rng)

    def minibatch(self, rng: np.random.Generator) -> Any:
        """That of one update."""
        return self.batch_of(self.buffer.sample(self.training.hparams.batch_size, rng), rng)

    def batch_of(self, columns: Sequence[torch.Tensor], rng: np.random.Generator) -> Any:
        """A minibatch, from sampled rows in the parts that `store` was given."""
        return Transitions(*columns)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return Transitions(*(column.to(device) for column in batch))

    def state_dict(self) -> dict[str, Any]:
        state = super().state_dict() | {"buffer": self.buffer.state_dict()}
        return state | {"visited": visited} if (visited := self.source.state_dict()) else state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self.buffer.load_state_dict(state_dict["buffer"])
        self.source.load_state_dict(state_dict.get("visited", []))
