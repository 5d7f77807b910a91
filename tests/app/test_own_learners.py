"""A plug-in gets what a built-in agent has, and a policy is tested where it was not trained."""

import itertools
import shutil
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
import torch
from app.small import ROOT, UNTRACKED, results_in
from live.homes import saved

import ptrl
from ptrl.app.config.compose import compose
from ptrl.app.config.plugins import agent_of, hparams_of
from ptrl.app.config.variants import training_config
from ptrl.app.runs.testing import optimum_is_best
from ptrl.control.caution import Caution
from ptrl.errors import Stopped
from ptrl.model.loads import Loads
from ptrl.model.trajectory import simulate

HOURLY, EXAMPLES = "step_minutes=60", ROOT / "examples"
LEARN = "validation.episodes=8", "validation.count=1", "trainer.progress_bar=false"
TD3 = "agent=td3", "train.episodes=24", "hparams.batch_size=16", *LEARN
STATE = {"time": "2026-06-01T19:00Z", "deadline": "2026-06-01T21:00Z", "generation_kw": 1}


def reward(policy, scenario):
    return simulate(policy, scenario.site, scenario.episodes("test", 30, seed=2013)).reward.mean()


def test_td3_resumes_to_the_same_policy_and_is_timed_and_saved(
    command, undrawn, monkeypatch, scenario_for
):
    def stop(learner, *_):
        if learner.data.round == 2:
            raise Stopped(15)

    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    run = "--config-dir", "conf", *UNTRACKED, *TD3, "train.checkpoint_seconds=0", "output_dir=out"
    with monkeypatch.context() as stopping:
        stopping.setattr(ptrl.Learner, "on_train_batch_start", stop)
        assert "To resume" in command(*run, "test.episodes=0").stderr
    assert "Resuming after 16 of 24" in command(*run, "test.episodes=0").stderr
    assert results_in("out")["train"]["seconds"] > 0

    scenario, loaded = scenario_for(HOURLY), ptrl.load_policy("out")
    assert loaded.decide(STATE | {"remaining_kwh": 14})["charge_kw"] > 0
    whole = ptrl.train(scenario, *TD3, config_dir="conf")
    assert reward(loaded, scenario) == pytest.approx(reward(whole, scenario), abs=1e-9)


@dataclass
class Budgeted:
    episodes: int

    def fit(self, scenario, training): ...


def test_a_plug_in_alone_has_hparams_of_its_own_and_is_given_its_budget():
    own = f"agent._target_={__name__}.Budgeted", "+agent.episodes=5", "train.episodes=7"
    config = compose(["agent=procrastinate", *own, "+hparams.delay=3"])
    assert (agent_of(config).episodes, hparams_of(config).delay) == (7, 3)
    with pytest.raises(ptrl.InputError, match=r"hparams\.delay is not a config key"):
        compose(["+hparams.delay=3"])


def test_a_loop_of_ones_own_is_timed_without_validation_and_resumes(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("ptrl.learning.training.time.perf_counter", lambda: now[0])

    def validate(policy):
        now[0] += 100
        return {"reward": 1.0}

    first, rng = ptrl.Training(9, 0, validate, checkpoint=tmp_path / "c"), np.random.default_rng(0)
    assert first.resume() is None
    now[0] += 3
    first.score(None, episodes=4)
    first.save({"table": np.arange(3), "net": {"w": torch.ones(2)}, "rng": rng.bit_generator.state})
    with pytest.raises(ptrl.InputError, match="cannot keep a Generator"):
        first.save([rng])

    second = ptrl.Training(9, 0, validate, checkpoint=tmp_path / "c")
    state = second.resume()
    now[0] += 2
    second.score(None, episodes=9)
    assert [point["seconds"] for point in second.curve] == [3, 5]
    assert state["table"].tolist() == [0, 1, 2] and state["rng"] == rng.bit_generator.state


class Wide(ptrl.Actor):
    def __init__(self, task, training, width):
        super().__init__(task, training)
        sizes = itertools.pairwise([task.state_size, width, task.action_size])
        first, last = (torch.nn.Linear(*size) for size in sizes)
        self.network = torch.nn.Sequential(first, torch.nn.GELU(), last)


def test_an_actor_of_any_shape_is_saved_with_its_keywords(tmp_path, scenario_for):
    task = ptrl.Task(scenario := scenario_for(HOURLY))
    policy = task.policy(partial(Wide, width=5)(task, ptrl.Training(1, 0, dict)).frozen())
    assert reward(saved(tmp_path, scenario, policy), scenario) == reward(policy, scenario)


def test_a_policy_trained_elsewhere_scores_alike_by_every_route(command, undrawn, scenario_for):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    common, sunny = ("--config-dir", "conf", *UNTRACKED, "dg=resample"), "household.solar_scale=3"
    moved = "agent=mpc", f"+train.scenario.{sunny}", "test.policies=[paced]", "output_dir=moved"
    assert command(*common, *moved).returncode == 0
    again = "agent=saved", "agent.path=moved", "test.policies=[moved,mpc]", "output_dir=again"
    assert command(*common, *again).returncode == 0

    moved, again = results_in("moved"), results_in("again")
    rows = moved["tests"]["field"]["policies"], again["tests"]["field"]["policies"]
    expected = reward(ptrl.Mpc(20).fit(scenario_for(HOURLY, sunny)), scenario_for(HOURLY))
    found = [rows[0]["mpc"]["reward"], rows[1]["saved"]["reward"], rows[1]["moved"]["reward"]]
    assert found == pytest.approx([expected] * 3) and rows[1]["mpc"]["reward"] > expected
    assert moved["scenario_id"] == again["scenario_id"] and 0 < rows[0]["paced"]["captured"] < 1


def test_a_choice_for_training_replaces_its_section_and_a_key_only_itself():
    own = "tariff.import_price=0.9", "household.charger.max_kw=3"
    changes = "+train.scenario.tariff=flat", "+train.scenario.household.solar_scale=2"
    config = training_config(compose([*own, *changes]))
    assert (config.tariff["import_price"], config.tariff["periods"]) == (0.43, [])
    assert (config.household.charger.max_kw, config.household.solar_scale) == (3, 2)
    battery = {"household": {"battery": {"capacity_kwh": 5}}}
    with pytest.raises(ptrl.InputError, match=r"a battery .* no battery"):
        training_config(replace(config, train=replace(config.train, scenario=battery)))


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("dg=independent", "dg=independent: .* ptrl.build_scenario"),
        ("household.fleet=true", "fleet=true: .* ptrl.build_scenario"),
        ("output_dir=out", "writes and logs nothing"),
    ],
)
def test_train_refuses_what_it_would_ignore(scenario_for, override, named):
    with pytest.raises(ptrl.InputError, match=named):
        ptrl.train(scenario_for(HOURLY), "agent=timer", override)


def test_a_scenarios_own_overrides_reach_train_and_evaluate(tmp_path):
    margin = "household.driver.margin_minutes=120"
    scenario = ptrl.build_scenario(HOURLY, margin, "agent=procrastinate", "test.episodes=30")
    caution, policy = Caution(margin_minutes=120), ptrl.train(scenario, margin)
    policies = {"bare": policy, "saved": saved(tmp_path, scenario, policy, caution=caution)}
    expected = reward(caution.around(policy, scenario.climatology.high_kw), scenario)
    assert policy == ptrl.Procrastinate() and reward(policy, scenario) != expected
    assert ptrl.evaluate(scenario, policies)["reward"][:2].tolist() == pytest.approx([expected] * 2)


def test_a_trained_policy_adapts_to_another_scenario_or_refuses_it(scenario, scenario_for):
    hourly = scenario_for(HOURLY)
    seasonal = scenario_for(HOURLY, "data.seasons=4")
    no_loads = replace(hourly, site=replace(hourly.site, loads=Loads.none()))
    policy = ptrl.train(hourly, "agent=optimal", "agent.levels=5", "agent.cells_per_step=4")
    with pytest.raises(ptrl.InputError, match=r"steps of 60 minutes.*steps of 15"):
        ptrl.evaluate(scenario, policy)
    assert reward(policy, seasonal) == reward(policy, hourly)
    assert reward(policy, no_loads) == reward(ptrl.Optimal(5, 4).fit(hourly), no_loads)


def test_the_optimum_is_called_the_best_policy_only_where_it_is(scenario_for):
    config, scenario = compose([]), scenario_for(HOURLY)
    driver = replace(config.household.driver, early=True)
    cautious = replace(config, household=replace(config.household, driver=driver))
    assert optimum_is_best(config, scenario) and not optimum_is_best(cautious, scenario)
    assert not optimum_is_best(config, replace(scenario, sampler=object()))
    assert not optimum_is_best(config, scenario_for("household=battery", HOURLY))


class Steady:
    """Generation that never changes, which both planners can know."""

    def __init__(self, slots, row=(1.0, 0.0)):
        self.power_kw, self.row = np.full(slots, 4.0), row

    def sample(self, slot, rng):
        return self.power_kw[slot]

    def chain(self, levels):
        levels_kw = self.power_kw[:, None] + [0, 1]
        return ptrl.Chain(levels_kw, np.tile(self.row, (len(levels_kw), 2, 1)))

    def forecast(self):
        return ptrl.Forecast(self.power_kw, np.ones((24, 1)), self.power_kw, self.power_kw)


def test_planners_use_a_generation_models_own_chain_and_forecast(scenario_for):
    markov = scenario_for(HOURLY)
    steady = replace(markov, sampler=Steady(24))
    for agent in ptrl.Optimal(), ptrl.Mpc():
        policies = {"own": agent.fit(steady), "markov": agent.fit(markov)}
        regret = ptrl.evaluate(steady, policies, episodes=30, synthetic=True)["regret"]
        assert regret["own"] < 1e-3 < regret["markov"]
    with pytest.raises(ptrl.InputError, match=r"dg: forecast.*\[24\]"):
        ptrl.Mpc().fit(replace(markov, sampler=Steady(96)))
    with pytest.raises(ptrl.InputError, match=r"dg: chain.*probabilities"):
        ptrl.Optimal().fit(replace(markov, sampler=Steady(24, row=(0.5, 0.2))))
