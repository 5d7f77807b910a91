"""The optimum of a fitted generation model for one job with a battery, or one not concave."""

from collections import OrderedDict
from dataclasses import dataclass, field

import numpy as np

from ptrl.model.generation import Chain
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.planning.exact.grid.best_action import best_action, nodes_in_reach
from ptrl.planning.exact.grid.induction import Grid, StepConditions, expected_values

MOST_BYTES = 400 * 2**20  # of cached tables; with less, more of them are computed again
FLOAT32_BYTES = 4  # per number in a cached table


@dataclass
class ValueTableCache:
    """Value tables [L,Y,S] within a budget of memory.

    Those at the front of `kept` are dropped first. The policy moves a table there once it has used
    it, since an episode never returns to a step.
    """

    kept: OrderedDict[bytes, np.ndarray] = field(default_factory=OrderedDict)
    size: int = 0

    def get(self, key: bytes, nodes: int) -> np.ndarray | None:
        """The table under this key if it has at least so many nodes of demand, or else None.

        A value depends only on those at lower demands, so a larger table serves as well.
        """
        table = self.kept.get(key)
        return table if table is not None and table.shape[1] >= nodes else None

    def put(self, key: bytes, table: np.ndarray) -> None:
        """Keep a table, unless one as large is there. Others are dropped to make room."""
        if self.get(key, table.shape[1]) is not None:
            return
        if key in self.kept:
            self.size -= self.kept.pop(key).nbytes
        while self.kept and self.size + table.nbytes > MOST_BYTES:
            self.size -= self.kept.popitem(last=False)[1].nbytes
        self.kept[key] = table
        self.size += table.nbytes


@dataclass(frozen=True)
class GridPolicy:
    """Looks one step ahead, from the real state, into values that were found on a grid."""

    chain: Chain
    cells_per_step: int
    battery_cells: int
    _tables: ValueTableCache = field(default_factory=ValueTableCache, repr=False, compare=False)

    def act(self, observation: Observation) -> Action:
        """`best_action` on V̄ₜ₊₁, read between the two levels around the real generation."""
        below, share = self.chain.locate(observation.slot[:, 0], observation.generation_kw)
        nodes = nodes_in_reach(observation, self.cells_per_step)
        highest_node = nodes[:, -1]
        later = np.zeros((len(nodes), 2, nodes.shape[1], self.battery_cells + 1))
        has_battery = bool(observation.site.battery)
        steps = observation.horizon if has_battery else observation.steps_left[:, 0]
        rows = np.flatnonzero((observation.remaining_kwh[:, 0] > 0) | has_battery)
        last = rows, steps[rows] - 1
        deadlines = set(
            zip(observation.slot[last].tolist(), observation.import_price[last], strict=True)
        )
        for row in rows[np.argsort(-highest_node[rows])]:  # a larger demand's tables serve the rest
            table = self._table(observation, row, steps[row], highest_node[row] + 1, len(deadlines))
            later[row] = table[below[row] : below[row] + 2, nodes[row]]
        at_lower, at_upper = later.swapaxes(0, 1)
        later = at_lower + share[:, None, None] * (at_upper - at_lower)
        action, _ = best_action(observation, later)
        return action

    def _table(
        self, observation: Observation, row: int, steps: int, nodes: int, deadlines: int
    ) -> np.ndarray:
        """V̄ₜ₊₁ for one row, [L,Y,S].

        Computing it also caches the next steps' tables, as far as they fit. The batch's distinct
        `deadlines` each need their own tables, so they share the memory equally.
        """
        site = observation.site
        plugged_steps = observation.steps_left[row, 0]
        max_kw = float(site.capped_kw(observation.max_kw[row, 0]))
        charger = max_kw, observation.min_kw[row, 0], observation.efficiency[row, 0]
        slot, *prices = (
            x[row, :steps]
            for x in (observation.slot, observation.import_price, observation.export_price)
        )
        loads = site.loads.fingerprint()

        def key(step: int) -> bytes:
            job = np.array([*charger, max(plugged_steps - step, 0)])
            rest = (part[step:].tobytes() for part in (slot, *prices))
            return b"".join([loads, job.tobytes(), *rest])

        wanted = key(0)
        if self._tables.get(wanted, nodes) is None:
            grid = Grid(site, *charger, self.cells_per_step, self.battery_cells)
            conditions = StepConditions.each(
                site, slot, self.chain.levels_kw[slot], *prices, np.arange(steps) < plugged_steps
            )
            transitions = self.chain.transitions[slot]
            for step, later, _ in expected_values(grid, conditions, transitions, nodes):
                if FLOAT32_BYTES * later.size * step * deadlines < MOST_BYTES:
                    self._tables.put(key(step), later.astype(np.float32))
        self._tables.kept.move_to_end(wanted, last=False)
        return self._tables.kept[wanted]


def thinned(chain: Chain, most_levels: int) -> Chain:
    """The chain on at most so many of its levels, evenly picked.

    The probability of moving to a dropped level is shared between the kept ones on either side,
    linearly in the level's number.
    """
    levels = np.arange(chain.levels_kw.shape[1])
    kept = np.unique(np.linspace(0, levels[-1], most_levels).round().astype(int))
    shares = np.array([np.interp(levels, kept, one) for one in np.eye(len(kept))]).T
    return Chain(chain.levels_kw[:, kept], chain.transitions[:, kept] @ shares)
