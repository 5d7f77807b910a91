"""A tree that is not concave: HiGHS chooses the modes, and a quadratic program the powers.

HiGHS takes no curves, so it is given tangents to them. That makes its optimum a bound, and each
round adds tangents where the last schedule lay (outer approximation).
"""

import time

import numpy as np

from ptrl.errors import RunError
from ptrl.planning.program.constraints import add_limit
from ptrl.planning.program.formulation import (
    Variables,
    best_schedule,
    formulate,
    relaxed,
    settled,
)
from ptrl.planning.program.solvers import EXACT, InfeasibleError, Program, solve_convex, solve_mixed
from ptrl.planning.program.tree import Schedule, Tree

FIRST_TANGENTS = 9  # spread evenly over each curve; more make every round slower
ROUNDS = 8  # at most; the error that is left is reported


def best_on_tree(
    tree: Tree, *, within: float = 1e-4, seconds: float = np.inf, nodes: int = 100_000
) -> tuple[Schedule, float]:
    """A schedule, and the most that a better one could add. Aims for `within`, inside limits."""
    if tree.concave:
        return best_schedule(*relaxed(tree)), 0.0
    program, variables = formulate(tree, tree.export_price)
    curved = np.flatnonzero(program.curve)
    bends = program.variables(np.ones(len(curved), dtype=bool), cost=program.curve[curved])
    _add_modes(program, variables)

    def add_tangents(at: np.ndarray) -> None:
        """bend ≥ at · x − at²/2, the tangent to x²/2."""
        program.at_most(np.ones(at.shape, dtype=bool), at**2 / 2, (curved, at), (bends, -1))

    add_tangents(np.linspace(program.low[curved], program.high[curved], FIRST_TANGENTS))
    sales = -program.constant
    best = Schedule(np.zeros(tree.min_kw.shape))
    bound = np.inf
    stop = time.monotonic() + seconds
    scale = abs(sales - tree.value(best_schedule(*relaxed(tree))))
    gap = within / (2 * max(scale, 1))
    for _ in range(ROUNDS):
        limits = {"time_limit": max(stop - time.monotonic(), 0.1), "node_limit": nodes}
        point, least_cost = solve_mixed(program, mip_rel_gap=gap, **limits)
        if least_cost == np.inf:
            raise InfeasibleError("No choice of modes keeps within the limits.")
        if point is None:
            break
        bound = min(bound, sales - least_cost)
        exact = _polished_point(tree, variables.schedule(point), point)
        best = max(best, variables.schedule(exact), key=tree.value)
        if bound - tree.value(best) <= within or not len(curved) or time.monotonic() > stop:
            break
        add_tangents(np.stack([point[curved], exact[curved]]))
    if bound == np.inf or tree.value(best) == -np.inf:
        raise RunError("HiGHS found no schedule within its limits. Use fewer steps or jobs.")
    return best, max(bound - tree.value(best), 0.0)


def _polished_point(tree: Tree, guide: Schedule, point: np.ndarray) -> np.ndarray:
    """Both programs number the household's variables alike."""
    try:
        return solve_convex(settled(tree, guide)[0], EXACT)
    except RunError:  # the modes hold only to rounding
        return point


def _add_modes(program: Program, variables: Variables) -> None:
    """A switch, which is 0 or 1, for each choice that makes the problem not concave."""
    _add_minimum_powers(program, variables)
    _add_meter_directions(program, variables)
    _add_store_directions(program, variables)
    _add_passed_limits(program, variables)


def _switches(program: Program, where: np.ndarray) -> np.ndarray:
    return program.variables(where, high=1, whole=True)


def _add_minimum_powers(program: Program, variables: Variables) -> None:
    """A job that is on draws its minimum, unless it is then done; once done, it stays off."""
    tree, flows = variables.tree, variables.stores
    stores, layout = tree.stores, tree.layout
    where = tree.min_kw > 0
    on = _switches(program, where)
    done = _switches(program, where)
    was_done = np.where(layout.arrives | layout.may_discharge, -1, done[layout.parent])
    program.at_most(where, 0, (flows.charge, 1), (on, -stores.max_kw))
    program.at_most(where, 0, (flows.charge, -1), (on, stores.min_kw), (done, -stores.min_kw))
    program.at_most(where, 0, (was_done, 1), (done, -1))
    program.at_most(where, 1, (was_done, 1), (on, 1))
    demand_kwh = stores.max_kwh - stores.initial_kwh
    due = where & layout.job_ends & ~layout.may_discharge
    program.at_most(due, demand_kwh, (variables.unmet, 1), (done, demand_kwh))

    # One that discharges may be done many times, and gives only while it is off.
    where = where & layout.may_discharge
    spare_kwh = stores.initial_kwh - stores.min_kwh
    program.at_most(where, spare_kwh, (flows.gained, -1), (done, demand_kwh + spare_kwh))
    program.at_most(where, stores.discharge_kw, (flows.discharge, 1), (on, stores.discharge_kw))


def _add_meter_directions(program: Program, variables: Variables) -> None:
    """Where imports are the cheaper, only a meter that really imports earns the difference."""
    tree = variables.tree
    least_kw, most_kw = tree.net_range_kw()
    spread = tree.weight * tree.site.step_hours * (tree.import_price - tree.export_price)
    bought = program.variables(tree.inverted, cost=spread)
    importing = _switches(program, tree.inverted)
    program.at_most(tree.inverted, 0, (bought, 1), (importing, -most_kw))
    flows = [*variables.use, (bought, -1), (importing, least_kw)]
    add_limit(program, flows, tree.inverted, -least_kw - tree.generation_kw, -1)


def _add_store_directions(program: Program, variables: Variables) -> None:
    """A store charges or discharges, but not both."""
    stores, flows, where = variables.tree.stores, variables.stores, variables.tree.wasteful
    storing = _switches(program, where)
    program.at_most(where, 0, (flows.charge, 1), (storing, -stores.max_kw))
    program.at_most(
        where, stores.discharge_kw, (flows.discharge, 1), (storing, stores.discharge_kw)
    )


def _add_passed_limits(program: Program, variables: Variables) -> None:
    """Past a limit, either the meter is brought back within it, or nothing pushes it further."""
    tree = variables.tree
    most_kw = np.append(program.high, 0)  # and nothing for variable −1
    for side, where, bound_kw in zip((-1, 1), tree.past_limits, tree.use_range_kw, strict=True):
        within = _switches(program, where)
        add_limit(program, [*variables.use, (within, -bound_kw)], where, 0, side)
        pushing = [(flow, 1) for flow, sign in variables.use if sign == side]
        all_kw = sum(most_kw[flow].reshape(len(where), -1).sum(1) for flow, _ in pushing)
        add_limit(program, [*pushing, (within, -all_kw)], where, 0)
