"""The action implied by the marginal value of remaining demand, for the optimum and for MPC."""

from collections.abc import Callable

import numpy as np

from ptrl.model.arrays import map_arrays
from ptrl.model.observation import Observation
from ptrl.model.site import Penalty
from ptrl.model.threshold_rule import Ladder, charge_toward

TIE = 1e-9  # prices this close count as equal
HALVINGS = 24  # find the net-zero price to 3e-8 of π⁺ − π⁻; each costs one evaluation of θ
LEAST_CURVATURE = 1e-24  # stands in for a linear penalty's q″ of 0, which cannot be divided by

# Takes some rows of a batch, and gives their threshold as a function of the price. θ(p), in kWh,
# is the demand that is cheaper to leave for later than to buy at p.
ThresholdsOf = Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]


def cheap_to_miss_kwh(penalty: Penalty, price_per_kwh: np.ndarray) -> np.ndarray:
    """(q′)⁻¹(p): the demand whose marginal penalty, linear + 2·quadratic·y, is below a price.

    Under a linear penalty this is 0 up to the penalty's price, and huge above it.
    """
    curvature = max(2 * penalty.quadratic, LEAST_CURVATURE)
    return (price_per_kwh - penalty.linear).clip(min=0) / curvature


def priced_ladder(observation: Observation, thresholds_of: ThresholdsOf) -> Ladder:
    """One job's powers in Theorem 2, from its threshold θ(p).

    v⁺ brings the remaining demand down to θ(π⁺), and v⁻ to θ(π⁻), within the charger's limit. v⁰ is
    the power at which the job and the loads together use just the generation. Ties go to the
    largest θ⁺ and the smallest θ⁻, so that solar is used early and imports are put off.
    """
    import_price, export_price = observation.prices
    threshold_kwh = thresholds_of(np.arange(len(import_price)))
    import_kw = charge_toward(observation, threshold_kwh(import_price + TIE)[:, None])
    export_kw = charge_toward(observation, threshold_kwh(export_price - TIE)[:, None])

    # θ⁰ matters only where the loads and the job really compete for the generation.
    loads_at_import_kw, loads_at_export_kw = observation.load_band_kw
    least_kw = observation.generation_kw - loads_at_export_kw
    most_kw = observation.generation_kw - loads_at_import_kw
    net_zero_kw = np.maximum(least_kw, import_kw[:, 0])
    rows = np.flatnonzero(net_zero_kw < np.minimum(most_kw, export_kw[:, 0]))
    if len(rows):
        net_zero_kw[rows] = _clear(observation, rows, thresholds_of(rows))
    return Ladder(import_kw, export_kw, net_zero_kw)


def _clear(
    observation: Observation, rows: np.ndarray, threshold_kwh: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """v⁰ = g − Σd(π⁰), by bisection for the price π⁰ at which the job wants just that power."""
    loads = observation.loads
    loads = loads if len(loads.slope) == 1 else map_arrays(loads, lambda table: table[rows])
    generation_kw = observation.generation_kw[rows]
    kwh_per_kw = observation.kwh_per_kw[rows, 0]
    remaining_kwh = observation.remaining_kwh[rows, 0]
    import_price, export_price = (price[rows] for price in observation.prices)
    price = (export_price + import_price) / 2
    move = (import_price - export_price) / 4
    for _ in range(HALVINGS):
        left_kw = generation_kw - loads.demand_kw(price).sum(-1)
        wants_more = remaining_kwh - threshold_kwh(price) > left_kw * kwh_per_kw
        price = price + np.where(wants_more, move, -move)
        move = move / 2
    return generation_kw - loads.demand_kw(price).sum(-1)
