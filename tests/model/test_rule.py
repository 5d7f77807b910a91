from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from ptrl.control.network import Interface, Network, NetworkPolicy
from ptrl.control.rules import OnArrival, Procrastinate, Timer
from ptrl.learning.tensors import as_tensors
from ptrl.model.feasibility import feasible
from ptrl.model.loads import Loads, best_loads_kw, payment_per_hour, surplus_per_hour
from ptrl.model.policy import Action
from ptrl.model.simulator import roll_out
from ptrl.model.threshold_rule import Thresholds, ladder_of, threshold_rule
from ptrl.model.trajectory import simulate
from ptrl.planning.exact.problem.problem import Problem

HVAC_AND_OTHER = [
    {"intercept": 1.0, "slope": 0.5, "max_kw": 3},
    {"intercept": 1.5, "slope": 2.0, "max_kw": 2},
]


def hourly(generation_kw, demand_kwh, *, loads=(), prices=None, jobs=1, limit_kw=None, **job):
    steps = len(generation_kw)
    problem = Problem.of(
        {
            "step_minutes": 60,
            "import_price": prices or [0.43] * steps,
            "export_price": [0.17] * steps,
            "jobs": [{"demand_kwh": demand_kwh, "max_kw": 7.2, **job}] * jobs,
            "penalty": {"linear": 1.0, "quadratic": 0.05},
            "loads": list(loads),
            "charging_limit_kw": limit_kw,
            "generation": {
                "levels_kw": [[kw] for kw in generation_kw],
                "initial": [1],
                "transitions": [[[1]]] * (steps - 1),
            },
        }
    )
    return problem, problem.site, problem.episodes(problem.levels_kw.T)


def rule(generation_kw, demand_kwh, thresholds_kwh, **options):
    observation = hourly([generation_kw] * 4, demand_kwh, **options)[0].first_observation()
    action = feasible(
        observation,
        threshold_rule(observation, ladder_of(observation, Thresholds(*thresholds_kwh))),
    )
    return action.charge_kw.item(), action.loads_kw[0]


def test_imports_are_paid_for_and_exports_credited():
    assert payment_per_hour(np.array([2.0, 0, -2]), 0.43, 0.17) == pytest.approx([0.86, 0, -0.34])


@pytest.mark.parametrize(
    ("demand_kwh", "charge_kw"), [(1, 0), (3.5, 1.5), (9, 3), (13, 3), (15, 5), (30, 7.2)]
)
def test_with_no_loads_the_rule_has_theorem_1s_four_segments(demand_kwh, charge_kw):
    assert rule(3.0, demand_kwh, (2, 6, 10))[0] == pytest.approx(charge_kw)


def test_theorem_2s_three_zones():
    # At 0.43 the loads take 1.14 and 0.535 kW; at 0.17, 1.66 and 0.665.
    charge_kw, loads_kw = rule(1.0, 12, (2, 9, 10), loads=HVAC_AND_OTHER)
    assert (charge_kw, *loads_kw) == pytest.approx([2, 1.14, 0.535])
    charge_kw, loads_kw = rule(12.0, 6, (2, 4, 10), loads=HVAC_AND_OTHER)
    assert (charge_kw, *loads_kw) == pytest.approx([4, 1.66, 0.665])
    charge_kw, loads_kw = rule(5.0, 12, (2, 9, 10), loads=HVAC_AND_OTHER)
    assert (charge_kw, *loads_kw) == pytest.approx([3, 1.4, 0.6])


@pytest.mark.parametrize("seed", range(20))
def test_the_loads_only_rule_matches_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    loads = Loads(*rng.uniform([[[0.0]], [[0.1]], [[0.2]]], 2, (3, 1, 4)))
    spare_kw, prices = rng.uniform(-2, 6, 1), np.sort(rng.uniform(-0.3, 1, (2, 1)), 0)[::-1]

    def loss(x):  # the last two are what is bought and what is sold
        return -loads.utility_per_hour(x[:4])[0] + x[4] * prices[0, 0] - x[5] * prices[1, 0]

    found = minimize(
        loss,
        np.zeros(6),
        method="SLSQP",
        bounds=[(0, kw) for kw in (*loads.max_kw[0], 99, 99)],
        constraints={"type": "eq", "fun": lambda x: x[:4].sum() - x[4] + x[5] - spare_kw[0]},
        tol=1e-12,
    )
    assert best_loads_kw(loads, spare_kw, *prices)[0] == pytest.approx(found.x[:4], abs=1e-4)
    assert surplus_per_hour(loads, spare_kw, *prices) == pytest.approx(-found.fun, abs=1e-7)


def test_an_episode_worked_by_hand():
    _, site, episodes = hourly([2.0, -1.0], 9.0, efficiency=0.9, prices=[0.43, 0.57])
    run = simulate(OnArrival(), site, episodes)
    assert run.charge_kw == pytest.approx([7.2, 2.8])
    assert run.reward == pytest.approx(-5.2 * 0.43 - 3.8 * 0.57)


@pytest.mark.parametrize("policy", [OnArrival(), Procrastinate(), Timer()])
def test_demand_that_cannot_be_met_is_charged_at_full_power_and_reported(policy):
    run = simulate(policy, *hourly([0.0, 0.0], 20.4)[1:])
    assert run.charge_kw == pytest.approx([7.2, 7.2])
    assert (run.unmet_kwh.sum(), run.penalty.sum()) == pytest.approx([6, 6 + 0.05 * 36])


def test_the_timer_waits_for_the_cheap_period():
    run = simulate(Timer(), *hourly([0.0] * 4, 9.0, prices=[0.57, 0.57, 0.43, 0.43])[1:])
    assert run.charge_kw == pytest.approx([0, 0, 7.2, 1.8])


def test_a_power_below_the_minimum_is_rounded_unless_it_finishes_the_demand():
    def delivered_kw(asked_kw, demand_kwh=20.0):
        observation = hourly([0.0], demand_kwh, min_kw=4.1)[0].first_observation()
        return feasible(observation, Action(np.array([[asked_kw]]))).charge_kw.item()

    assert [delivered_kw(kw) for kw in (1, 3, 5, 9)] == pytest.approx([0, 4.1, 5, 7.2])
    assert delivered_kw(1.5, demand_kwh=1.5) == pytest.approx(1.5)


def test_charge_on_arrival_shares_a_limit_pro_rata():
    observation = hourly([0.0], 20.0, jobs=3, limit_kw=9.0)[0].first_observation()
    assert feasible(observation, OnArrival().act(observation)).charge_kw[0] == pytest.approx(
        [3, 3, 3]
    )


@pytest.mark.parametrize("household", ["default", "battery", "fleet"])
def test_torch_and_numpy_roll_out_alike(scenario_for, household):
    scenario = scenario_for(f"household={household}", "step_minutes=60")
    site, episodes = scenario.site, scenario.sample(6, rng := np.random.default_rng(0), 24)
    episodes, face = (
        episodes[episodes.longest_first()],
        Interface("rich", "window", scenario.climatology),
    )
    inputs = face.inputs(next(roll_out(OnArrival(), site, episodes))[0]).shape[-1]
    layer = rng.normal(0, 0.3, (inputs, face.outputs(site))), np.zeros(face.outputs(site))

    def reward(policy, site, episodes):
        return sum(float(outcome.reward.sum()) for _, outcome in roll_out(policy, site, episodes))

    tensors = Network((tuple(torch.tensor(part, dtype=torch.float32) for part in layer),))
    twin = NetworkPolicy(replace(face, climatology=as_tensors(face.climatology, "cpu")), tensors)
    assert reward(twin, as_tensors(site, "cpu"), as_tensors(episodes, "cpu")) == pytest.approx(
        reward(NetworkPolicy(face, Network((layer,))), site, episodes), rel=1e-4
    )
