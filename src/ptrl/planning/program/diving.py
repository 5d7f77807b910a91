"""A fleet's known day with minimum powers has too many switches to branch on, so we dive.

A dive plans without the minimum, settles each power that falls short of it, and plans again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ptrl.planning.program.formulation import NOTHING, Variables, polished, settled
from ptrl.planning.program.modes import best_on_tree
from ptrl.planning.program.solvers import Program, Solver, interior_point
from ptrl.planning.program.tree import Schedule, Tree

FEW_SWITCHES = 60  # up to here HiGHS is exact, and quick
RAISED_FROM = (0.15, 0.1, 0.2, 0.02)  # for each dive, the share of the minimum that rounds up
NUDGE = 1e-3  # of the import price
GOLDEN = 0.6180339887  # its multiples' fractional parts never repeat, and spread evenly


def best_on_path(tree: Tree, *, within: float, nodes: int) -> tuple[Schedule, float]:
    """A schedule for a tree of one path, and the most that a better one could add."""
    if (tree.min_kw > 0).sum() <= FEW_SWITCHES:
        return best_on_tree(tree, within=within, nodes=nodes)
    loose = tree.without_minimum()
    guide, error = best_on_tree(loose, within=within, nodes=nodes)
    program, variables = settled(loose, guide)
    # Uneven nudges break ties toward a corner, where few powers lie between zero and the minimum.
    charges = variables.stores.charge[tree.layout.connected & tree.layout.is_port]
    nudge = NUDGE * np.abs(tree.import_price).mean() * tree.site.step_hours
    program.cost[charges] += nudge * (np.arange(len(charges)) ** 2 * GOLDEN % 1)
    bound = loose.value(guide) + error
    plans = []
    for share in RAISED_FROM:
        plans.append(polished(tree, dive(program, variables, tree.min_kw, share)))
        if bound - tree.value(plans[-1]) <= within:
            break
    plan = max(plans, key=tree.value)
    return plan, max(bound - tree.value(plan), 0.0)


def dive(
    program: Program,
    variables: Variables,
    min_kw: np.ndarray,
    raised_from: float,
    solver: Callable[[Program], Solver] = interior_point,
) -> Schedule:
    """A schedule whose powers keep to these minimums [N,S]. Each round settles at least one."""
    program = replace(program, low=program.low.copy(), high=program.high.copy())
    solve = solver(program)
    tree, layout, stores = variables.tree, variables.tree.layout, variables.tree.stores
    charge, discharge = variables.stores.charge, variables.stores.discharge
    # What raised powers leave of each node's limits, and of each stay's demand (at its arrival).
    room_kw = tree.site.capped_kw(tree.use_range_kw[1])
    if tree.blocks_kw is not None:
        room_kw = room_kw - (tree.blocks_kw * tree.in_block).sum(-1)
    demand_kwh = layout.connected * (stores.max_kwh - stores.initial_kwh)
    left_kw = demand_kwh / (stores.charge_efficiency * tree.site.step_hours)
    while True:
        plan = variables.schedule(solve())
        rounding = layout.is_port & (abs(plan.power_kw) <= 10 * NOTHING)
        plan = replace(plan, power_kw=plan.power_kw * ~rounding)
        short = (plan.power_kw > 0) & (plan.power_kw < min_kw - 1e-7)
        short &= tree.room_kwh(plan) >= NOTHING
        if not short.any():
            return plan
        share = plan.power_kw[short] / min_kw[short]
        for node, job in np.argwhere(short)[np.argsort(-share, kind="stable")]:
            least_kw = min_kw[node, job]
            stay = layout.arrival[node, job], job
            fits = least_kw <= min(room_kw[node], left_kw[stay]) + 1e-12
            if fits and plan.power_kw[node, job] > raised_from * least_kw:
                program.low[charge[node, job]] = least_kw
                room_kw[node] -= least_kw
                left_kw[stay] -= least_kw
                if discharge[node, job] >= 0:
                    program.high[discharge[node, job]] = 0
            else:
                program.high[charge[node, job]] = 0
