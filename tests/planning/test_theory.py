"""The results of Jeon, Tong and Zhao (arXiv 2507.09794), checked on the exact optimum."""

from dataclasses import replace

import numpy as np
import pytest
from planning.problems import cases, chain_of, expected_reward, random_problem

from ptrl.planning.exact.marginal.policy import OptimalThresholds
from ptrl.planning.exact.problem import methods
from ptrl.planning.exact.problem.problem import Problem
from ptrl.planning.exact.problem.solve import solve

STEP_KWH = 3.6  # v̄


def with_demand(problem, demand_kwh):
    return problem | {"jobs": [{"demand_kwh": float(demand_kwh), "max_kw": 7.2}]}


def first_thresholds(problem, step=0):
    """θ at rising prices from π⁻ to π⁺, for each level of a step."""
    policy = OptimalThresholds(chain_of(problem), cells_per_step=360)
    problem = Problem.of(with_demand(problem, 55))
    observation = problem.part(step, problem.steps - 1, np.array([0])).first_observation()
    return policy.thresholds_kwh(
        replace(observation, site=problem.site, slot=observation.slot + step)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_value_is_concave_and_falling_in_demand(seed):
    """By the tree program, which does not assume it."""
    problems = [Problem.of(with_demand(random_problem(seed), kwh)) for kwh in range(18)]
    slopes = np.diff([methods.by_tree_program(problem).values for problem in problems], axis=0)
    assert (slopes < 0).all()
    assert (np.diff(slopes, axis=0) < 1e-6).all()


@pytest.mark.parametrize("seed", range(3))
def test_thresholds_rise_with_the_price_and_stay_within_the_capacity_left(seed):
    thresholds_kwh = first_thresholds(random_problem(seed, steps=8, levels=4))
    assert (np.diff(thresholds_kwh) >= 0).all()
    assert thresholds_kwh.min() >= 0 and thresholds_kwh.max() <= 7 * STEP_KWH + 1e-9
    assert (thresholds_kwh[:, -1] > thresholds_kwh[:, 0]).all()


@pytest.mark.parametrize("demand_kwh", [0.3, 2, 9, 11.5, 13, 16])
def test_proposition_1_gives_the_action_under_flat_prices(demand_kwh):
    flat = {"import_price": [0.43] * 4, "export_price": [0.17] * 4}
    problem = with_demand(random_problem(1, levels=5, loads=0), demand_kwh) | flat
    for action in solve(problem)["first_step"]:
        solar_kwh = np.clip(action["generation_kw"] / 2, 0, STEP_KWH)
        if demand_kwh <= 3 * STEP_KWH + solar_kwh:
            expected_kwh = min(demand_kwh, solar_kwh)
        else:
            expected_kwh = min(demand_kwh - 3 * STEP_KWH, STEP_KWH)
        assert action["charge_kw"] / 2 == pytest.approx(expected_kwh, abs=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_proposition_2s_recursion_holds_within_each_period(seed):
    """Under independent generation θ⁺ₜ = θ⁺ₜ₊₁ + v̄ and θ⁻ₜ = θ⁻ₜ₊₁, whatever the level."""
    peak = np.repeat([False, True, False], 3)
    problem = random_problem(seed, steps=9, levels=3)
    problem["import_price"] = np.where(peak, 0.57, 0.43).tolist()
    problem["export_price"] = np.where(peak, 0.23, 0.17).tolist()
    problem["generation"]["transitions"] = [[[0.2, 0.5, 0.3]] * 3] * 8
    thresholds_kwh = np.array([first_thresholds(problem, step)[:, [0, -1]] for step in range(9)])
    assert np.ptp(thresholds_kwh, axis=1).max() < 1e-9
    falls_kwh = -np.diff(thresholds_kwh[:, 0], axis=0)[peak[1:] == peak[:-1]]
    assert falls_kwh == pytest.approx(np.tile([0, STEP_KWH], (6, 1)), abs=1e-9)


@pytest.mark.parametrize("family", ["paper", "prices"])
def test_theorem_2s_rule_at_the_optimal_thresholds_earns_the_optimum(family):
    for case in cases(family):
        policy = OptimalThresholds(chain_of(case["problem"]), cells_per_step=500)
        reward = expected_reward(lambda _, policy=policy: policy, case["problem"])
        assert case["optimum"] - 2e-3 < reward < case["optimum"] + 2e-6


def test_a_finer_grid_changes_nothing():
    problem = random_problem(4, steps=7, levels=3) | {"step_minutes": 15}
    problem = with_demand(problem, 6.1)
    usual, fine = (
        expected_reward(lambda _, cells=cells: OptimalThresholds(chain_of(problem), cells), problem)
        for cells in (24, 384)
    )
    assert usual == pytest.approx(fine, abs=5e-4)
