"""The three methods of `solve`. Each answers for every level of a problem's first step."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ptrl.errors import TooLargeError
from ptrl.model.feasibility import feasible
from ptrl.model.loads import surplus_per_hour
from ptrl.model.policy import Action
from ptrl.model.threshold_rule import threshold_rule
from ptrl.planning.exact.grid.best_action import best_action, nodes_in_reach
from ptrl.planning.exact.grid.induction import Grid, StepConditions, battery_cells, expected_values
from ptrl.planning.exact.marginal.induction import Stay, cells_below, marginal_costs
from ptrl.planning.exact.marginal.pricing import TIE, priced_ladder
from ptrl.planning.exact.problem.problem import Problem
from ptrl.planning.program.modes import best_on_tree
from ptrl.planning.program.tree import Schedule

AIM = 1e-4  # grids are refined until the optimum moves less than this, or the work runs out
MOST_MERGED, MOST_SEARCHED, MOST_HELD = 4e8, 2e10, 2e7  # numbers, on the finest grid
MOST_VARIABLES = 200_000
MOST_SWITCHES = 4_000
MOST_SECONDS = 40.0
MOST_PATH_STEPS = 4_000_000  # paths × steps × jobs
BOUND = (
    "Use fewer steps, levels or jobs. Perfect foresight gives an upper bound: solve sampled paths "
    "of generation, each as a problem with one level, and average their optima."
)


@dataclass(frozen=True)
class Answer:
    """Arrays have a row for each first level."""

    method: str
    values: np.ndarray
    action: Action
    error: float = 0.0
    thresholds_kwh: dict[str, np.ndarray] | None = None
    curtailed_kw: np.ndarray | None = None


def by_marginal_costs(problem: Problem) -> Answer:
    """One job that is there throughout, concave, with no battery."""
    site, observation, (steps, levels) = (
        problem.site,
        problem.first_observation(),
        problem.levels_kw.shape,
    )
    demand_kwh, max_kw, efficiency = _one_job(problem, "demand_kwh", "max_kw", "efficiency")
    series = problem.import_price, problem.export_price, problem.levels_kw, problem.transitions
    steps_needed = demand_kwh / (max_kw * efficiency * site.step_hours)

    def fits(cells: int) -> bool:
        row = cells * (steps_needed + 1) * levels
        table = steps * levels * cells * (2 * site.loads.count + 1)
        return row * steps <= MOST_MERGED and max(2 * row, table) <= MOST_HELD

    def answer(cells: int) -> Answer:
        stay = Stay(site, np.arange(steps), *series, max_kw, efficiency, cells)
        _, later, now = deque(marginal_costs(stay, demand_kwh), 1)[0]
        met_kwh = (demand_kwh - np.arange(now.shape[1]) * stay.cell_kwh).clip(0, stay.cell_kwh)

        def thresholds_of(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            def threshold_kwh(price: np.ndarray) -> np.ndarray:
                pairs = zip(rows, price / efficiency, strict=True)
                below = [
                    cells_below(later[row : row + 1], marginal_value)[0]
                    for row, marginal_value in pairs
                ]
                return np.minimum(np.array(below) * stay.cell_kwh, demand_kwh)

            return threshold_kwh

        action = feasible(
            observation, threshold_rule(observation, priced_ladder(observation, thresholds_of))
        )
        threshold_kwh = thresholds_of(np.arange(levels))
        low = threshold_kwh(observation.prices[1] - TIE)
        high = threshold_kwh(observation.prices[0] + TIE)
        left_kwh = demand_kwh - (action.charge_kw * observation.kwh_per_kw)[:, 0]
        thresholds = {"export": low, "net_zero": left_kwh.clip(low, high), "import": high}
        values = idle_values(problem) - now @ met_kwh
        return Answer("marginal_costs", values, action, thresholds_kwh=thresholds)

    return _refined(problem, answer, fits, enough=2**14)


def by_search(problem: Problem) -> Answer:
    """At most one job, with or without a battery."""
    site, observation, (steps, levels) = (
        problem.site,
        problem.first_observation(),
        problem.levels_kw.shape,
    )
    demand_kwh, *charger = _one_job(problem, "demand_kwh", "max_kw", "min_kw", "efficiency")
    first, last = _one_job(problem, "first_step", "last_step")
    slot = np.arange(steps)
    prices = (problem.import_price, problem.export_price)
    conditions = StepConditions.each(
        site, slot, problem.levels_kw, *prices, (first <= slot) & (slot <= last)
    )

    def grid_of(cells: int) -> Grid:
        """The larger of the two powers is cut into this many cells, and the other to match."""
        max_kw, min_kw, efficiency = charger
        battery = site.battery
        battery_kw = min(battery.max_kw, battery.capacity_kwh / site.step_hours) if battery else 0
        cell_kw = max(max_kw * (demand_kwh > 0), battery_kw) / cells
        per_step = int(np.ceil(max_kw / cell_kw - 1e-9)) if demand_kwh else 1
        stored = battery_cells(site, battery_kw / cell_kw, most=10**9)
        return Grid(site, max_kw, min_kw, efficiency, per_step, stored, prices=5)

    def fits(cells: int) -> bool:
        grid = grid_of(cells)
        table = grid.nodes(demand_kwh) * (grid.battery_cells + 1)
        battery_moves = 2 * min(cells, grid.battery_cells) + 3 * grid.prices if site.battery else 2
        moves = (grid.cells_per_step + 3) * battery_moves
        held = max(table * max(levels, cells), moves * levels * (2 * site.loads.count + 8))
        work = steps * levels * moves * (table + 30 * (site.loads.count + 1))
        return work <= MOST_SEARCHED and held <= MOST_HELD

    def answer(cells: int) -> Answer:
        grid = grid_of(cells)
        tables = expected_values(grid, conditions, problem.transitions, grid.nodes(demand_kwh))
        _, later, constant = deque(tables, 1)[0]
        if first:  # the job is still to come, and its demand waits
            below, share = divmod(demand_kwh / grid.cell_kwh, 1)
            later = (1 - share) * later[:, [int(below)]] + share * later[:, [int(below) + 1]]
        nodes = nodes_in_reach(observation, grid.cells_per_step)[0].clip(max=later.shape[1] - 1)
        action, values = best_action(observation, later[:, nodes])
        return Answer("grid_search", values + constant, action)

    return _refined(problem, answer, fits, enough=96 if site.battery and demand_kwh else 2048)


def by_tree_program(problem: Problem) -> Answer:
    """Any problem whose scenario tree is small."""
    if excess := tree_excess(problem):
        raise TooLargeError(f"Jobs that overlap need the whole scenario tree, {excess}. {BOUND}")
    trees = [problem.tree(level) for level in range(len(problem.initial))]
    found = [best_on_tree(tree, within=AIM, seconds=MOST_SECONDS / len(trees)) for tree in trees]
    schedules, errors = zip(*found, strict=True)
    values = [tree.value(schedule) for tree, schedule in zip(trees, schedules, strict=True)]
    action = first_action(problem, schedules)
    return Answer("tree_program", np.array(values), action, float(problem.initial @ errors))


def first_action(problem: Problem, schedules: Sequence[Schedule]) -> Action:
    """The stores' powers at the root, with a row for each first level's schedule."""
    power_kw = np.array([schedule.power_kw[0] for schedule in schedules])
    charge_kw, batteries_kw = np.hsplit(power_kw, [len(problem.jobs.demand_kwh)])
    return Action.of(problem.site, charge_kw, batteries_kw)


def tree_excess(problem: Problem, most_switches: float = MOST_SWITCHES) -> str | None:
    """The limit that a problem's tree is past, if any."""
    site, jobs, (nodes, paths) = problem.site, problem.jobs, problem.tree_size()
    count = len(jobs.demand_kwh)
    stores = int((jobs.discharge_kw > 0).sum())
    columns = count + 2 * stores + site.loads.count + (4 if site.battery else 1)
    entries = paths * problem.steps * max(count, 1)
    sizes = [
        (nodes * columns, MOST_VARIABLES),
        (entries, MOST_PATH_STEPS),
    ]
    for (size, most), what in zip(sizes, ("variables", "paths × steps × jobs"), strict=True):
        if size > most:
            return f"which has {size:.3g} or more {what}; the limit is {most:,}"
    switches = sum(problem.tree(level).switches for level in range(len(problem.initial)))
    if switches > most_switches:
        return f"which has {switches:,} choices of mode; the limit is {most_switches:,}"
    return None


def idle_values(problem: Problem) -> np.ndarray:
    """The expected surplus of the loads alone, from each first level."""
    prices = problem.import_price, problem.export_price
    loads = problem.site.loads.at(np.arange(problem.steps))
    surplus = surplus_per_hour(loads, problem.levels_kw.T, *prices)
    values = surplus[:, -1]
    for step in reversed(range(problem.steps - 1)):
        values = surplus[:, step] + problem.transitions[step] @ values
    return values * problem.site.step_hours


def _one_job(problem: Problem, *names: str) -> list[float]:
    jobs = problem.episodes(problem.levels_kw.T[:1]).jobs
    return [getattr(jobs, name).item() for name in names]


def _refined(
    problem: Problem, answer: Callable[[int], Answer], fits: Callable[[int], bool], enough: int
) -> Answer:
    """Halve the cells while it matters. The error is twice the last change, or the one before."""
    finest = enough
    while finest >= 4 and not fits(finest):
        finest = int(finest / 1.1)
    if finest < 4:
        raise TooLargeError(
            "Even the coarsest grid over steps, levels, demand and stored energy is past the limit "
            f"of {MOST_HELD:.0e} numbers held, {MOST_MERGED:.0e} merged or {MOST_SEARCHED:.0e} "
            f"searched. {BOUND}"
        )
    optima: list[float] = []
    for cells in (finest // part for part in (8, 4, 2, 1) if finest >= part):
        found = answer(cells)
        optima.append(float(problem.initial @ found.values))
        changes = np.abs(np.diff(optima[-3:]))
        if len(changes) == 2 and changes.max() < AIM:
            break
    error = float(max(2 * changes[-1], changes[0]))
    if problem.site.battery and (np.diff(optima[-3:]) > AIM).all():
        # Reading between nodes loses value in proportion to the cell: extrapolate (Richardson).
        return replace(found, values=found.values + changes[-1], error=error / 2)
    return replace(found, error=error)
