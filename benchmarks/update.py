"""One gradient update, [128,128], batch 256: ours in the Trainer, SB3's, and the bare products."""

import time

import torch
from pytorch_lightning import Callback
from stable_baselines3 import SAC

import ptrl
from benchmarks.timing import compare, seconds
from ptrl.learning.callbacks import CountRounds, StopIfDiverged
from ptrl.learning.compiled import Compiled
from ptrl.learning.sac import SacLearner
from ptrl.learning.trainer import new_trainer
from ptrl.learning.training import Hparams

PER_ROUND, ROUNDS = 25, 20  # a round of training is one episode's updates
UPDATES = PER_ROUND * ROUNDS
WARM_UP_ROUNDS = 2  # left off the clock: they fill the buffer, and compile
scenario = ptrl.build_scenario()


class UpdatesOnly(SacLearner):
    """Stops playing once the buffer is filled, so that only updates and sampling are timed."""

    def on_train_epoch_start(self):
        while len(self.data.buffer) < 1000:
            super().on_train_epoch_start()
            self.data.round += 1
        self.data.updates_due = PER_ROUND


class Clock(Callback):
    def __init__(self):
        self.round_ends = []

    def on_train_epoch_end(self, *_):
        self.round_ends.append(time.perf_counter())


def ours(critics: int, compiled: bool = False):
    task = ptrl.Task(scenario, "plain", "raw")
    training = ptrl.Training(10**6, 0, dict, Hparams(critics=critics))

    def turn():
        data, clock = ptrl.ReplayDataModule(task, training), Clock()
        learner = UpdatesOnly(
            ptrl.GaussianActor(task, training), ptrl.ValueCritic(task, training), data
        )
        callbacks = CountRounds(data), StopIfDiverged(data), clock
        trainer = new_trainer("cpu", *callbacks, rounds=WARM_UP_ROUNDS + ROUNDS)
        trainer.fit(Compiled(learner) if compiled else learner, datamodule=data)
        return (clock.round_ends[-1] - clock.round_ends[-1 - ROUNDS]) / UPDATES

    return turn


def peer(critics: int):
    networks = {"net_arch": [128, 128], "n_critics": critics}
    env = ptrl.HouseholdEnv(scenario=scenario)
    model = SAC("MlpPolicy", env, learning_starts=1000, policy_kwargs=networks).learn(1000)
    return lambda: seconds(lambda: model.train(UPDATES, 256)) / UPDATES


def bare_products() -> float:
    """Five passes forward, two backward for the weights, and one backward for the action."""
    layers = [(torch.randn(256, a), torch.randn(a, b)) for a, b in ((9, 128), (128, 128), (128, 4))]
    products = layers * 5 + [(x.T, x @ w) for x, w in layers] * 2
    products += [(x @ w, w.T) for x, w in layers[1:]] * 2 + [(x @ w, w.T) for x, w in layers]
    return seconds(lambda: [(a @ b).shape for _ in range(UPDATES) for a, b in products]) / UPDATES


for count in (1, 2):
    compare(f"Against Stable-Baselines3 SAC, {count} critic(s)", ours(count), peer(count))
compare("Against the bare matrix products", ours(1), bare_products)
compare("Compiled, against not compiled", ours(1, compiled=True), ours(1))
compare("Compiled, against Stable-Baselines3 SAC", ours(1, compiled=True), peer(1))
