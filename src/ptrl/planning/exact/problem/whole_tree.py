"""Problems beyond the dynamic programs: limits, demand charges, wear, cars that discharge."""

from dataclasses import replace

import numpy as np

from ptrl.errors import InputError, TooLargeError
from ptrl.planning.exact.problem.methods import (
    AIM,
    BOUND,
    MOST_SECONDS,
    MOST_SWITCHES,
    Answer,
    first_action,
    tree_excess,
)
from ptrl.planning.exact.problem.problem import Problem
from ptrl.planning.program.formulation import polished
from ptrl.planning.program.modes import best_on_tree
from ptrl.planning.program.rounding import relaxation
from ptrl.planning.program.solvers import InfeasibleError
from ptrl.planning.program.tree import Schedule, Tree


def keys_beyond_induction(problem: Problem) -> list[str]:
    """The keys that this problem uses and only the program over its tree can model."""
    grid, battery = problem.site.grid, problem.site.battery
    negative = min(problem.import_price.min(), problem.export_price.min()) < 0
    used = {
        "grid.import_limit_kw": grid.import_limit_kw is not None,
        "grid.export_limit_kw": grid.export_limit_kw is not None,
        "grid.curtail": grid.curtail and negative,
        "grid.demand_price": problem.demand_price,
        "battery.min_kwh": battery and battery.min_kwh,
        "battery.wear_price": battery and battery.wear_price,
        "jobs[].discharge_kw": problem.jobs.discharge_kw.any(),
    }
    return [key for key, is_used in used.items() if is_used]


def by_whole_tree(problem: Problem) -> Answer:
    """Solve one program over all the scenarios, or say why the tree is too large."""
    if excess := tree_excess(problem, most_switches=np.inf):
        keys = " and ".join(keys_beyond_induction(problem))
        raise TooLargeError(
            f"The dynamic programs don't model {keys}, so this needs the whole scenario tree, "
            f"{excess}. {BOUND}"
        )
    trees = [problem.tree(level) for level in range(len(problem.initial))]
    seconds = MOST_SECONDS / len(trees)
    found = []
    for tree in trees:
        try:
            found.append(_best(tree, seconds))
        except InfeasibleError:
            raise InputError(_unmet_limit(tree, seconds)) from None
    schedules, errors = zip(*found, strict=True)
    solved = list(zip(trees, schedules, strict=True))
    loads_kw = np.array([tree.loads_kw(schedule)[0] for tree, schedule in solved])
    return Answer(
        "tree_program",
        np.array([tree.value(schedule) for tree, schedule in solved]),
        replace(first_action(problem, schedules), loads_kw=loads_kw),
        float(problem.initial @ errors),
        curtailed_kw=np.array([np.ravel(schedule.curtailed_kw)[0] for schedule in schedules]),
    )


def _best(tree: Tree, seconds: float) -> tuple[Schedule, float]:
    """Stores seldom gain by wasting energy, so the relaxation is most often the answer."""
    if not tree.jobs.min_kw.any():
        plan, bound = relaxation(tree)
        if bound - tree.value(plan) > AIM:
            plan = polished(tree, plan)
        if (error := bound - tree.value(plan)) <= AIM:
            return plan, max(error, 0.0)
    if tree.switches > MOST_SWITCHES:
        raise TooLargeError(
            f"The scenario tree has {tree.switches:,} choices of mode; the limit is "
            f"{MOST_SWITCHES:,}. {BOUND}"
        )
    return best_on_tree(tree, within=AIM, seconds=seconds)


def _unmet_limit(tree: Tree, seconds: float) -> str:
    """Names the limit that cannot be kept even alone, or else both."""
    grid = tree.site.grid
    imports = (
        f"grid.import_limit_kw ({grid.most_import_kw:g}), since the inflexible load passes it by "
        "more than the stores can give. Raise the limit, or lower load_kw"
    )
    exports = (
        f"grid.export_limit_kw ({grid.most_export_kw:g}), since generation passes it by more than "
        "the site can use or store. Raise the limit, or set grid.curtail to true"
    )
    alone = {
        imports: replace(grid, export_limit_kw=None),
        exports: replace(grid, import_limit_kw=None),
    }
    for reason, one_limit in alone.items():
        try:
            _best(replace(tree, site=replace(tree.site, grid=one_limit)), seconds)
        except InfeasibleError:
            return f"No schedule keeps within {reason}."
    return (
        f"No schedule keeps within both grid.import_limit_kw ({grid.most_import_kw:g}) and "
        f"grid.export_limit_kw ({grid.most_export_kw:g}). Raise either."
    )
