"""Training goes in rounds, an epoch each: draw some episodes, then update."""

import sys
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, IterableDataset

from ptrl.learning.task import Task
from ptrl.learning.training import Training


class Stream(IntEnum):
    """What a round's random numbers are for. The values are seeds, so results depend on them."""

    BATCHES = 2
    EPISODES = 3
    SHUFFLE = 4
    TORCH = 5


class RoundDataModule(LightningDataModule):
    """Counts what training has spent, and gives each round random streams of its own.

    A resumed run therefore needs only the round's number to meet the same randomness.
    """

    def __init__(self, task: Task, training: Training, episodes_per_round: int) -> None:
        super().__init__()
        self.task = task
        self.training = training
        self.episodes_per_round = episodes_per_round
        self.most_steps = training.hparams.most_steps(task.site)
        self.rounds = -(-training.episodes // episodes_per_round)
        self.round = self.episodes = self.steps = self.updates = 0
        self.seconds = 0.0

    @property
    def progress(self) -> float:
        """The share of the rounds that is done."""
        return self.round / self.rounds

    @property
    def episodes_due(self) -> int:
        """In this round. The last round takes what is left of the budget."""
        return min(self.episodes_per_round, self.training.episodes - self.episodes)

    def rng(self, number: int, stream: Stream) -> np.random.Generator:
        """The same generator whenever it is asked for, for a round or a block of rounds."""
        return np.random.default_rng([self.training.seed, number, stream])

    def batches(self) -> Iterator[Any]:
        """This round's batches, one for each update."""
        raise NotImplementedError

    def train_dataloader(self) -> DataLoader:
        return DataLoader(
            _RoundBatches(self),
            batch_size=None,
            collate_fn=lambda batch: batch,
            generator=torch.Generator(),  # or it draws from the learner's, in all rounds but one
        )

    def state_dict(self) -> dict[str, Any]:
        return {
            "round": self.round,
            "episodes": self.episodes,
            "steps": self.steps,
            "updates": self.updates,
            "seconds": self.seconds,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.round = state_dict["round"]
        self.episodes = state_dict["episodes"]
        self.steps = state_dict["steps"]
        self.updates = state_dict["updates"]
        self.seconds = state_dict["seconds"]


class _RoundBatches(IterableDataset):
    def __init__(self, data: RoundDataModule) -> None:
        self.data = data

    def __iter__(self) -> Iterator[Any]:
        yield from self.data.batches()

    def __len__(self) -> int:
        """Only a bound. Without one, Lightning would fetch a batch before the round is played."""
        return sys.maxsize >> 32
