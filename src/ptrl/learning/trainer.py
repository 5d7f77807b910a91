"""The one training loop: a Lightning Trainer that validates, keeps the best policy and resumes."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ptrl.errors import InputError
from ptrl.learning.callbacks import (
    CountRounds,
    KeepBest,
    SaveAndResume,
    ShowProgress,
    StopIfDiverged,
)
from ptrl.learning.learner import Learner
from ptrl.model.policy import Policy


def fit_learner(learner: Learner) -> Policy:
    """Train to the budget, and return the policy that did best on the validation days."""
    data, training = learner.data, learner.data.training
    torch.set_num_threads(training.threads)
    module: LightningModule = learner
    if training.compile:
        from ptrl.learning.compiled import Compiled  # it imports private parts of torch

        module = Compiled(learner)
    best = KeepBest(learner)
    saver = SaveAndResume(learner, best)
    if not saver.resume():
        best.validate()
    if rounds := data.rounds - data.round:
        callbacks = CountRounds(data), StopIfDiverged(data), best, ShowProgress(data), saver
        with warnings.catch_warnings(), seeded(training.seed):
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            trainer = new_trainer(training.accelerator, *callbacks, rounds=rounds)
            trainer.fit(module, datamodule=data)
    learner.load_state_dict(best.weights)
    return learner.policy()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch, whose layers draw their first weights from it, and put its state back after."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield


def new_trainer(accelerator: str, *callbacks: Callback, rounds: int = 1) -> Trainer:
    """A quiet Trainer for one device, which logs and saves only through these callbacks."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    try:
        return Trainer(
            accelerator=accelerator,
            devices=1,
            max_epochs=rounds,
            callbacks=list(callbacks),
            plugins=[LightningEnvironment()],  # one process, whatever Slurm's variables suggest
            logger=False,
            enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
            enable_model_summary=False,
            enable_progress_bar=False,
        )
    except (MisconfigurationException, ValueError):
        raise InputError(
            f"trainer.accelerator: {accelerator!r} is not available here. Use cpu or auto."
        ) from None
