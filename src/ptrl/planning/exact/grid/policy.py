"""The optimum of a fitted generation model for one job with a battery, or one not concave."""

from collections import OrderedDict
from dataclasses import dataclass, field

import numpy as np

from ptrl.model.generation import Chain
from ptrl.model.types import Action, Observation
from ptrl.planning.exact.grid.best_action import best_action, nodes_in_reach
from ptrl.planning.exact.grid.induction import Grid, StepConditions, expected_values

MOST_BYTES = 400 * 2**20


@dataclass
class ValueTableCache:
    """Value tables within a budget of memory. Those that have been used are the first to go."""

    kept: OrderedDict[bytes, np.ndarray] = field(default_factory=OrderedDict)
    size: int = 0

    def get(self, key: bytes, nodes: int) -> np.ndarray | None:
        """A value depends only on those at lower demands, so any table that reaches will do."""
        table = self.kept.get(key)
        return table if table is not None and table.shape[1] >= nodes else None

    def put(self, key: bytes, table: np.ndarray) -> None:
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
        below, share = self.chain.locate(observation.slot[:, 0], observation.generation_kw)
        nodes = nodes_in_reach(observation, self.cells_per_step)
        later = np.zeros((len(nodes), 2, nodes.shape[1], self.battery_cells + 1))
        steps = observation.horizon if observation.site.battery else observation.steps_left[:, 0]
        rows = np.flatnonzero(
            (observation.remaining_kwh[:, 0] > 0) | bool(observation.site.battery)
        )
        last = rows, steps[rows] - 1
        deadlines = set(
            zip(observation.slot[last].tolist(), observation.import_price[last], strict=True)
        )
        for row in rows[np.argsort(-nodes[rows, -1])]:  # a larger demand's tables serve the rest
            table = self._table(observation, row, steps[row], nodes[row, -1] + 1, len(deadlines))
            later[row] = table[below[row] : below[row] + 2, nodes[row]]
        later = later[:, 0] + share[:, None, None] * (later[:, 1] - later[:, 0])
        return best_action(observation, later)[0]

    def _table(
        self, observation: Observation, row: int, steps: int, nodes: int, rivals: int
    ) -> np.ndarray:
        """V̄ₜ₊₁, [L,Y,S]. A miss also stores the next steps, up to its share of the memory."""
        site, plugged_steps = observation.site, observation.steps_left[row, 0]
        max_kw = float(site.capped_kw(observation.max_kw[row, 0]))
        charger = max_kw, observation.min_kw[row, 0], observation.efficiency[row, 0]
        slot, *prices = (
            x[row, :steps]
            for x in (observation.slot, observation.import_price, observation.export_price)
        )
        loads = site.loads.fingerprint()

        def key(step: int) -> bytes:
            job = np.array([*charger, max(plugged_steps - step, 0)])
            way = (part[step:].tobytes() for part in (slot, *prices))
            return b"".join([loads, job.tobytes(), *way])

        wanted = key(0)
        if self._tables.get(wanted, nodes) is None:
            grid = Grid(site, *charger, self.cells_per_step, self.battery_cells)
            conditions = StepConditions.each(
                site, slot, self.chain.levels_kw[slot], *prices, np.arange(steps) < plugged_steps
            )
            transitions = self.chain.transitions[slot]
            for step, later, _ in expected_values(grid, conditions, transitions, nodes):
                if 4 * later.size * step * rivals < MOST_BYTES:
                    self._tables.put(key(step), later.astype(np.float32))
        self._tables.kept.move_to_end(wanted, last=False)
        return self._tables.kept[wanted]


def thinned(chain: Chain, most_levels: int) -> Chain:
    """Fewer levels. The chance of one that is dropped is shared between its neighbours."""
    levels = np.arange(chain.levels_kw.shape[1])
    kept = np.unique(np.linspace(0, levels[-1], most_levels).round().astype(int))
    shares = np.array([np.interp(levels, kept, one) for one in np.eye(len(kept))]).T
    return Chain(chain.levels_kw[:, kept], chain.transitions[:, kept] @ shares)
