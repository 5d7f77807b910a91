"""The exact optimum of a fitted generation model, as a policy for one job."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ptrl.model.generation import Chain
from ptrl.model.threshold_rule import Ladder, threshold_rule
from ptrl.model.types import Action, Observation
from ptrl.planning.exact.marginal.induction import Stay, cells_below, marginal_costs
from ptrl.planning.exact.marginal.pricing import TIE, priced_ladder

PRICES = 17  # thresholds are kept at this many prices, from π⁻ to π⁺
LEAST_REACH_KWH = 16.0
MOST_KEPT = 100_000  # tables of 2 kB


@dataclass(frozen=True)
class OptimalThresholds:
    """Theorem 2's rule at the optimal thresholds, read between levels at the real generation.

    Only thresholds are kept, not values, and steps with the same way to a deadline share them.
    """

    chain: Chain
    cells_per_step: int = 24
    _tables: dict[bytes, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    def act(self, observation: Observation) -> Action:
        return threshold_rule(observation, self.ladder(observation))

    def ladder(self, observation: Observation) -> Ladder:
        table_kwh = self.thresholds_kwh(observation)
        import_price, export_price = observation.prices
        spacing = (import_price - export_price + 2 * TIE) / (PRICES - 1)

        def thresholds_of(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            def threshold_kwh(price: np.ndarray) -> np.ndarray:
                place = np.round((price - export_price[rows] + TIE) / spacing[rows], 6)
                below = place.astype(int).clip(0, PRICES - 2)
                low_kwh, high_kwh = table_kwh[rows, below], table_kwh[rows, below + 1]
                return low_kwh + (place - below) * (high_kwh - low_kwh)

            return threshold_kwh

        return priced_ladder(observation, thresholds_of)

    def thresholds_kwh(self, observation: Observation) -> np.ndarray:
        """θ at each price from π⁻ to π⁺, [B,PRICES]. They stop a little past the job's demand."""
        below, share = self.chain.locate(observation.slot[:, 0], observation.generation_kw)
        cells = np.zeros((len(below), 2, PRICES))
        demand_kwh = (observation.remaining_kwh + observation.delivered_kwh)[:, 0]
        reach_kwh = 4 ** np.ceil(np.log(np.maximum(demand_kwh + 4, LEAST_REACH_KWH)) / np.log(4))
        max_kw = observation.site.capped_kw(observation.max_kw[:, 0])
        job = np.stack([reach_kwh, max_kw, observation.efficiency[:, 0]], axis=1)
        loads = observation.site.loads.fingerprint()
        for row in np.flatnonzero(observation.remaining_kwh[:, 0] > 0).tolist():
            table = self._table(observation, row, job[row], loads)
            cells[row] = table[below[row] : below[row] + 2]
        cell_kwh = max_kw * observation.kwh_per_kw[:, 0] / self.cells_per_step
        return (cells[:, 0] + share[:, None] * (cells[:, 1] - cells[:, 0])) * cell_kwh[:, None]

    def _table(
        self, observation: Observation, row: int, job: np.ndarray, loads: bytes
    ) -> np.ndarray:
        """Thresholds in cells, [L,PRICES]. A miss also stores every later step of the stay."""
        ahead = row, slice(observation.steps_left[row, 0])
        slot, prices = (
            observation.slot[ahead],
            (observation.import_price[ahead], observation.export_price[ahead]),
        )

        def key(step: int) -> bytes:
            way = (part[step:].tobytes() for part in (slot, *prices))
            return b"".join([loads, job.tobytes(), *way])

        if (table := self._tables.get(key(0))) is not None:
            return table
        if len(self._tables) > MOST_KEPT:
            self._tables.clear()
        reach_kwh, max_kw, efficiency = job
        chain = self.chain.levels_kw[slot], self.chain.transitions[slot]
        stay = Stay(
            observation.site, slot, *prices, *chain, max_kw, efficiency, self.cells_per_step
        )
        marginal_value = np.linspace(prices[1] - TIE, prices[0] + TIE, PRICES, axis=1) / efficiency
        for step, later, _ in marginal_costs(stay, reach_kwh):
            self._tables[key(step)] = cells_below(later, marginal_value[step]).astype(np.int32)
        return self._tables[key(0)]
