"""Problems for the planners' tests, and a solver that shares no code with them."""

import itertools
import json
from functools import cache
from pathlib import Path

import clarabel
import numpy as np
from scipy import sparse

from ptrl.model.generation import Chain, Forecast
from ptrl.model.trajectory import simulate
from ptrl.planning.exact.problem.problem import Problem

CASES = Path(__file__).parents[1] / "cases"


def cases(family):
    return [json.loads(line) for line in (CASES / f"{family}.jsonl").read_text().splitlines()]


def tree_episodes(problem):
    """Every path of a small problem's tree as an episode, and each one's probability."""
    problem, generation_kw, probabilities = Problem.of(problem), [], []
    for level in np.flatnonzero(problem.initial).tolist():
        tree = problem.tree(level)
        generation_kw.append(tree.generation_kw[tree.paths])
        probabilities.append(problem.initial[level] * tree.weight[tree.paths[:, -1]])
    episodes = problem.episodes(np.concatenate(generation_kw))
    return problem.site, episodes, np.concatenate(probabilities)


def random_problem(seed, *parts, steps=4, levels=2, loads=2):
    """`parts` are any of: battery, fleet, minimum, inverted, negative, limit, window, and the
    keys beyond the paper: load, imports, exports, curtail, peak, wear, discharge."""
    rng = np.random.default_rng(seed)
    import_price = rng.choice([0.43, 0.57], steps) - ("negative" in parts) * rng.random(steps)
    export_price = import_price - rng.choice([0.26, 0.34], steps)
    if "inverted" in parts:
        export_price[rng.integers(steps)] += 1

    def job():
        first, last = 0, steps - 1
        if "fleet" in parts or "window" in parts:
            first, last = sorted(rng.integers(steps, size=2).tolist())
        return {
            "demand_kwh": rng.uniform(0.1, 0.9) * 3.6 * (last - first + 1),
            "max_kw": 7.2,
            "min_kw": 4.1 * ("minimum" in parts),
            "efficiency": float(rng.choice([0.9, 1])),
            "first_step": first,
            "last_step": last,
        }

    problem = {
        "step_minutes": 30,
        "import_price": import_price.tolist(),
        "export_price": export_price.tolist(),
        "jobs": [job() for _ in range(3 if "fleet" in parts else 1)],
        "penalty": {"linear": 1.0, "quadratic": float(rng.choice([0, 0.1]))},
        "loads": [
            {"intercept": rng.uniform(0.3, 1.5, steps).tolist(), "slope": 0.7, "max_kw": 2.0}
            for _ in range(loads)
        ],
        "generation": {
            "levels_kw": np.sort(rng.uniform(-1, 9, (steps, levels))).tolist(),
            "initial": rng.dirichlet(np.ones(levels)).tolist(),
            "transitions": rng.dirichlet(np.ones(levels), (steps - 1, levels)).tolist(),
        },
    }
    if "fleet" in parts or "limit" in parts:
        problem["charging_limit_kw"] = 9.0 if "fleet" in parts else 5.5
    if "battery" in parts:
        problem["battery"] = {
            "capacity_kwh": 5.0,
            "initial_kwh": rng.uniform(0, 5),
            "max_kw": 4.0,
            "charge_efficiency": 0.95,
            "discharge_efficiency": 0.9,
            "end_value": 0.3,
        }
        if "wear" in parts:
            problem["battery"] |= {"wear_price": 0.07, "min_kwh": 0.5, "initial_kwh": 2.0}
    if "load" in parts:
        problem["load_kw"] = rng.uniform(0, 4, steps).tolist()
    if "discharge" in parts:
        for each in problem["jobs"]:
            each |= {"discharge_kw": 5.0, "spare_kwh": 2.0, "wear_price": 0.02, "efficiency": 0.9}
        problem["export_price"][0] += 0.6
        problem["import_price"][0] += 0.6
    grid = {
        "imports": {"import_limit_kw": 2.5},
        "exports": {"export_limit_kw": 1.0},
        "curtail": {"curtail": True},
        "peak": {"demand_price": 0.2, "peak_kw": 0.5},
    }
    for part in grid.keys() & parts:
        problem["grid"] = problem.get("grid", {}) | grid[part]
    return problem


def with_path(problem, generation_kw):
    """The same problem with its generation known."""
    certain = {"initial": [1], "transitions": [[[1]]] * (len(generation_kw) - 1)}
    return problem | {"generation": {"levels_kw": [[float(kw)] for kw in generation_kw], **certain}}


def chain_of(problem):
    levels_kw = np.array(problem["generation"]["levels_kw"])
    transitions = [*problem["generation"]["transitions"], np.eye(levels_kw.shape[1])]
    return Chain(levels_kw, np.array(transitions))


def fixed_forecast(mean_kw):
    mean_kw = np.array(mean_kw, dtype=float)
    return Forecast(mean_kw, np.tile([1.0, 0.0], (len(mean_kw), 1)), mean_kw - 99, mean_kw + 99)


def expected_reward(policy_for, problem):
    site, episodes, probabilities = tree_episodes(problem)
    return probabilities @ simulate(policy_for(site), site, episodes).reward


def known_optimum(problem):
    """The optimum of a problem with one level, by trying every combination of modes."""
    return _known_optimum(json.dumps(problem))


@cache
def _known_optimum(text):
    problem = json.loads(text)
    steps, choices = len(problem["import_price"]), {}
    for step in range(steps):
        prices = problem["import_price"][step], problem["export_price"][step]
        if prices[1] > prices[0]:
            choices["meter", step] = ["buy", "sell"]
        surplus = min(prices) < 0 or "export_limit_kw" in problem.get("grid", {})
        if "battery" in problem and surplus:
            choices["battery", step] = ["in", "out"]
        for number, job in enumerate(problem["jobs"]):
            if not job["first_step"] <= step <= job["last_step"]:
                continue
            if job.get("min_kw"):
                choices[number, step] = ["off", "on", "finish"]
            elif job.get("discharge_kw") and surplus:
                choices[number, step] = ["off", "on"]
    combinations = (
        dict(zip(choices, c, strict=True)) for c in itertools.product(*choices.values())
    )
    return max(_in_modes(problem, modes) for modes in combinations if _possible(problem, modes))


def _possible(problem, modes):
    """A job that has finished stays off, unless it can discharge."""
    return not any(
        modes.get((number, later), "off") != "off"
        for (number, step), mode in modes.items()
        if mode == "finish" and not problem["jobs"][number].get("discharge_kw")
        for later in range(step + 1, len(problem["import_price"]))
    )


def _in_modes(problem, modes):
    """Written out row by row, with a variable each for buying and selling."""
    hours, steps = problem["step_minutes"] / 60, len(problem["import_price"])
    gain, curve, equal, at_most = [], [], [], []

    def variable(high, worth=0.0, bend=0.0, low=0.0):
        gain.append(worth)
        curve.append(bend)
        at_most.extend([({len(gain) - 1: 1}, high), ({len(gain) - 1: -1}, -low)])
        return len(gain) - 1

    charged, stored = [{} for _ in problem["jobs"]], {}
    grid, load_kw = problem.get("grid", {}), problem.get("load_kw", [0] * steps)
    most_in, most_out = grid.get("import_limit_kw", 200), grid.get("export_limit_kw", 200)
    rise = variable(200, -grid.get("demand_price", 0))
    for step in range(steps):
        meter, [solar_kw] = modes.get(("meter", step)), problem["generation"]["levels_kw"][step]
        buy = variable(most_in * (meter != "sell"), -problem["import_price"][step] * hours)
        sell = variable(most_out * (meter != "buy"), problem["export_price"][step] * hours)
        spill = variable(max(solar_kw, 0) * grid.get("curtail", False))
        balance, chargers = {buy: -1, sell: 1, spill: 1}, {}
        at_most.append(({buy: 1, rise: -1}, grid.get("peak_kw", 0)))
        for load in problem["loads"]:
            worth, bend = load["intercept"][step] * hours, load["slope"] * hours
            balance[variable(load["max_kw"], worth, bend)] = 1
        for number, job in enumerate(problem["jobs"]):
            mode = modes.get((number, step))
            if not job["first_step"] <= step <= job["last_step"]:
                continue
            if job.get("discharge_kw") and mode in (None, "off"):
                power = variable(job["discharge_kw"], -job["wear_price"] * hours)
                chargers[power], charged[number][power] = -1, -hours / job["efficiency"]
            if mode != "off":
                power = variable(job["max_kw"], low=job["min_kw"] if mode == "on" else 0)
                chargers[power], charged[number][power] = 1, job["efficiency"] * hours
                if mode == "finish":
                    equal.append((dict(charged[number]), job["demand_kwh"]))
            if job.get("discharge_kw"):
                at_most.append((dict(charged[number]), job["demand_kwh"]))
                at_most.append(({k: -kwh for k, kwh in charged[number].items()}, job["spare_kwh"]))
        at_most.append((chargers, problem.get("charging_limit_kw", 200)))
        if battery := problem.get("battery"):
            mode = modes.get(("battery", step))
            kwh = hours * battery["charge_efficiency"], -hours / battery["discharge_efficiency"]
            for sign, barred, change in zip((1, -1), ("out", "in"), kwh, strict=True):
                wear = battery.get("wear_price", 0) * hours * (sign < 0)
                worth = battery["end_value"] * change - wear
                power = variable(battery["max_kw"] * (mode != barred), worth)
                balance[power], stored[power] = sign, change
            at_most.append((dict(stored), battery["capacity_kwh"] - battery["initial_kwh"]))
            usable_kwh = battery["initial_kwh"] - battery.get("min_kwh", 0)
            at_most.append(({key: -kwh for key, kwh in stored.items()}, usable_kwh))
        equal.append((balance | chargers, solar_kw - load_kw[step]))
    for job, terms in zip(problem["jobs"], charged, strict=True):
        unmet = variable(200, -problem["penalty"]["linear"], 2 * problem["penalty"]["quadratic"])
        equal.append((terms | {unmet: 1}, job["demand_kwh"]))

    rows = equal + at_most
    matrix = np.zeros((len(rows), len(gain)))
    for row, (terms, _) in zip(matrix, rows, strict=True):
        row[list(terms)] = list(terms.values())
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    found = clarabel.DefaultSolver(
        sparse.csc_array(np.diag(curve)),
        -np.array(gain),
        sparse.csc_array(matrix),
        np.array([side for _, side in rows], dtype=float),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(at_most))],
        settings,
    ).solve()
    return -found.obj_val if str(found.status) == "Solved" else -np.inf
