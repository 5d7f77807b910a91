"""Stable-Baselines3 on our environment, scored on the same validation days as our learners."""

import time
from collections.abc import Iterator

import numpy as np
import stable_baselines3 as sb3
from stable_baselines3.common.noise import NormalActionNoise

import ptrl
from ptrl.app.runs.scoring import Validation
from ptrl.scenario.protocol import Selection

AIDS = {"actions": "charge", "features": "rich", "shaping": True}
# The best of tune_peer.py's grid, with our aids and without.
TUNED = {"learning_rate": 3e-3, "tau": 0.05, "ent_coef": 0.003, "train_freq": 4}


def validation(scenario):
    return Validation(scenario.episode_set("validation", Selection(1000, seed=2013)))


def new_model(env, algorithm, seed, **settings):
    if algorithm == "DDPG":
        zeros = np.zeros(env.action_space.shape)
        settings["action_noise"] = NormalActionNoise(zeros, zeros + 0.1)
    networks = {"net_arch": [64, 64], "n_critics": 1}
    return getattr(sb3, algorithm)(
        "MlpPolicy",
        env,
        gamma=1,
        learning_starts=256,
        policy_kwargs=networks,
        seed=seed,
        **settings,
    )


def policy_of(env, model):
    return env.as_policy(lambda inputs: model.predict(inputs, deterministic=True)[0])


def curve(scenario, kind, settings, seed, cap_seconds) -> Iterator[tuple[float, float]]:
    """SAC's training seconds and captured share, validated ever more rarely."""
    env = ptrl.HouseholdEnv(scenario=scenario, max_hours=24, **AIDS if kind == "aided" else {})
    model, validate, spent = new_model(env, "SAC", seed, **settings), validation(scenario), 0.0
    while spent < cap_seconds:
        started = time.perf_counter()
        model.learn(max(200, model.num_timesteps // 8), reset_num_timesteps=False)
        spent += time.perf_counter() - started
        yield spent, validate(policy_of(env, model))["captured"]
