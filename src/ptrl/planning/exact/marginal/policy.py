"""The exact optimum of a fitted generation model, as a policy for one job."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ptrl.model.generation import Chain
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.threshold_rule import Ladder, threshold_rule
from ptrl.planning.exact.marginal.induction import Stay, cells_below, marginal_costs
from ptrl.planning.exact.marginal.pricing import TIE, priced_ladder

# Thresholds are kept at this many prices from π⁻ to π⁺, and read linearly between them. More would
# place θ⁰ more finely, and take more memory.
PRICES = 17
# A table reaches a demand of 16, 64, 256... kWh: the first that is the margin past the job's.
# Coarse sizes let more jobs share a table, at the cost of cells that a job never needs.
LEAST_REACH_KWH = 16.0
REACH_FACTOR = 4
REACH_MARGIN_KWH = 4
PLACE_DECIMALS = 6  # so that rounding error cannot move a price off the one that was kept
MOST_KEPT = 100_000  # tables of about 2 kB; past this many the cache starts afresh


@dataclass(frozen=True)
class OptimalThresholds:
    """Theorem 2's rule at the optimal thresholds, read between levels at the real generation.

    Only thresholds are kept, not values. Steps share a table if they have the same charger and
    loads, and the same slots and prices up to the deadline.
    """

    chain: Chain
    cells_per_step: int = 24
    _tables: dict[bytes, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    def act(self, observation: Observation) -> Action:
        """The optimal action of Theorem 2."""
        return threshold_rule(observation, self.ladder(observation))

    def ladder(self, observation: Observation) -> Ladder:
        """The optimal thresholds as the powers v⁺, v⁻ and v⁰."""
        table_kwh = self.thresholds_kwh(observation)
        import_price, export_price = observation.prices
        spacing = (import_price - export_price + 2 * TIE) / (PRICES - 1)

        def thresholds_of(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            def threshold_kwh(price: np.ndarray) -> np.ndarray:
                place = np.round((price - export_price[rows] + TIE) / spacing[rows], PLACE_DECIMALS)
                below = place.astype(int).clip(0, PRICES - 2)
                low_kwh = table_kwh[rows, below]
                high_kwh = table_kwh[rows, below + 1]
                return low_kwh + (place - below) * (high_kwh - low_kwh)

            return threshold_kwh

        return priced_ladder(observation, thresholds_of)

    def thresholds_kwh(self, observation: Observation) -> np.ndarray:
        """θ at each price from π⁻ to π⁺, [B,PRICES], cut off at the reach of the job's table."""
        below, share = self.chain.locate(observation.slot[:, 0], observation.generation_kw)
        cells = np.zeros((len(below), 2, PRICES))  # at the levels below and above the generation
        demand_kwh = (observation.remaining_kwh + observation.delivered_kwh)[:, 0]
        needed_kwh = np.maximum(demand_kwh + REACH_MARGIN_KWH, LEAST_REACH_KWH)
        reach_kwh = REACH_FACTOR ** np.ceil(np.log(needed_kwh) / np.log(REACH_FACTOR))
        max_kw = observation.site.capped_kw(observation.max_kw[:, 0])
        job = np.stack([reach_kwh, max_kw, observation.efficiency[:, 0]], axis=1)
        loads = observation.site.loads.fingerprint()
        for row in np.flatnonzero(observation.remaining_kwh[:, 0] > 0).tolist():
            table = self._table(observation, row, job[row], loads)
            cells[row] = table[below[row] : below[row] + 2]
        cell_kwh = max_kw * observation.kwh_per_kw[:, 0] / self.cells_per_step
        cells_at_lower, cells_at_upper = cells.swapaxes(0, 1)
        cells_between = cells_at_lower + share[:, None] * (cells_at_upper - cells_at_lower)
        return cells_between * cell_kwh[:, None]

    def _table(
        self, observation: Observation, row: int, job: np.ndarray, loads: bytes
    ) -> np.ndarray:
        """Thresholds in cells, [L,PRICES]. Computing them also caches the stay's later steps."""
        ahead = row, slice(observation.steps_left[row, 0])
        slot = observation.slot[ahead]
        import_price = observation.import_price[ahead]
        export_price = observation.export_price[ahead]

        def key(step: int) -> bytes:
            rest = (series[step:].tobytes() for series in (slot, import_price, export_price))
            return b"".join([loads, job.tobytes(), *rest])

        if (table := self._tables.get(key(0))) is not None:
            return table
        if len(self._tables) > MOST_KEPT:
            self._tables.clear()
        reach_kwh, max_kw, efficiency = job
        stay = Stay(
            site=observation.site,
            slot=slot,
            import_price=import_price,
            export_price=export_price,
            levels_kw=self.chain.levels_kw[slot],
            transitions=self.chain.transitions[slot],
            max_kw=max_kw,
            efficiency=efficiency,
            cells_per_step=self.cells_per_step,
        )
        prices = np.linspace(export_price - TIE, import_price + TIE, PRICES, axis=1)
        marginal_value = prices / efficiency
        for step, later, _ in marginal_costs(stay, reach_kwh):
            self._tables[key(step)] = cells_below(later, marginal_value[step]).astype(np.int32)
        return self._tables[key(0)]
