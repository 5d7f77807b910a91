"""What happens between rounds: counting, validation, progress and checkpoints."""

import logging
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint
from tqdm import tqdm

from ptrl.errors import InputError, RunError, Stopped
from ptrl.learning.checkpoint import load_checkpoint, save_checkpoint
from ptrl.learning.learner import Learner
from ptrl.learning.rounds import RoundDataModule, Stream

log = logging.getLogger(__name__)


class CountRounds(Callback):
    """Seeds torch anew for each round, and counts what it spent. Validation's time is left out."""

    def __init__(self, data: RoundDataModule) -> None:
        self.data = data

    def on_train_epoch_start(self, *_: Any) -> None:
        self.started = time.perf_counter()
        torch.manual_seed(self.data.rng(self.data.round, Stream.TORCH).integers(2**63))

    def on_train_batch_end(self, *_: Any) -> None:
        self.data.updates += 1

    def on_train_epoch_end(self, *_: Any) -> None:
        self.data.episodes += self.data.episodes_due
        self.data.round += 1
        self.data.seconds += time.perf_counter() - self.started


class StopIfDiverged(Callback):
    """Ends training with a message as soon as any weight is NaN or infinite."""

    def __init__(self, data: RoundDataModule) -> None:
        self.data = data

    def on_train_epoch_end(self, trainer: Trainer, learner: LightningModule) -> None:
        for name, weights in learner.named_parameters():
            if not math.isfinite(weights.detach().sum()):
                raise RunError(
                    f"Training diverged after {self.data.episodes} episodes: the weights "
                    f"{name} hold NaN or infinity. Lower hparams.actor_lr or hparams.critic_lr."
                )


class KeepBest(Callback):
    """Scores the policy on the validation days, and keeps the weights of the best."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner
        self.data = learner.data
        self.training = learner.data.training
        self.weights: dict[str, torch.Tensor] = {}
        self.reward = -math.inf
        # Closer together at the start, where a curve moves fastest.
        shares = np.linspace(0, 1, self.training.validations + 1)[1:] ** 2
        self.rounds = set(np.ceil(shares * self.data.rounds).astype(int).tolist())

    def on_train_epoch_end(self, *_: Any) -> None:
        if self.data.round in self.rounds:
            self.validate()

    def validate(self) -> None:
        """Add a point to the curve. Of equal scores, the later weights are kept."""
        reward = self.training.score(
            self.learner.policy(),
            episodes=self.data.episodes,
            steps=self.data.steps,
            updates=self.data.updates,
            seconds=self.data.seconds,
        )
        if reward >= self.reward:
            self.weights = {key: x.clone() for key, x in self.learner.state_dict().items()}
            # Until its first update a network is the untrained one, whatever it has played.
            self.training.kept_episode = self.data.episodes if self.data.updates else 0
            self.reward = reward

    def state_dict(self) -> dict[str, Any]:
        episode = self.training.kept_episode
        return {"weights": self.weights, "reward": self.reward, "episode": episode}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.weights = state_dict["weights"]
        self.reward = state_dict["reward"]
        self.training.kept_episode = state_dict["episode"]


class ShowProgress(Callback):
    """A bar over the episodes, with the latest validation score. A log gets fewer redraws."""

    def __init__(self, data: RoundDataModule) -> None:
        self.data = data
        self.training = data.training
        self.bar = tqdm(
            total=self.training.episodes,
            initial=data.episodes,
            desc="Training",
            unit=" episodes",
            file=sys.stderr,
            disable=not self.training.progress_bar,
            mininterval=0.2 if sys.stderr.isatty() else 5,
            delay=0.01,
        )

    def on_train_epoch_end(self, *_: Any) -> None:
        if math.isfinite(captured := self.training.curve[-1].get("captured", math.nan)):
            self.bar.set_postfix_str(f"captured {captured:.1%} on validation days", refresh=False)
        self.bar.update(self.data.episodes - self.bar.n)

    def on_train_end(self, *_: Any) -> None:
        self.bar.close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()


class SaveAndResume(Checkpoint):
    """Saves now and then, and at the end. Ctrl-C or SIGTERM lets the round finish, and saves."""

    def __init__(self, learner: Learner, best: KeepBest) -> None:
        self.learner = learner
        self.best = best
        self.data = learner.data
        self.training = learner.data.training
        self.resumed: dict[str, Any] | None = None
        self.stop_signal: int | None = None
        self.handlers: dict[int, Any] = {}

    def save(self, trainer: Trainer) -> None:
        """Write all that a later process needs to go on from the end of this round."""
        assert self.training.checkpoint
        state = {
            "weights": self.learner.state_dict(),
            "optimizers": [optimizer.state_dict() for optimizer in trainer.optimizers],
            "schedulers": [each.scheduler.state_dict() for each in trainer.lr_scheduler_configs],
            "data": self.data.state_dict(),
            "best": self.best.state_dict(),
            "curve": self.training.curve,
            "episode_rewards": self.training.episode_rewards,
        }
        save_checkpoint(self.training.checkpoint, state)

    def resume(self) -> bool:
        """Load the checkpoint, if there is one. Its optimisers wait for `on_train_start`."""
        if not (self.training.checkpoint and self.training.checkpoint.exists()):
            return False
        version, state = load_checkpoint(self.training.checkpoint)
        with self._mismatch_refused():
            if version == 1:
                from ptrl.legacy.checkpoints import from_format_1

                state = from_format_1(state, self.learner)
            self.resumed = state
            self.learner.load_state_dict(state["weights"])
            self.data.load_state_dict(state["data"])
            self.best.load_state_dict(state["best"])
            self.training.curve[:] = state["curve"]
            self.training.episode_rewards[:] = state["episode_rewards"]
        self.training.seconds = self.data.seconds
        log.info("Resuming after %d of %d episodes.", self.data.episodes, self.training.episodes)
        return True

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        # Only now are the weights on their device, where Adam's moments and step must join them.
        if self.resumed:
            steppers: list[Any] = [*trainer.optimizers]
            steppers += [each.scheduler for each in trainer.lr_scheduler_configs]
            states = self.resumed["optimizers"] + self.resumed["schedulers"]
            with self._mismatch_refused():
                for stepper, state in zip(steppers, states, strict=True):
                    stepper.load_state_dict(state)
        if self.training.checkpoint and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self.handlers[number] = signal.signal(number, self._note_signal)
        self.resumed = None
        self.saved_at = time.perf_counter()

    def on_train_epoch_end(self, trainer: Trainer, *_: Any) -> None:
        overdue = time.perf_counter() - self.saved_at >= self.training.checkpoint_seconds
        finished = self.data.round == self.data.rounds
        if self.training.checkpoint and (overdue or finished or self.stop_signal):
            self.save(trainer)
            self.saved_at = time.perf_counter()
        if self.stop_signal:
            raise Stopped(self.stop_signal)

    def on_train_end(self, *_: Any) -> None:
        for number, handler in self.handlers.items():
            signal.signal(number, handler)

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()

    def _note_signal(self, number: int, _: Any) -> None:
        self.stop_signal = number

    @contextmanager
    def _mismatch_refused(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, TypeError, ValueError, RuntimeError):
            raise InputError(
                f"{self.training.checkpoint} belongs to another agent. Delete it to start again."
            ) from None
