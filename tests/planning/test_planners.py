from dataclasses import replace

import numpy as np
import pytest
from planning.problems import (
    cases,
    chain_of,
    expected_reward,
    fixed_forecast,
    known_optimum,
    random_problem,
    tree_episodes,
    with_path,
)

from ptrl.errors import TooLargeError
from ptrl.model.feasibility import feasible
from ptrl.model.simulator import Simulator, State, roll_out
from ptrl.model.trajectory import simulate
from ptrl.planning.exact.grid import policy as searched
from ptrl.planning.exact.problem.problem import Problem
from ptrl.planning.exact.problem.solve import solve
from ptrl.planning.planners import foresight, mpc, optimal
from ptrl.planning.program.diving import best_on_path
from ptrl.planning.program.modes import best_on_tree

CONCAVE = ["limit", "negative", "battery", "battery limit", "fleet", "fleet battery"]
SEARCHED = ["minimum", "minimum limit", "inverted", "battery minimum", "battery inverted negative"]
HOUSEHOLDS = [*CONCAVE, *SEARCHED, "fleet minimum", "fleet battery inverted"]


def planners(problem, parts):
    """The causal planners that serve a household."""
    site, concave = Problem.of(problem).site, parts in CONCAVE
    forecast = fixed_forecast(np.mean(problem["generation"]["levels_kw"], axis=1))
    policies = [mpc(site, forecast, concave=concave, window_steps=steps) for steps in (2, None)]
    if not site.many_jobs:
        policies.append(optimal(site, chain_of(problem), concave=concave))
    return policies


def foreseen(problem):
    site, episodes, _ = tree_episodes(problem)
    return simulate(foresight(site, episodes), site, episodes).reward


def test_foresight_matches_the_reference_cases():
    for case in cases("foresight"):
        assert foreseen(case["problem"]) == pytest.approx([case["optimum"]], abs=2e-6)


@pytest.mark.parametrize("parts", [*HOUSEHOLDS, "window minimum", "battery window minimum"])
def test_foresight_matches_a_trial_of_every_mode(parts):
    for seed in range(3):
        problem = random_problem(seed, *parts.split(), steps=3, levels=1)
        tolerance = 1e-6 if parts in CONCAVE else 1e-3
        assert foreseen(problem) == pytest.approx([known_optimum(problem)], abs=tolerance)


@pytest.mark.parametrize("parts", ["limit", "minimum", "battery", "battery minimum"])
def test_foresight_plans_for_the_real_departure_and_the_real_generation(parts):
    problem = random_problem(1, *parts.split(), levels=1)
    problem["jobs"][0]["last_step"] = 1
    site, episodes, _ = tree_episodes(problem)
    jobs = replace(episodes.jobs, stated_step=np.array([[3]]))
    misled = replace(episodes, jobs=jobs, reading_kw=0 * episodes.generation_kw)
    reward = simulate(foresight(site, misled), site, misled).reward
    assert reward == pytest.approx([known_optimum(problem)], abs=1e-3)


@pytest.mark.parametrize("parts", ["minimum", "battery minimum"])
def test_foresight_plans_episodes_of_unlike_lengths_together(parts):
    site, episodes, _ = tree_episodes(random_problem(2, *parts.split(), steps=3))
    steps = np.arange(8) % 3 + 1
    jobs = replace(episodes.jobs, last_step=steps[:, None] - 1, stated_step=steps[:, None] - 1)
    episodes = replace(episodes, steps=steps, jobs=jobs)
    together = simulate(foresight(site, episodes), site, episodes).reward
    for row, reward in enumerate(together):
        one = episodes[row : row + 1]
        assert simulate(foresight(site, one), site, one).reward == pytest.approx([reward])


def test_a_dive_is_feasible_and_within_its_stated_error():
    problem = random_problem(0, "fleet", "minimum", steps=22, levels=1, loads=0)
    problem["penalty"]["quadratic"] = 0
    problem["jobs"] = [job | {"first_step": 0, "last_step": 21} for job in problem["jobs"]]
    tree = Problem.of(problem).tree(0)
    plan, error = best_on_path(tree, within=1e-3, nodes=100)
    assert foreseen(problem) == pytest.approx([tree.value(plan)], abs=1e-5)
    assert tree.value(best_on_tree(tree, nodes=20)[0]) <= tree.value(plan) + error + 1e-6
    assert error < 0.02 * abs(tree.value(plan))


@pytest.mark.parametrize("parts", HOUSEHOLDS)
def test_no_planner_beats_foresight_or_asks_for_what_cannot_be_delivered(parts):
    problem = random_problem(7, *parts.split(), steps=3)
    site, episodes, _ = tree_episodes(problem)
    best = foresight(site, episodes)
    bound = simulate(best, site, episodes).reward + (1e-7 if parts in CONCAVE else 1e-3)
    for policy in [best, *planners(problem, parts)]:
        reward = 0
        for observation, outcome in roll_out(policy, site, episodes):
            asked = policy.act(observation)
            assert asked.charge_kw == pytest.approx(
                feasible(observation, asked).charge_kw, abs=1e-6
            )
            reward += outcome.reward
        assert (reward <= bound).all()


@pytest.mark.parametrize("family", ["battery", "minimum_power", "export_above_import"])
def test_the_searched_policy_earns_the_reference_optimum(family):
    for case in cases(family):
        chain = chain_of(case["problem"])
        reward = expected_reward(
            lambda site, chain=chain: optimal(site, chain, concave=False, cells_per_step=120),
            case["problem"],
        )
        assert case["optimum"] - 0.01 < reward < case["optimum"] + 2e-6


@pytest.mark.parametrize("parts", ["limit", "battery", *SEARCHED])
def test_the_optimal_action_is_the_same_alone_and_in_a_batch(parts, monkeypatch):
    problem, rng = random_problem(3, *parts.split(), steps=6, levels=3), np.random.default_rng(0)
    given = Problem.of(problem)
    episodes = given.episodes(rng.uniform(0, 8, (12, 6)))
    remaining_kwh, stored_kwh = rng.uniform(0, 20, (12, 1)), rng.uniform(0, 5, (12, 1))
    level_kwh = np.hstack([-remaining_kwh, stored_kwh[:, : "battery" in parts]])
    state = State(1, level_kwh, np.zeros((12, 0)))
    episodes = replace(episodes, jobs=replace(episodes.jobs, demand_kwh=remaining_kwh + 9))
    observation = Simulator(given.site, episodes).observe(state)
    together = feasible(observation, planners(problem, parts)[-1].act(observation))
    monkeypatch.setattr(searched, "MOST_BYTES", 1)
    for row in range(12):
        rows = slice(row, row + 1)
        one = State(1, level_kwh[rows], state.peak_kw[rows])
        observation = replace(
            Simulator(given.site, episodes[rows]).observe(one), delivered_kwh=np.zeros((1, 1))
        )
        alone = feasible(observation, planners(problem, parts)[-1].act(observation))
        assert alone.charge_kw == pytest.approx(together.charge_kw[rows], abs=1e-9)
        assert alone.battery_kw == pytest.approx(together.battery_kw[rows], abs=1e-9)


def test_a_fleet_has_no_optimal_policy():
    problem = random_problem(0, "fleet")
    with pytest.raises(TooLargeError, match=r"one job.*foresight"):
        optimal(Problem.of(problem).site, chain_of(problem), concave=True)


@pytest.mark.parametrize("parts", CONCAVE)
def test_mpc_with_a_true_forecast_earns_a_general_solvers_optimum(parts):
    for seed in range(3):
        problem = random_problem(seed, *parts.split(), steps=10, levels=1)
        problem["jobs"] = [job | {"first_step": 0} for job in problem["jobs"]]
        reward = expected_reward(lambda _, given=problem: planners(given, parts)[1], problem)
        tolerance = 1e-5 if parts in CONCAVE[:2] else 1e-3  # the program's tie-breaking
        assert reward == pytest.approx(known_optimum(problem), abs=tolerance)


@pytest.mark.parametrize("parts", ["limit", "minimum", "battery"])
def test_past_its_window_mpc_counts_on_no_sun(parts):
    flat = {"import_price": [0.4] * 4, "export_price": [0.3, 0.1, 0.1, 0.1], "loads": []}
    problem = with_path(random_problem(0, parts), [5, 0, 9, 9]) | flat
    problem["jobs"][0]["demand_kwh"] = 2.4
    if parts == "battery":
        problem["battery"] |= {"initial_kwh": 0, "end_value": 0}
    observation = Problem.of(problem).first_observation()
    short, whole = (
        policy.act(observation).charge_kw.item() for policy in planners(problem, parts)[:2]
    )
    assert short > 4.7 and whole < 1e-3


@pytest.mark.parametrize("parts", [*SEARCHED, "fleet minimum"])
def test_mpc_that_is_not_concave_stays_near_the_optimum(parts):
    shortfalls = []
    for seed in range(4):
        problem = random_problem(seed, *parts.split(), steps=5, levels=1)
        problem["jobs"] = [job | {"first_step": 0} for job in problem["jobs"]]
        reward = expected_reward(lambda _, given=problem: planners(given, parts)[1], problem)
        shortfalls.append(solve(problem)["optimum"] - reward)
    assert np.mean(shortfalls) < 0.1


def test_fleet_mpc_makes_room_for_the_usual_arrivals_only_on_a_usual_day():
    """Later steps are cheaper, but a rush will fill them."""
    early = {"demand_kwh": 7.0, "max_kw": 7.0, "first_step": 0, "last_step": 3}
    rush = {"demand_kwh": 21.0, "max_kw": 7.0, "first_step": 1, "last_step": 3}
    day = {
        "step_minutes": 60,
        "import_price": [0.5, 0.4, 0.4, 0.4],
        "export_price": [0.1] * 4,
        "jobs": [early, rush],
        "penalty": {"linear": 1},
        "charging_limit_kw": 7,
    }
    site, past_days, _ = tree_episodes(with_path(day, [0] * 4))
    quiet = with_path(day | {"jobs": [early | {"demand_kwh": 1.0}, rush]}, [0] * 4)

    def first_kw(problem, past_days):
        policy = mpc(site, fixed_forecast([0] * 4), concave=True, past_days=past_days)
        return policy.act(Problem.of(problem).first_observation()).charge_kw[0]

    assert first_kw(with_path(day, [0] * 4), None) == pytest.approx([0, 0], abs=1e-4)
    assert first_kw(with_path(day, [0] * 4), past_days) == pytest.approx([7, 0], abs=1e-4)
    assert first_kw(quiet, past_days) == pytest.approx([0, 0], abs=1e-4)
