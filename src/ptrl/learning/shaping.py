"""A reward with the same best policy as the true one, and far less noise."""

import numpy as np

from ptrl.model.arrays import TINY
from ptrl.model.generation import Climatology
from ptrl.model.loads import surplus_per_hour
from ptrl.model.simulator import Outcome
from ptrl.model.types import Observation


def shaped_reward(
    observation: Observation, outcome: Outcome, next_potential: np.ndarray, climatology: Climatology
) -> np.ndarray:
    """The reward, less the surplus with no job, plus the rise in potential (zero after the end).

    Neither term depends on the policy once summed over an episode. The unit is the cost of one
    step at full power.
    """
    hours = observation.site.step_hours
    idle = (
        surplus_per_hour(observation.loads, observation.generation_kw, *observation.prices) * hours
    )
    shaped = outcome.reward - idle + next_potential - potential(observation, climatology)
    return shaped / (climatology.price * observation.max_kw[:, 0] * hours)


def potential(observation: Observation, climatology: Climatology) -> np.ndarray:
    """A rough value of the state: the cheapest grid-only plan, less a credit for the usual sun."""
    site, periods, efficiency = observation.site, observation.periods, observation.efficiency[:, 0]
    need_kwh, penalty = (
        observation.remaining_kwh[:, 0] / efficiency,
        site.penalty.linear * efficiency,
    )
    start, end = (
        (edge - observation.step).clip(0, observation.steps_left)
        for edge in (periods.start, periods.end)
    )
    room_kwh = (end - start) * observation.max_kw * site.step_hours
    price = np.minimum(periods.import_price, penalty[:, None])
    order = np.arange(len(price))[:, None], price.argsort(-1)
    cheaper_kwh = room_kwh[order].cumsum(-1) - room_kwh[order]
    bought_kwh = (need_kwh[:, None] - cheaper_kwh).clip(0, room_kwh[order])
    cost = (bought_kwh * price[order]).sum(-1) + penalty * (need_kwh - bought_kwh.sum(-1))

    slot = observation.slot[:, :1]
    sun_kwh = climatology.spare_until(slot, end) - climatology.spare_until(slot, start)
    margin = (sun_kwh * (price - periods.export_price)).sum(-1) / (sun_kwh.sum(-1) + TINY)
    from_sun_kwh = need_kwh * sun_kwh.sum(-1) / (np.hypot(need_kwh, sun_kwh.sum(-1)) + TINY)
    stored = (
        site.battery.end_value * (observation.stored_kwh - site.battery.initial_kwh)
        if site.battery
        else 0
    )
    return margin * from_sun_kwh - cost + stored
