"""The action implied by the marginal value of remaining demand, for the optimum and for MPC."""

from collections.abc import Callable

import numpy as np

from ptrl.model.arrays import map_arrays
from ptrl.model.site import Penalty
from ptrl.model.threshold_rule import Ladder, charge_toward
from ptrl.model.types import Observation

TIE = 1e-9  # prices this close count as equal
HALVINGS = 24

# Some rows of a batch → their threshold θ(price): the demand that is cheaper to leave for later.
ThresholdsOf = Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]


def cheap_to_miss_kwh(penalty: Penalty, price_per_kwh: np.ndarray) -> np.ndarray:
    """Demand whose marginal penalty is below a price; huge, if a linear penalty is."""
    return (price_per_kwh - penalty.linear).clip(min=0) / max(2 * penalty.quadratic, 1e-24)


def priced_ladder(observation: Observation, thresholds_of: ThresholdsOf) -> Ladder:
    """One job's ladder. Ties go to the largest θ⁺ and the smallest θ⁻: sun now, grid later."""
    import_price, export_price = observation.prices
    threshold_kwh = thresholds_of(np.arange(len(import_price)))
    import_kw = charge_toward(observation, threshold_kwh(import_price + TIE)[:, None])
    export_kw = charge_toward(observation, threshold_kwh(export_price - TIE)[:, None])

    # θ⁰ matters only where the loads and the job really compete for the generation.
    least_kw, most_kw = (observation.generation_kw - kw for kw in observation.load_band_kw[::-1])
    net_zero_kw = np.maximum(least_kw, import_kw[:, 0])
    rows = np.flatnonzero(net_zero_kw < np.minimum(most_kw, export_kw[:, 0]))
    if len(rows):
        net_zero_kw[rows] = _clear(observation, rows, thresholds_of(rows))
    return Ladder(import_kw, export_kw, net_zero_kw)


def _clear(
    observation: Observation, rows: np.ndarray, threshold_kwh: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Bisect for the price at which the job wants just what the loads leave."""
    loads = observation.loads
    loads = loads if len(loads.slope) == 1 else map_arrays(loads, lambda table: table[rows])
    generation_kw, kwh_per_kw = observation.generation_kw[rows], observation.kwh_per_kw[rows, 0]
    remaining_kwh = observation.remaining_kwh[rows, 0]
    high, low = (price[rows] for price in observation.prices)
    price, move = (low + high) / 2, (high - low) / 4
    for _ in range(HALVINGS):
        left_kw = generation_kw - loads.demand_kw(price).sum(-1)
        wants_more = remaining_kwh - threshold_kwh(price) > left_kw * kwh_per_kw
        price, move = price + np.where(wants_more, move, -move), move / 2
    return generation_kw - loads.demand_kw(price).sum(-1)
