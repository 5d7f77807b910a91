"""One job, a concave surplus, and generation taken as known: foresight and MPC, with no grid.

At the best plan every step charges up to one marginal price, so a plan is a search on that price.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import Array, ragged
from ptrl.model.generation import Forecast
from ptrl.model.loads import Loads
from ptrl.model.site import Site
from ptrl.model.threshold_rule import Ladder, threshold_rule
from ptrl.model.types import Action, Episodes, Observation
from ptrl.planning.exact.marginal.pricing import cheap_to_miss_kwh, priced_ladder


@dataclass(frozen=True)
class Supply:
    """Steps in which a job could charge, as flat arrays."""

    loads: Loads
    generation_kw: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray
    max_kw: np.ndarray

    def kw_below(self, price: np.ndarray) -> np.ndarray:
        """The power in each step whose marginal cost is at most this price."""
        spare_kw = self.generation_kw - self.loads.demand_kw(price).sum(-1)
        spare_kw = np.minimum(np.maximum(spare_kw, 0), self.max_kw) * (price >= self.export_price)
        return np.where(price >= self.import_price, self.max_kw, spare_kw)


def best_charging_kw(site: Site, episodes: Episodes) -> np.ndarray:
    """Perfect foresight's charging, [B,T,1]."""
    jobs, count = episodes.jobs, len(episodes)
    row, step = ragged((jobs.last_step - jobs.first_step + 1)[:, 0])
    at = row, step + jobs.first_step[row, 0]
    supply = Supply(
        site.loads.at(episodes.slot[at]),
        episodes.generation_kw[at],
        episodes.import_price[at],
        episodes.export_price[at],
        site.capped_kw(jobs.max_kw[row, 0]),
    )
    demand_kwh, efficiency = jobs.demand_kwh[:, 0], jobs.efficiency[:, 0]

    def covered_kwh(price: np.ndarray) -> np.ndarray:
        drawn_kwh = np.bincount(row, supply.kw_below(price[row]), count) * site.step_hours
        missed_kwh = cheap_to_miss_kwh(site.penalty, price / efficiency)
        return drawn_kwh * efficiency + np.minimum(missed_kwh, demand_kwh)

    low = np.minimum(episodes.export_price.min(-1), 0) - 1
    high = site.penalty.linear + 2 * site.penalty.quadratic * demand_kwh + 1
    for _ in range(44):
        middle = (low + high) / 2
        enough = covered_kwh(middle) >= demand_kwh
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    # Steps that tie at the last price share what is left of the demand.
    short_kwh = covered_kwh(low)
    share = (demand_kwh - short_kwh) / np.maximum(covered_kwh(high) - short_kwh, 1e-300)
    least_kw, most_kw = supply.kw_below(low[row]), supply.kw_below(high[row])
    charge_kw = np.zeros((*episodes.slot.shape, 1))
    charge_kw[at] = (least_kw + share.clip(0, 1)[row] * (most_kw - least_kw))[:, None]
    return charge_kw


def forecast_kw(
    forecast: Forecast,
    observation: Observation,
    row: Array,
    ahead: np.ndarray,
    window_steps: int | None,
) -> np.ndarray:
    """The mean generation some steps ahead; past the window, no sun."""
    mean_kw = forecast(
        observation.generation_kw[row],
        observation.slot[row, 0],
        observation.slot[row, ahead],
        ahead,
    )
    return mean_kw if window_steps is None else mean_kw * (ahead < window_steps)


@dataclass(frozen=True)
class PriceMpc:
    """Plans on the mean forecast. Past the window it knows the prices and counts on no sun."""

    forecast: Forecast
    window_steps: int | None = None

    def act(self, observation: Observation) -> Action:
        return threshold_rule(observation, self.ladder(observation))

    def ladder(self, observation: Observation) -> Ladder:
        return priced_ladder(observation, lambda rows: self._threshold(observation, rows))

    def _threshold(
        self, observation: Observation, rows: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        later_steps = (observation.steps_left[rows, 0] - 1) * (
            observation.remaining_kwh[rows, 0] > 0
        )
        owner, ahead = ragged(later_steps)
        row, ahead = rows[owner], ahead + 1
        supply = Supply(
            observation.site.loads.at(observation.slot[row, ahead]),
            forecast_kw(self.forecast, observation, row, ahead, self.window_steps),
            observation.import_price[row, ahead],
            observation.export_price[row, ahead],
            observation.site.capped_kw(observation.max_kw[row, 0]),
        )
        efficiency, kwh_per_kw = observation.efficiency[rows, 0], observation.kwh_per_kw[rows, 0]

        def threshold_kwh(price: np.ndarray) -> np.ndarray:
            later_kwh = np.bincount(owner, supply.kw_below(price[owner]), len(rows)) * kwh_per_kw
            return later_kwh + cheap_to_miss_kwh(observation.site.penalty, price / efficiency)

        return threshold_kwh
