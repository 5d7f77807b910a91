"""Rewards with the same best policy as the true one, and far less noise.

Each is r − r₀ + Φ(x′) − Φ(x), where r₀ is the surplus if no store took any power, and the potential
Φ is a rough value of the state. Once summed, neither addition depends on the policy.
"""

import numpy as np

from ptrl.control.features import typical_kw
from ptrl.model.arrays import TINY
from ptrl.model.generation import Climatology
from ptrl.model.loads import surplus_per_hour
from ptrl.model.observation import Observation
from ptrl.model.simulator import Outcome


def shaped_reward(
    observation: Observation, outcome: Outcome, next_potential: np.ndarray, climatology: Climatology
) -> np.ndarray:
    """For one job in a session. Φ is `potential`, and zero after the end.

    The unit is the cost of one step at full power.
    """
    gain = outcome.reward - _idle_surplus(observation)
    shaped = gain + next_potential - potential(observation, climatology)
    return shaped / (climatology.price * observation.max_kw[:, 0] * observation.site.step_hours)


def shaped_site_reward(
    observation: Observation, outcome: Outcome, climatology: Climatology
) -> np.ndarray:
    """For a site that never resets. Φ = π̄ · Σs values the stores' levels at the mean price.

    A car that arrives lowers Φ whatever the policy does, so that is left out. Φ′ is not discounted:
    energy that is kept for tomorrow then loses no value to the critic's short sight.
    The unit is the cost of one step at the site's typical power.
    """
    rise_kwh = (outcome.state.level_kwh - observation.level_kwh).sum(-1)
    rise_kwh += outcome.unmet_kwh  # a car that leaves takes its shortfall with it
    shaped = outcome.reward - _idle_surplus(observation) + climatology.price * rise_kwh
    return shaped / (climatology.price * typical_kw(climatology) * observation.site.step_hours)


def _idle_surplus(observation: Observation) -> np.ndarray:
    per_hour = surplus_per_hour(observation.loads, observation.generation_kw, *observation.prices)
    return per_hour * observation.site.step_hours


def potential(observation: Observation, climatology: Climatology) -> np.ndarray:
    """Φ for one job: minus the cheapest grid-only plan, plus a credit for the mean spare solar."""
    site, periods = observation.site, observation.periods
    efficiency = observation.efficiency[:, 0]
    need_kwh = observation.remaining_kwh[:, 0] / efficiency
    penalty = site.penalty.linear * efficiency
    start, end = (
        (edge - observation.step).clip(0, observation.steps_left)
        for edge in (periods.start, periods.end)
    )

    # Fill the pricing periods from the cheapest up. What does not fit pays the penalty.
    room_kwh = (end - start) * observation.max_kw * site.step_hours
    price = np.minimum(periods.import_price, penalty[:, None])
    order = np.arange(len(price))[:, None], price.argsort(-1)
    cheaper_kwh = room_kwh[order].cumsum(-1) - room_kwh[order]
    bought_kwh = (need_kwh[:, None] - cheaper_kwh).clip(0, room_kwh[order])
    cost = (bought_kwh * price[order]).sum(-1) + penalty * (need_kwh - bought_kwh.sum(-1))

    # Solar saves π⁺ − π⁻ on a smooth minimum of the need and the sun: a·b / √(a² + b²).
    slot = observation.slot[:, :1]
    sun_kwh = climatology.spare_until(slot, end) - climatology.spare_until(slot, start)
    all_sun_kwh = sun_kwh.sum(-1)
    margin = (sun_kwh * (price - periods.export_price)).sum(-1) / (all_sun_kwh + TINY)
    from_sun_kwh = need_kwh * all_sun_kwh / (np.hypot(need_kwh, all_sun_kwh) + TINY)

    value = margin * from_sun_kwh - cost
    if site.batteries:
        stores = observation.stores
        value += (stores.end_value * (observation.level_kwh - stores.initial_kwh)).sum(-1)
    return value
