"""The exact optimum for one job: backward induction on marginal costs.

Remaining demand is cut into equal cells. The expected value is concave in it (Lemma 1), and so is a
step's surplus in the charging. So the best split of n cells between now and later takes the n
cheapest of two sorted lists, and Bellman's equation becomes

    −∂Vₜ/∂y = merge(the costs of charging each cell now, −∂V̄ₜ₊₁/∂y)
    −∂V̄ₜ/∂y = transitions @ (−∂Vₜ/∂y)
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import map_arrays
from ptrl.model.loads import surplus_per_hour
from ptrl.model.site import Site


@dataclass(frozen=True)
class Stay:
    """One job's T steps to its deadline, with generation on L levels. Needs export ≤ import.

    `transitions[t, i, j]` is the probability that level i in step t is followed by level j. A step
    at full power delivers `cells_per_step` cells.
    """

    site: Site
    slot: np.ndarray  # [T]
    import_price: np.ndarray  # [T]
    export_price: np.ndarray  # [T]
    levels_kw: np.ndarray  # [T,L]
    transitions: np.ndarray  # [T−1 or more,L,L]
    max_kw: float
    efficiency: float
    cells_per_step: int

    @property
    def cell_kwh(self) -> float:
        """The demand in one cell: η·h·max_kw / cells_per_step."""
        return self.max_kw * self.efficiency * self.site.step_hours / self.cells_per_step

    def surplus(self) -> np.ndarray:
        """Sₜ(v, g), in money, by step, level and cells charged: [T,L,cells_per_step+1]."""
        charge_kw = np.linspace(0, self.max_kw, self.cells_per_step + 1)
        loads = self.site.loads
        if len(loads.slope) > 1:
            loads = map_arrays(loads.at(self.slot), lambda table: table[:, None, None])
        prices = self.import_price[:, None, None], self.export_price[:, None, None]
        spare_kw = self.levels_kw[..., None] - charge_kw
        return surplus_per_hour(loads, spare_kw, *prices) * self.site.step_hours


def marginal_costs(stay: Stay, demand_kwh: float) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """From the last step to the first: the step, and two rising [L,C] tables of cost per kWh.

    The first is for each cell that is left after the step (−∂V̄ₜ₊₁/∂y, which gives Theorem 1's
    thresholds). The second is for each cell before it (−∂Vₜ/∂y). The C cells reach just past
    `demand_kwh`.
    """
    cells = int(demand_kwh / stay.cell_kwh) + 2
    step_costs = -np.diff(stay.surplus()) / stay.cell_kwh
    edges_kwh = np.arange(cells + 1) * stay.cell_kwh
    penalty_costs = np.diff(stay.site.penalty(edges_kwh)) / stay.cell_kwh
    later = np.broadcast_to(penalty_costs, (stay.levels_kw.shape[1], cells))
    for step in reversed(range(len(step_costs))):
        merged = np.concatenate([step_costs[step], later], axis=1)
        merged.sort(axis=1, kind="stable")  # finds the two sorted runs, and only merges them
        yield step, later, merged[:, :cells]
        if step:
            later = stay.transitions[step - 1] @ merged[:, :cells]


def cells_below(costs: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """θ in cells: how many of each level's rising costs are at most each price, [L,P].

    This solves Theorem 1's first-order condition, and takes the largest θ where several do.
    """
    return np.array([level.searchsorted(prices, "right") for level in costs])
