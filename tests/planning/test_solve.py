import numpy as np
import pytest
from planning.problems import cases, known_optimum, random_problem, tree_episodes, with_path

from ptrl.errors import InputError, TooLargeError
from ptrl.planning.exact.problem import methods
from ptrl.planning.exact.problem.problem import Problem
from ptrl.planning.exact.problem.solve import solve

FAMILIES = "paper foresight prices battery fleet minimum_power export_above_import"
FAMILIES += " grid_limits demand_charge vehicle_to_grid"
COMBINATIONS = [
    "window limit",
    "window minimum limit",
    "window inverted",
    "battery window",
    "battery minimum",
    "battery inverted negative",
    "fleet battery",
    "fleet minimum",
    "fleet battery inverted",
]
BEYOND_THE_PAPER = [
    "load curtail",
    "load curtail negative",
    "curtail negative inverted battery",
    "battery wear load imports exports curtail",
    "battery load exports",
    "load imports minimum",
    "peak inverted load",
    "peak fleet battery wear",
    "discharge limit peak",
    "discharge negative",
    "discharge minimum",
    "discharge inverted",
    "discharge fleet exports curtail",
    "discharge minimum imports exports load",
]


@pytest.mark.parametrize("family", FAMILIES.split())
def test_reference_cases_are_matched_within_the_stated_error(family):
    for case in cases(family):
        answer = solve(case["problem"])
        assert answer["error"] < 5e-4
        assert answer["optimum"] == pytest.approx(case["optimum"], abs=answer["error"] + 2e-6)


@pytest.mark.parametrize("parts", COMBINATIONS)
def test_combinations_match_a_trial_of_every_mode(parts):
    for seed in range(2):
        problem = random_problem(seed, *parts.split(), steps=3, levels=1)
        assert solve(problem)["optimum"] == pytest.approx(known_optimum(problem), abs=5e-4)


@pytest.mark.parametrize("parts", BEYOND_THE_PAPER)
def test_new_keys_with_old_ones_match_a_trial_of_every_mode(parts):
    for seed in range(2):
        problem = random_problem(seed, *parts.split(), steps=3, levels=1)
        if (optimum := known_optimum(problem)) == -np.inf:
            with pytest.raises(InputError, match=r"No schedule keeps within .*_limit_kw"):
                solve(problem)
        else:
            assert solve(problem)["optimum"] == pytest.approx(optimum, abs=5e-4)


@pytest.mark.parametrize("parts", [parts for parts in COMBINATIONS if "fleet" not in parts][3:])
def test_the_search_agrees_with_the_tree_program(parts):
    problem = Problem.of(random_problem(3, *parts.split(), steps=3))
    searched, exact = methods.by_search(problem), methods.by_tree_program(problem)
    assert searched.values == pytest.approx(exact.values, abs=2e-3)


@pytest.mark.parametrize("parts", ["limit", "minimum", "inverted", "battery", "fleet battery"])
def test_the_first_action_and_the_best_from_there_on_earn_the_optimum(parts):
    problem = random_problem(5, *parts.split(), steps=3, levels=1)
    problem["jobs"] = [job | {"first_step": 0, "last_step": 2} for job in problem["jobs"]]
    answer = solve(problem)
    [action], rest = answer["first_step"], dict(problem)
    price = problem["import_price" if action["grid_kw"] > 0 else "export_price"][0]
    reward = -price * action["grid_kw"] / 2
    for load, kw in zip(problem["loads"], action["loads_kw"], strict=True):
        reward += (load["intercept"][0] * kw - load["slope"] * kw**2 / 2) / 2
    rest["jobs"] = [
        job | {"demand_kwh": max(job["demand_kwh"] - kw * job["efficiency"] / 2, 0), "last_step": 1}
        for job, kw in zip(problem["jobs"], action["jobs_kw"], strict=True)
    ]
    if battery := problem.get("battery"):
        gain_kwh = action["battery_kw"] / 2 * (0.95 if action["battery_kw"] > 0 else 1 / 0.9)
        rest["battery"] = battery | {"initial_kwh": battery["initial_kwh"] + gain_kwh}
        reward += battery["end_value"] * gain_kwh
    rest |= {key: problem[key][1:] for key in ("import_price", "export_price")}
    rest["loads"] = [load | {"intercept": load["intercept"][1:]} for load in problem["loads"]]
    rest = with_path(rest, np.ravel(problem["generation"]["levels_kw"])[1:])
    assert reward + known_optimum(rest) == pytest.approx(answer["optimum"], abs=5e-4)


ONE_HOUR = {
    "step_minutes": 60,
    "import_price": [0.5],
    "export_price": [0.2],
    "penalty": {"linear": 1},
    "generation": {"levels_kw": [[2]], "initial": [1]},
}
JOB = {"demand_kwh": 3, "max_kw": 7}
NO_BATTERY = dict.fromkeys(["max_kw", "charge_efficiency", "discharge_efficiency", "end_value"], 1)


@pytest.mark.parametrize(
    ("change", "optimum"),
    [
        ({}, 0.4),
        ({"jobs": [JOB]}, -0.5),
        ({"jobs": [JOB | {"demand_kwh": 0}]}, 0.4),
        ({"jobs": [JOB | {"max_kw": 0}]}, -2.6),
        ({"jobs": [JOB], "charging_limit_kw": 0}, -2.6),
        ({"jobs": [JOB | {"min_kw": 2.5}], "charging_limit_kw": 2}, -2.6),
        ({"jobs": [JOB | {"min_kw": 6}], "charging_limit_kw": 4}, -0.5),
        ({"loads": [{"intercept": 0.3, "slope": 0, "max_kw": 5}]}, 0.6),
        ({"battery": NO_BATTERY | {"capacity_kwh": 0, "initial_kwh": 0}}, 0.4),
        ({"battery": NO_BATTERY | {"capacity_kwh": 4, "initial_kwh": 0}}, 1.2),
        ({"load_kw": 3}, -0.5),
        ({"grid": {"export_limit_kw": 0.5, "curtail": True}}, 0.1),
        ({"grid": {"import_limit_kw": 0}}, 0.4),
        ({"jobs": [JOB], "grid": {"import_limit_kw": 0.5}}, -0.75),
        ({"load_kw": 5, "grid": {"demand_price": 2, "peak_kw": 1}}, -5.5),
        ({"jobs": [JOB | {"discharge_kw": 1, "spare_kwh": 4}], "penalty": {"linear": 0}}, 0.6),
    ],
)
def test_edge_cases_match_arithmetic(change, optimum):
    assert solve(ONE_HOUR | change)["optimum"] == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("limit", ["import_limit_kw", "export_limit_kw"])
@pytest.mark.parametrize("jobs", [[], [JOB | {"max_kw": 0.2}]])
def test_a_limit_that_cannot_be_kept_is_named(limit, jobs):
    grid = {"import_limit_kw": 9, "export_limit_kw": 9, limit: 1}
    with pytest.raises(InputError, match=rf"within grid.{limit} \(1\)"):
        solve(ONE_HOUR | {"grid": grid, "jobs": jobs, "load_kw": 4 * ("import" in limit)})


def test_the_first_step_says_what_is_spilled():
    grid = {"export_limit_kw": 0.5, "curtail": True}
    [step] = solve(ONE_HOUR | {"load_kw": 0.25, "grid": grid})["first_step"]
    assert (step["generation_kw"], step["curtailed_kw"], step["grid_kw"]) == (2, 1.25, -0.5)


@pytest.mark.parametrize("parts", ["limit", "minimum", "fleet"])
def test_the_order_of_levels_does_not_matter(parts):
    problem = random_problem(1, parts, levels=3, steps=3)
    flipped = {key: np.flip(value, -1) for key, value in problem["generation"].items()}
    flipped["transitions"] = np.flip(flipped["transitions"], -2)
    other = solve(problem | {"generation": {key: x.tolist() for key, x in flipped.items()}})
    answer = solve(problem)
    assert other["optimum"] == pytest.approx(answer["optimum"], abs=1e-5)
    for one, same in zip(answer["first_step"], other["first_step"][::-1], strict=True):
        assert one["charge_kw"] == pytest.approx(same["charge_kw"], abs=1e-3)  # jobs may tie


def test_a_level_that_cannot_come_first_still_gets_its_best_action():
    problem = random_problem(2, "battery")
    unlikely = problem | {"generation": problem["generation"] | {"initial": [1, 0]}}
    assert solve(unlikely)["first_step"] == solve(problem)["first_step"]


def test_short_stays_in_a_long_horizon_are_solved_apart():
    problem = random_problem(0, steps=40, levels=3)
    jobs = [JOB | {"first_step": first, "last_step": first + 2} for first in (3, 30)]
    none, one, other, both = (
        solve(problem | {"jobs": chosen})["optimum"] for chosen in ([], jobs[:1], jobs[1:], jobs)
    )
    assert both - none == pytest.approx(one + other - 2 * none, abs=1e-5)


def test_a_large_tree_is_refused_with_the_limit_and_a_bound():
    problem = random_problem(0, steps=96, levels=9) | {"jobs": [JOB, JOB]}
    with pytest.raises(TooLargeError, match=r"limit is 200,000.*foresight"):
        solve(problem)
    with pytest.raises(TooLargeError, match=r"don't model grid.demand_price.*limit is 200,000"):
        solve(problem | {"jobs": [JOB], "grid": {"demand_price": 1}})


def test_a_trees_episodes_have_the_chains_probabilities():
    problem = random_problem(0, levels=3)
    _, episodes, probabilities = tree_episodes(problem)
    chain = problem["generation"]
    last = np.linalg.multi_dot([chain["initial"], *chain["transitions"]])
    assert len(episodes) == 3**4
    assert probabilities @ episodes.generation_kw[:, -1] == pytest.approx(
        last @ chain["levels_kw"][-1]
    )


def test_a_coarse_search_over_a_long_horizon_states_its_error(monkeypatch):
    monkeypatch.setattr(methods, "MOST_SEARCHED", 1e8)
    problem = Problem.of(random_problem(0, "battery", steps=24, levels=1))
    searched, exact = methods.by_search(problem), methods.by_tree_program(problem)
    assert abs(searched.values - exact.values) < searched.error < 0.05
