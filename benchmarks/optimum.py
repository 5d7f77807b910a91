"""The exact optimum over 96 steps and 31 levels, beside QuantEcon's DiscreteDP on the same grid.

The peer gets one sparse Bellman operator a step, and building those is not timed.
"""

from collections import deque

import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse

import ptrl
from benchmarks.timing import compare, seconds
from ptrl.planning.exact.marginal.induction import Stay, marginal_costs

STEPS, LEVELS, CELLS_PER_STEP, DEMAND_KWH = 96, 31, 24, 20.0
scenario = ptrl.build_scenario()
chain, slot = scenario.chain(LEVELS), (32 + np.arange(STEPS)) % 96
peak = (slot >= 64) & (slot < 84)
prices = np.where(peak, 0.57, 0.43), np.where(peak, 0.23, 0.17)
tables = chain.levels_kw[slot], chain.transitions[slot]
stay = Stay(scenario.site, slot, *prices, *tables, 7.2, 1.0, CELLS_PER_STEP)
nodes, surplus, values = int(DEMAND_KWH / stay.cell_kwh) + 3, stay.surplus(), {}

left, level, charged = np.indices((nodes, LEVELS, CELLS_PER_STEP + 1)).reshape(3, -1)
left, level, charged = (part[charged <= left] for part in (left, level, charged))
columns = (((left - charged) * LEVELS)[:, None] + np.arange(LEVELS)).astype(np.int32).ravel()
rows, state = np.arange(len(left) + 1, dtype=np.int32) * LEVELS, left * LEVELS + level


def ours() -> None:
    costs = deque(marginal_costs(stay, DEMAND_KWH), 1)[0][2]
    values["ours"] = -costs.cumsum(1) * stay.cell_kwh


def peer() -> float:
    value, spent = -scenario.site.penalty(np.arange(nodes) * stay.cell_kwh).repeat(LEVELS), 0.0
    for step in reversed(range(STEPS)):
        moves = sparse.csr_matrix((stay.transitions[step, level].ravel(), columns, rows))
        program = DiscreteDP(surplus[step, level, charged], moves, 1.0, state, charged)
        spent += seconds(lambda: program.bellman_operator(value.copy(), value))  # noqa: B023
    by_level = value.reshape(nodes, LEVELS).T
    values["peer"] = by_level[:, 1:] - by_level[:, :1]
    return spent


compare(f"{nodes} nodes of demand", lambda: seconds(ours), peer, 3)
difference = abs(values["ours"] - values["peer"]).max()
print(f"The values differ by at most {difference:.1g}.")
assert difference < 1e-9
