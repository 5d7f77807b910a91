"""Both environments pay what the simulator pays for the same episodes."""

from dataclasses import dataclass, replace

import gymnasium
import numpy as np
import pytest
from app.small import ROOT
from gymnasium.utils.env_checker import check_env
from live.homes import home, saved, state_of

import ptrl
from ptrl.control.stores.policy import OUTPUTS, StoresPolicy
from ptrl.envs import batches
from ptrl.model.simulator import roll_out
from ptrl.model.trajectory import simulate
from ptrl.scenario.draw import Pool
from ptrl.scenario.episode_jobs import Charger

ID, HOURLY = "ptrl/Household-v0", "step_minutes=60"
INTERFACES = [("raw", "plain"), ("charge", "plain"), ("thresholds", "rich")]


@dataclass
class Linear:
    weights: np.ndarray

    @classmethod
    def of(cls, env):
        shape = env._options.observation_space.shape + env._options.action_space.shape
        return cls(np.random.default_rng(0).normal(size=shape) / np.sqrt(shape[0]))

    def __call__(self, inputs):
        return np.tanh(inputs @ self.weights)


def returns_of(env, predict, steps):
    """Of each episode that ended, with the rows' last flags."""
    (inputs, _), running, returns = env.reset(seed=1), np.zeros(env.num_envs), []
    for _ in range(steps):
        inputs, reward, terminated, truncated, _ = env.step(predict(inputs))
        assert inputs in env.observation_space
        running += reward
        returns += running[terminated | truncated].tolist()
        running[terminated | truncated] = 0
    return np.array(returns), terminated, truncated


def continuous(**options):
    scenario = home("peak", charger=Charger(7.2, discharge_kw=3), **options)
    return replace(scenario, timelines=dict.fromkeys(["train", "test"], scenario.timeline("test")))


@pytest.mark.parametrize("actions", ["raw", "thresholds", "charge", "paper"])
def test_gymnasiums_checker_passes(scenario_for, actions):
    aids = {"features": "rich", "shaping": True} if actions == "thresholds" else {}
    env = gymnasium.make(ID, scenario=scenario_for(HOURLY), actions=actions, **aids)
    check_env(env.unwrapped, skip_render_check=True)


def test_an_episode_terminates_at_its_deadline_with_the_simulators_reward(scenario_for):
    scenario = scenario_for("household=battery", HOURLY)
    env = ptrl.HouseholdEnv(scenario=scenario, actions="thresholds")
    (inputs, _), predict = env.reset(seed=4), Linear.of(env)
    rewards, ended = [], False
    while not ended:
        inputs, reward, ended, truncated, _ = env.step(predict(inputs))
        rewards.append(reward)
        assert not truncated
    run = simulate(env.as_policy(predict), scenario.site, env._batch.simulator.episodes)
    assert (len(rewards), sum(rewards)) == pytest.approx([len(run.step), run.reward[0]])


@pytest.mark.parametrize(
    ("household", "actions", "features"),
    [("default", "paper", "plain"), ("battery", "thresholds", "rich")],
)
def test_rows_of_one_car_restart_apart_and_play_each_drawn_episode_once(
    scenario_for, monkeypatch, household, actions, features
):
    scenario = scenario_for(*[f"household={household}"] * (household != "default"), HOURLY)
    drawn, draw = [], Pool.draw_by_length
    monkeypatch.setattr(Pool, "draw_by_length", lambda *x: drawn.extend(y := draw(*x)) or y)
    monkeypatch.setattr(batches, "FEWEST_DRAWN", 1)
    env = gymnasium.make_vec(ID, 8, scenario=scenario, actions=actions, features=features)
    returns, _, truncated = returns_of(env, predict := Linear.of(env), 60)
    policy = env.as_policy(predict)
    expected = np.concatenate([simulate(policy, scenario.site, x).reward for x in drawn])
    nearest = abs(returns[:, None] - expected).argmin(1)
    assert returns == pytest.approx(expected[nearest], abs=1e-5)
    assert len(set(nearest)) == len(returns) > 8 * batches.DRAWN_PER_ROW and not truncated.any()


def test_a_rows_shaped_rewards_are_those_of_the_single_environment(scenario_for, monkeypatch):
    scenario = scenario_for(HOURLY)
    episode = (some := scenario.episodes("train", 20))[some.longest_first()[:1]]
    monkeypatch.setattr(
        Pool, "draw_by_length", lambda _, count, *x: [episode[np.zeros(count, int)]]
    )
    batch = gymnasium.make_vec(ID, 2, scenario=scenario, shaping=True)
    single = ptrl.HouseholdEnv(scenario=scenario, shaping=True)
    batch.reset(seed=0)
    single._waiting = [episode]
    single.reset()
    for _ in range(episode.steps[0]):
        inputs, reward, *_ = single.step(np.full(3, -0.8))
        all_inputs, rewards, *_ = batch.step(np.full((2, 3), -0.8))
        assert np.r_[all_inputs[1], rewards[1]] == pytest.approx(np.r_[inputs, reward])
    assert not batch.step(np.ones((2, 3)))[1].any()  # the step that restarts a row pays nothing


@pytest.mark.parametrize(("actions", "features"), INTERFACES)
def test_a_fleets_days_pay_what_the_simulator_pays(scenario_for, actions, features):
    scenario = scenario_for("household=fleet", HOURLY)
    env = gymnasium.make_vec(ID, 2, scenario=scenario, actions=actions, features=features)
    returns, terminated, _ = returns_of(env, predict := Linear.of(env), 24)
    run = simulate(env.as_policy(predict), scenario.site, env._batch.simulator.episodes)
    assert terminated.all() and returns == pytest.approx(run.reward)
    assert env.step(env.action_space.sample())[0].any()  # the next days begin


def test_a_fleets_thresholds_are_those_of_the_built_in_networks(scenario_for):
    scenario = scenario_for("household=fleet", HOURLY)
    env, outputs = ptrl.HouseholdEnv(scenario=scenario, actions="thresholds"), [-0.6, 0.2, 0.7, 0.4]
    flat = np.r_[np.tile(np.take(outputs, [0, 1, 3]), env.action_space.shape[0] // 3), outputs[2]]
    ours = ptrl.Task(scenario).policy(lambda x: np.tile(np.arctanh(outputs), (len(x), 1)))
    policies = ours, env.as_policy(lambda x: np.tile(flat, (len(x), 1)))
    runs = (simulate(policy, scenario.site, scenario.episodes("test", 2)) for policy in policies)
    assert next(runs).charge_kw == pytest.approx(next(runs).charge_kw)


@pytest.mark.parametrize(("actions", "features"), INTERFACES)
def test_a_whole_span_is_truncated_and_pays_what_the_simulator_pays(monkeypatch, actions, features):
    monkeypatch.setattr(batches, "STEPS_IN_VIEW", 10)
    scenario = continuous(days=2, fleet=True)
    env = gymnasium.make_vec(ID, 2, scenario=scenario, actions=actions, features=features)
    returns, terminated, truncated = returns_of(env, predict := Linear.of(env), 47)
    steps = roll_out(env.as_policy(predict), scenario.site, scenario.episodes("train"), stop=47)
    assert truncated.all() and not terminated.any()
    assert returns == pytest.approx(sum(outcome.reward[0] for _, outcome in steps), rel=1e-5)


def test_zero_shifts_are_the_forecasts_own_thresholds():
    scenario = continuous(days=1, fleet=True)
    env = ptrl.HouseholdEnv(scenario=scenario, actions="thresholds")
    flat = env.as_policy(lambda x: np.zeros((len(x), *env.action_space.shape)))
    policies = flat, StoresPolicy(lambda x: np.zeros((len(x), OUTPUTS)))
    runs = (simulate(policy, scenario.site, scenario.episodes("test")) for policy in policies)
    assert next(runs).grid_kw == pytest.approx(next(runs).grid_kw)


def test_a_policy_of_the_environment_is_saved_and_decides(tmp_path):
    scenario = continuous(days=2, fleet=True)
    env, episodes = ptrl.HouseholdEnv(scenario=scenario), scenario.episodes("test")
    policy = env.as_policy(Linear.of(env))
    steps = roll_out(policy, scenario.site, episodes)
    observation, outcome = next(step for step in steps if step[0].steps_left.all())
    answer = saved(tmp_path, scenario, policy).decide(state_of(episodes, observation))
    assert answer["battery_kw"] == pytest.approx(outcome.action.battery_kw[0], abs=1e-4)


def test_a_config_dir_reaches_the_scenario_and_rows_are_rendered(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    options = {"overrides": ["tariff=weekend", HOURLY], "config_dir": ROOT / "examples/conf"}
    env = gymnasium.make_vec(ID, 2, **options, render_mode="ansi")
    env.reset(seed=0)
    charge_kw = env.step(np.ones((2, 3)))[-1]["charge_kw"]
    assert env.scenario.tariff.weekend_price == 0.25
    assert f"Charging {charge_kw[1]:.2f} kW" in env.render()[1]
    pictured = ptrl.HouseholdEnv(scenario=env.scenario, render_mode="rgb_array")
    pictured.reset()
    assert pictured.render().shape == (320, 640, 3)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"shaping": True}, "one car"),
        ({"actions": "paper"}, "one car"),
        ({"overrides": ["seed=1"]}, "not both"),
        ({"max_hours": 0}, "max_hours"),
        ({"render_mode": "svg"}, "render_mode"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(options, named):
    with pytest.raises(ptrl.InputError, match=named):
        gymnasium.make_vec(ID, 2, scenario=continuous(days=1, fleet=True), **options)
