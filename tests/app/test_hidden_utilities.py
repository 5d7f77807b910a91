"""Utilities that are learned while scheduling: the estimate, the run and the saved policy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from app.small import UNTRACKED, results_in

import ptrl
from ptrl.app.config.compose import compose
from ptrl.app.config.hidden import hidden_study_of
from ptrl.app.config.plugins import agent_of
from ptrl.app.runs.scoring import score
from ptrl.control.estimation import DemandEstimate
from ptrl.control.posting import GRAM, Estimating, PostedPrices
from ptrl.live.policy_file import save_policy
from ptrl.model.loads import Loads
from ptrl.model.trajectory import simulate
from ptrl.reporting.style import png
from ptrl.scenario.batch import EpisodeSet
from ptrl.studies.hidden.sessions import NoisySessions, with_loads
from ptrl.tracking.store import Store

HIDDEN = "experiment=hidden_utilities"
PRICES = np.linspace(0.2, 0.6, 9)
GUESS = Loads(*np.array([[[0.7]], [[1.0]], [[3.0]]]))


@pytest.fixture(scope="module")
def start():
    """The truth, MPC for the first guess, and the first estimate."""
    study = hidden_study_of(compose([HIDDEN, "step_minutes=60"]), ptrl.Mpc())
    return study.truths["field"], ptrl.Mpc().fit(study.guess), study.first_estimate


def watched(estimate, demand_kw, answers, rng):
    for share, price, noise_kw in zip(
        rng.random(answers),
        rng.uniform(0.2, 0.6, answers),
        rng.normal(0, 0.1, answers),
        strict=True,
    ):
        estimate = estimate.after(
            share, price, np.array([demand_kw(price, share) + noise_kw]), 0.25
        )
    return estimate


def test_the_estimate_finds_a_curved_demand_and_then_follows_a_change():
    rng, estimate = np.random.default_rng(0), DemandEstimate.first(GUESS, PRICES, 1, 50, 0.1)
    assert estimate.loads(24).demand_kw(PRICES) == pytest.approx(GUESS.demand_kw(PRICES))
    for weight in (0.4, 0.7):
        estimate = watched(estimate, lambda price, _, weight=weight: weight / price, 1500, rng)
        assert estimate.loads(24).demand_kw(PRICES)[:, 0] == pytest.approx(
            weight / PRICES, abs=0.07
        )


def test_each_part_of_the_day_may_have_a_curve_of_its_own():
    estimate = DemandEstimate.first(GUESS, PRICES, 2, None, 1.0)
    estimate = watched(estimate, lambda p, x: 1 + (x >= 0.5) - p, 600, np.random.default_rng(0))
    found_kw = estimate.loads(96).at(np.array([47, 48])).demand_kw(np.full(2, 0.4))
    assert found_kw[:, 0] == pytest.approx([0.6, 1.6], abs=0.05)


def test_use_that_rises_with_price_still_gives_a_concave_utility():
    estimate = DemandEstimate.first(GUESS, PRICES, 1, None, 0.0)
    estimate = watched(estimate, lambda price, _: 3 * price - 1, 100, np.random.default_rng(0))
    found_kw = estimate.demand_kw()[0, :, 0]
    assert (np.diff(found_kw) <= 0).all() and found_kw.min() >= 0


def test_the_controller_cannot_tell_utilities_apart_that_give_the_same_use(start):
    """A load that uses 1 kW at every price of the tariff, however much that kW is worth."""
    (truth, policy, estimate), runs = start, []
    for worth in (2.0, 20.0):
        loads = Loads(*np.array([[[worth] * 2], [[0.1] * 2], [[1.0] * 2]]))
        runs.append(NoisySessions.draw(with_loads(truth, loads), "train", 4, 0, 0.1))
    (first, first_prices), (second, second_prices) = (
        sessions.learn(policy, estimate, range(4)) for sessions in runs
    )
    assert first_prices == second_prices and len(set(first_prices)) > 2
    assert (first[-1].moments == second[-1].moments).all()


def test_without_noise_a_posted_price_is_as_good_as_setting_the_loads(start):
    truth, policy, _ = start
    sessions = NoisySessions.draw(truth, "validation", 60, 1, 0.0)
    posted = score(EpisodeSet.of(sessions.batch()), {"mpc": policy}).rewards("mpc").mean()
    direct = ptrl.evaluate(truth, {"mpc": policy}, split="validation", episodes=60, seed=1)
    assert posted == pytest.approx(direct.loc["mpc", "reward"], abs=1e-6)


def test_the_meter_counts_the_noise_and_foresight_is_still_a_bound(start):
    truth, policy, _ = start
    sessions, rollouts = NoisySessions.draw(truth, "validation", 40, 1, 0.3), []
    totals = score(
        EpisodeSet.of(sessions.batch()), {"mpc": policy}, on_rollout=rollouts.append
    ).totals
    run = rollouts[-1].trajectory
    solar_kw = truth.episodes("validation", 40, seed=1).generation_kw[run.episode, run.step]
    noise_kw = sessions.noise_kw[run.episode, run.step].sum(-1)
    assert run.grid_kw == pytest.approx(run.charge_kw + run.load_kw + noise_kw - solar_kw)
    assert (totals["foresight"]["reward"] >= totals["mpc"]["reward"] - 1e-6).all()


class Counting:
    """Charges from its third step on, which only its memory tells it."""

    def act(self, observation):
        assert set(observation.memory) <= {"steps"}
        steps = observation.memory.get("steps", np.zeros(len(observation.episode)))
        return ptrl.Action(observation.most_kw * (steps[:, None] >= 2), memory={"steps": steps + 1})


def test_a_policy_keeps_its_own_memory_beside_the_estimate(start):
    truth, _, estimate = start
    sessions = NoisySessions.draw(truth, "train", 20, 0, 0.1)
    row = [int(sessions.episodes.steps.argmax())]
    posting = PostedPrices(Estimating(Counting(), estimate), sessions.noise_kw[row])
    run, again = (simulate(posting, truth.site, sessions.episodes[row]) for _ in range(2))
    assert run.memory["steps"] == len(run.step) and run.charge_kw.nonzero()[0][0] == 2
    assert run.memory[GRAM].any() and (run.memory[GRAM] == again.memory[GRAM]).all()


class Spy:
    """Notes what each of its kind is told of the loads, in the order that they were made."""

    told: list[list[float]] = []  # noqa: RUF012

    def __init__(self):
        self.told.append(demands_kw := [])
        self.demands_kw = demands_kw

    def fit(self, scenario, training):
        self.note(scenario.site)
        return self

    def note(self, site):
        self.demands_kw.append(site.loads.demand_kw(np.array([0.43])).sum())

    def act(self, observation):
        self.note(observation.site)
        return ptrl.Procrastinate().act(observation)


def test_a_run_never_shows_its_agent_the_true_utilities(command, undrawn, monkeypatch):
    monkeypatch.setattr(Spy, "told", [])
    agent = "agent=on_arrival", f"agent._target_={__name__}.Spy", "+agent.name=spy"
    assert command(HIDDEN, *UNTRACKED, *agent, "hidden.sessions=1").returncode == 0
    own, *twins = Spy.told
    assert own[0] == pytest.approx(0.27 + 0.185)  # the guess
    assert [set(np.round(demands_kw, 9)) for demands_kw in twins] == [{1.675}, {2.675}]
    assert not np.isclose(np.array(own)[:, None], [1.675, 2.675], 0, 1e-6).any()


def test_a_run_catches_up_with_known_utilities_twice(command, store, no_figures, monkeypatch):
    monkeypatch.setattr("ptrl.app.runs.job.png", png)  # for the study's own figure
    small = [x for x in UNTRACKED if "tracking" not in x]
    done = command(
        HIDDEN, *small, "hidden.sessions=12", "hidden.half_life_hours=15", "output_dir=a"
    )
    assert done.returncode == 0 and "knowing the utilities would add" in " ".join(
        done.stdout.split()
    )
    results = results_in("a")
    for test in ("field", "changed"):
        captured = {name: x["captured"] for name, x in results["tests"][test]["policies"].items()}
        behind = results["hidden"]["behind_known"][test]["captured"]
        assert behind == pytest.approx(captured["known_utilities"] - captured["mpc"])
        assert behind < 0.01 and captured["first_guess"] < captured["mpc"] - 0.05
    assert captured["stopped_learning"] < captured["mpc"] - 0.02
    client = Store.default().client
    [run] = client.search_runs([client.get_experiment_by_name("ptrl").experiment_id])
    logged = client.get_metric_history(run.info.run_id, "hidden/captured/mpc")
    curve = [(x["sessions"], x["captured"]["mpc"]) for x in results["hidden"]["curve"]]
    assert sorted((x.step, x.value) for x in logged) == sorted(curve)
    assert run.data.metrics["changed_policies/first_guess/captured"] == captured["first_guess"]
    assert Path("a/figures/hidden_utilities.png").stat().st_size
    assert ptrl.load_policy("a").decide(
        {"time": "2024-06-03T12:00Z", "generation_kw": 0, "jobs": []}
    )["loads_kw"] == pytest.approx([1.14, 0.535], abs=0.1)


def test_a_flat_tariff_without_solar_says_that_no_estimate_is_possible(command, undrawn):
    dark = "tariff=flat", "household.solar_scale=0", "hidden.sessions=1", "hidden.change=null"
    done = command(HIDDEN, *UNTRACKED, *dark, "output_dir=a")
    assert "cannot be estimated" in done.stdout
    assert results_in("a")["hidden"]["estimable"] is False


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("household=battery", "not with a battery"),
        ("operation=continuous", "not with operation=continuous"),
        ("household=ev_only", "need flexible loads"),
        ("hidden.guess.hvac=null", "Add one for hvac"),
        ("+hidden.change.pool.slope=1", "hidden.change.pool is none of"),
        ("test.episodes=20000", "at most 10000"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(override, message):
    config = compose([HIDDEN, override, "step_minutes=60"])
    with pytest.raises(ptrl.InputError, match=message):
        hidden_study_of(config, agent_of(config))


@pytest.fixture(scope="module")
def saved(start, tmp_path_factory):
    (truth, policy, estimate), folder = start, tmp_path_factory.mktemp("policy")
    save_policy(
        folder, with_loads(truth, estimate.loads(24)), policy, name="mpc", estimate=estimate
    )
    return ptrl.load_policy(folder)


def test_a_saved_policy_learns_through_its_memory_as_the_simulation_does(start, saved):
    truth, policy, estimate = start
    sessions = NoisySessions.draw(truth, "train", 20, 0, 0.1)
    episodes, row = sessions.episodes, int(sessions.episodes.steps.argmax())
    _, prices = sessions.learn(policy, estimate, range(row, row + 1))
    times = pd.date_range(episodes.start[row], periods=len(prices) + 1, freq="h", tz="UTC")
    state = {"deadline": times[-1].isoformat(), "remaining_kwh": episodes.jobs.demand_kwh[row, 0]}
    for step, price in enumerate(prices):
        solar_kw = episodes.reading_kw[row, step]
        answer = saved.decide(state | {"time": times[step].isoformat(), "generation_kw": solar_kw})
        assert answer["load_price"] == pytest.approx(price, abs=1e-6) and not answer["warnings"]
        used_kw = truth.site.loads.demand_kw(np.array([price]))[0] + sessions.noise_kw[row, step]
        state["remaining_kwh"] -= np.clip(solar_kw - used_kw.sum(), *answer["charge_band_kw"])
        state |= json.loads(json.dumps({"memory": answer["memory"], "loads_kw": list(used_kw)}))
    assert len(set(prices)) > 2 and state["remaining_kwh"] == pytest.approx(0, abs=1e-6)


def test_a_saved_policy_says_what_it_could_not_learn_from(saved):
    state = {"time": "2024-06-03T12:00Z", "generation_kw": 1, "jobs": []}
    memory = saved.decide(state)["memory"]
    for more, warning in [
        ({"memory": memory}, "nothing was learned"),
        ({"memory": memory, "loads_kw": [1, "unavailable"]}, "nothing was learned"),
        ({"loads_kw": [1, 1]}, "which price"),
        ({"memory": memory | {"policy": "other"}}, "another policy's"),
    ]:
        assert warning in saved.decide(state | more)["warnings"][0]
    with pytest.raises(ptrl.InputError, match="each of 2 loads"):
        saved.decide(state | {"loads_kw": [1]})
