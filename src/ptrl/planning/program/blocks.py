"""Appliances that run in one block, on a tree of one path. Each job starts at one step at most:

    charge[t] = Σ_k profile[k] · start[t − k],    Σ_t start[t] ≤ 1,    start[t] ∈ {0, 1}

A convex solver mixes whole blocks, which is the tightest relaxation for one job.
"""

import numpy as np

from ptrl.model.arrays import ragged
from ptrl.model.blocks import block_profile_kw
from ptrl.planning.program.solvers import Program, Solver
from ptrl.planning.program.tree import Tree

WHOLE = 1e-6  # a start this near to 0 or 1 is that
ROUNDS = 20  # of a dive; a job that still fits nowhere is then left undone


def add_blocks(program: Program, tree: Tree, charge: np.ndarray) -> np.ndarray:
    """Tie the appliances' charges [N,S] to their starts, and give those variables."""
    if tree.blocks_kw is not None:
        pin_blocks(program, tree, charge, tree.blocks_kw)
    if tree.blocks_kw is not None or not tree.site.block_ports:
        return np.full(charge.shape, -1)
    layout, stores, hours = tree.layout, tree.stores, tree.site.step_hours
    starts = program.variables(tree.in_block, high=1, whole=True)
    once = program.rows(tree.in_block & layout.arrives, 1)
    program.add((np.take_along_axis(once, layout.arrival, axis=0), starts, 1))

    at = node, port = np.nonzero(tree.in_block)
    demand_kwh = -stores.initial_kwh[at]
    length = np.ceil(demand_kwh / (stores.max_kw[at] * hours)).astype(int)
    start, since = ragged(np.minimum(length, layout.last_step[at] + 1 - node))
    power_kw = block_profile_kw(demand_kwh[start], stores.max_kw[at][start], hours, since)
    rows = program.rows(tree.in_block, 0, equal=True)
    program.add((rows, charge, -1))
    program.add((rows[node[start] + since, port[start]], starts[at][start], power_kw))
    return starts


def pin_blocks(program: Program, tree: Tree, charge: np.ndarray, power_kw: np.ndarray) -> None:
    """Hold the appliances at these powers [N,S]."""
    pinned = charge[tree.in_block]
    program.low[pinned] = program.high[pinned] = power_kw[tree.in_block]


def dive_for_starts(
    program: Program, tree: Tree, starts: np.ndarray, point: np.ndarray, solve: Solver
) -> np.ndarray:
    """From the relaxation's point to one at which every start is 0 or 1. It changes the bounds.

    Each job keeps only its largest start. If the solver does not then take the whole of it, as
    under a limit, that start is struck out and the others are tried again.
    """
    node, port = np.nonzero(tree.in_block)
    _, job = np.unique(tree.layout.arrival[node, port] * tree.ports + port, return_inverse=True)
    variables = starts[node, port]
    allowed = np.ones(len(job), dtype=bool)
    for _ in range(ROUNDS):
        order = np.lexsort((-point[variables], job))
        chosen = np.zeros(len(job), dtype=bool)
        chosen[order[np.flatnonzero(np.diff(job[order], prepend=-1))]] = True
        program.high[variables] = chosen & allowed
        point = solve()
        partly = (point[variables] > WHOLE) & (point[variables] < 1 - WHOLE)
        if not partly.any():
            return point
        allowed &= ~partly
        program.high[variables] = allowed & (chosen | np.isin(job, job[partly]))
        point = solve()
    program.high[variables] = program.low[variables] = point[variables] >= 1 - WHOLE
    return solve()
