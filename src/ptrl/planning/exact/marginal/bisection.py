"""One job, a concave surplus, and generation taken as known: foresight and MPC, with no grid.

With nothing uncertain, Theorem 1's first-order condition holds at one price p for the whole stay.
Each step charges at vₜ(p), the power whose marginal cost is at most p, and the demand whose
marginal penalty q′ is below p/η goes unmet. The best plan has the p at which these cover y:

    y = η·h·Σₜ vₜ(p) + (q′)⁻¹(p/η)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import Array, ragged
from ptrl.model.episodes import Episodes
from ptrl.model.generation import Forecast
from ptrl.model.loads import Loads
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import Site
from ptrl.model.threshold_rule import Ladder, threshold_rule
from ptrl.planning.exact.marginal.pricing import cheap_to_miss_kwh, priced_ladder

HALVINGS = 44  # leave 6e-14 of the first range of prices, which is close to float64's precision
PRICE_MARGIN = 1  # per kWh; keeps the first range's ends clear of any price at which steps tie
TINY_KWH = 1e-300  # guards a division by zero, and is too small to change any other result


@dataclass(frozen=True)
class Supply:
    """Steps in which a job could charge, as flat arrays."""

    loads: Loads
    generation_kw: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray
    max_kw: np.ndarray

    def kw_below(self, price: np.ndarray) -> np.ndarray:
        """v(p): the power in each step whose marginal cost is at most this price.

        That is nothing below π⁻, and full power from π⁺ on. In between it is the generation that
        the loads leave when they face this price.
        """
        spare_kw = self.generation_kw - self.loads.demand_kw(price).sum(-1)
        spare_kw = np.minimum(np.maximum(spare_kw, 0), self.max_kw) * (price >= self.export_price)
        return np.where(price >= self.import_price, self.max_kw, spare_kw)


def best_charging_kw(site: Site, episodes: Episodes) -> np.ndarray:
    """Perfect foresight's charging, [B,T,1], by bisection on each episode's marginal price."""
    jobs = episodes.jobs
    row, step = ragged((jobs.last_step - jobs.first_step + 1)[:, 0])
    at = row, step + jobs.first_step[row, 0]
    supply = Supply(
        site.loads.at(episodes.slot[at]),
        episodes.generation_kw[at],
        episodes.import_price[at],
        episodes.export_price[at],
        site.capped_kw(jobs.max_kw[row, 0]),
    )
    demand_kwh = jobs.demand_kwh[:, 0]
    efficiency = jobs.efficiency[:, 0]

    def covered_kwh(price: np.ndarray) -> np.ndarray:
        drawn_kwh = np.bincount(row, supply.kw_below(price[row]), len(episodes)) * site.step_hours
        missed_kwh = cheap_to_miss_kwh(site.penalty, price / efficiency)
        return drawn_kwh * efficiency + np.minimum(missed_kwh, demand_kwh)

    # Below every export price no step charges. Above q′(y), missing all the demand is cheaper.
    low = np.minimum(episodes.export_price.min(-1), 0) - PRICE_MARGIN
    high = site.penalty.linear + 2 * site.penalty.quadratic * demand_kwh + PRICE_MARGIN
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        enough = covered_kwh(middle) >= demand_kwh
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    # Steps that tie at the last price share what is left of the demand.
    short_kwh = covered_kwh(low)
    share = (demand_kwh - short_kwh) / np.maximum(covered_kwh(high) - short_kwh, TINY_KWH)
    least_kw = supply.kw_below(low[row])
    most_kw = supply.kw_below(high[row])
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
    """The mean generation `ahead` steps on, for each `row` of the batch; 0 past the window."""
    mean_kw = forecast(
        observation.generation_kw[row],
        observation.slot[row, 0],
        observation.slot[row, ahead],
        ahead,
    )
    return mean_kw if window_steps is None else mean_kw * (ahead < window_steps)


@dataclass(frozen=True)
class PriceMpc:
    """MPC on the mean forecast. Past the window it knows the prices and counts on no sun.

    Its threshold is the demand that the later steps k, or the penalty, cover at a price:

        θ(p) = η·h·Σₖ vₖ(p) + (q′)⁻¹(p/η)
    """

    forecast: Forecast
    window_steps: int | None = None

    def act(self, observation: Observation) -> Action:
        """Theorem 2's rule at the plan's thresholds."""
        return threshold_rule(observation, self.ladder(observation))

    def ladder(self, observation: Observation) -> Ladder:
        """The plan's thresholds as the powers v⁺, v⁻ and v⁰."""
        return priced_ladder(observation, lambda rows: self._threshold(observation, rows))

    def _threshold(
        self, observation: Observation, rows: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """θ(p) in kWh for these rows of the batch, as a function of a price for each."""
        has_demand = observation.remaining_kwh[rows, 0] > 0
        later_steps = (observation.steps_left[rows, 0] - 1) * has_demand
        owner, later_step = ragged(later_steps)  # `owner` is each later step's place in `rows`
        row = rows[owner]
        ahead = later_step + 1
        supply = Supply(
            observation.site.loads.at(observation.slot[row, ahead]),
            forecast_kw(self.forecast, observation, row, ahead, self.window_steps),
            observation.import_price[row, ahead],
            observation.export_price[row, ahead],
            observation.site.capped_kw(observation.max_kw[row, 0]),
        )
        efficiency = observation.efficiency[rows, 0]
        kwh_per_kw = observation.kwh_per_kw[rows, 0]

        def threshold_kwh(price: np.ndarray) -> np.ndarray:
            later_kwh = np.bincount(owner, supply.kw_below(price[owner]), len(rows)) * kwh_per_kw
            return later_kwh + cheap_to_miss_kwh(observation.site.penalty, price / efficiency)

        return threshold_kwh
