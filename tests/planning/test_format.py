import json
import math
import subprocess
import sys
from functools import reduce

import pytest
from planning.problems import CASES, cases, random_problem

from ptrl.app.commands.solve import main
from ptrl.errors import InputError
from ptrl.planning.exact.problem.problem import Problem
from ptrl.planning.exact.problem.solve import solve

EVERY_KEY = "battery", "limit", "wear", "load", "discharge", "imports", "exports", "peak"


def changed(path, value):
    problem = random_problem(0, *EVERY_KEY, steps=3)
    *outer, last = (int(key) if key.isdigit() else key for key in path.split("."))
    reduce(lambda node, key: node[key], outer, problem)[last] = value
    return problem


def leaves(node, path=""):
    if not isinstance(node, dict | list):
        return [path[1:]]
    keys = node if isinstance(node, dict) else range(len(node))
    return [leaf for key in keys for leaf in leaves(node[key], f"{path}.{key}")]


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, True, "1", {}, [], 10**400])
def test_anything_but_a_finite_number_is_refused_by_its_key(value):
    for path in leaves(changed("step_minutes", 15)):
        name = [key for key in path.split(".") if not key.isdigit()][-1]
        with pytest.raises(InputError, match=name):
            Problem.of(changed(path, value))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("step_minutes", 0, "step_minutes must be at least"),
        ("import_price", [], "one or more"),
        ("import_price", [0.1] * 3001, "limit is 3,000"),
        ("export_price", [0.1], "export_price must be a list of 3"),
        ("jobs", {}, "jobs must be a list"),
        ("jobs", [{}] * 1001, "limit is 1,000"),
        ("jobs.0", {"demand_kwh": 1}, r"Missing from jobs\[0\]: max_kw"),
        ("jobs.0.demand", 1, "Did you mean demand_kwh"),
        ("jobs.0.demand_kwh", -1, "at least 0"),
        ("jobs.0.efficiency", 1.2, "at most 1"),
        ("jobs.0.min_kw", 8, "at most its max_kw"),
        ("jobs.0.last_step", 3, "at most 2"),
        ("jobs.0.first_step", 0.5, "whole number"),
        ("jobs.0", {"demand_kwh": 1, "max_kw": 1, "first_step": 2, "last_step": 1}, "before"),
        ("penalty", None, "need a penalty"),
        ("penalty.quadratic", -1, "at least 0"),
        ("loads.1.slope", [1, -1, 1], r"loads\[1\].slope\[1\]"),
        ("generation.initial", [0.5, 0.6], "initial must sum to 1"),
        ("generation.initial", [1.5, -0.5], "at least 0"),
        ("generation.initial", [1] + [0] * 200, "limit is 200"),
        ("generation.transitions.1.0", [0.2, 0.2], r"transitions\[1\]\[0\] must sum to 1"),
        ("generation.levels_kw.2", [1], r"levels_kw\[2\] must be a list of 2"),
        ("battery.initial_kwh", 6, "at most its capacity_kwh"),
        ("battery.initial_kwh", 0.2, "at least its min_kwh"),
        ("load_kw", [1, 2], "load_kw must be a list of 3"),
        ("grid.curtail", 1, "true or false"),
        ("grid.import_limit", 1, "Did you mean import_limit_kw"),
        ("grid.export_limit_kw", -1, "at least 0"),
        ("colour", 1, "Unknown key 'colour'"),
    ],
)
def test_a_slip_is_named(path, value, message):
    with pytest.raises(InputError, match=message):
        Problem.of(changed(path, value))


GOOD = json.dumps(random_problem(0, "battery", steps=2))


def test_the_command_prints_a_line_for_each_case(capsys):
    main([str(CASES / "fleet.jsonl")])
    printed = [json.loads(line)["optimum"] for line in capsys.readouterr().out.splitlines()]
    assert printed == pytest.approx([case["optimum"] for case in cases("fleet")], abs=1e-5)


def test_one_problem_may_span_lines_after_a_byte_order_mark(tmp_path, capsys):
    (file := tmp_path / "one.json").write_text(json.dumps(json.loads(GOOD), indent=1), "utf-8-sig")
    main([str(file)])
    assert len(json.loads(capsys.readouterr().out)["first_step"]) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (GOOD.replace("7.2", "NaN"), r"jobs\[0\].max_kw must be finite"),
        (GOOD[:-1] + ', "jobs": []}', "'jobs' comes twice"),
        (GOOD[:50], "not valid JSON"),
        ("[" * 100_000, "nested"),
        ("[1]", "must be an object"),
    ],
    ids=["nan", "repeated", "cut", "deep", "list"],
)
def test_a_bad_line_is_named_before_anything_is_printed(tmp_path, capsys, line, message):
    (file := tmp_path / "many.jsonl").write_text(f"{GOOD}\n\n{line}\n")
    with pytest.raises(InputError, match=f"many.jsonl, line 3: .*{message}"):
        main([str(file)])
    assert not capsys.readouterr().out


def test_the_papers_case_loads_no_solver_and_no_framework(tmp_path):
    (file := tmp_path / "one.json").write_text(json.dumps(random_problem(0)))
    script = (
        "import sys; from ptrl.app.commands.solve import main; main(sys.argv[1:]); "
        "assert not {'scipy', 'clarabel', 'pandas', 'torch', 'hydra'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, file], check=True, capture_output=True)


def test_a_step_may_be_written_with_a_point():
    problem = random_problem(0)
    pointed = problem | {"jobs": [problem["jobs"][0] | {"first_step": 0.0, "last_step": 3.0}]}
    assert solve(pointed) == solve(problem)
