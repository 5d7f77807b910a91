"""All stores bid from their thresholds and clear at one price. A network may shift them first.

Shapes: B sites, N stores.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptrl.control.thresholds import features
from ptrl.control.thresholds.bids import (
    OUTPUTS,
    Shifts,
    bids_of,
    loads_by_rung_kw,
    shares_met,
    stores_range_kw,
    thresholds_kwh,
)
from ptrl.control.thresholds.ladder import AT_EXPORT, AT_IMPORT, RUNGS, ladder_of
from ptrl.control.thresholds.values import CHARGE, DISCHARGE, Values
from ptrl.model.arrays import TINY, Array, like, namespace
from ptrl.model.clearing import Bids, cleared_kw
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import Site


class Explanation(NamedTuple):
    """What lies behind an action, [B,N]. An empty port has NaN."""

    marginal_value: np.ndarray  # λ of a kWh in each store, before any network's shifts
    buy_up_to_kwh: np.ndarray  # below this level it charges from the grid,
    store_up_to_kwh: np.ndarray  # below this one from spare solar,
    keep_kwh: np.ndarray  # and it serves the site's load down to this one, if it can discharge


@dataclass(frozen=True)
class BidAction(Action):
    """An action, with the bids that it was cleared from."""

    bids: Bids | None = None


@dataclass(frozen=True)
class ThresholdsPolicy:
    """`agent=thresholds`: each store's thresholds as the forecast's scenarios give them."""

    stateless = True

    def act(self, observation: Observation) -> Action:
        """The powers at which the stores' bids meet the site's supply."""
        values = Values.of(observation)
        range_kw = stores_range_kw(observation)
        bids = bids_of(observation, values, self._shifts(observation, values), range_kw)
        power_kw = _with_excess_solar(observation, cleared_kw(observation, bids, range_kw))
        action = Action.of_stores(observation, power_kw)
        if not isinstance(power_kw, np.ndarray):  # a learner has no use for the price
            return action
        action = replace(action, marginal_price=_marginal_price(observation, values, bids))
        return BidAction(**vars(action), bids=bids)

    def explain(self, observation: Observation) -> Explanation:
        """Each store's value, and its thresholds at this step's import and export prices."""
        values, stores = Values.of(observation), observation.stores
        levels_kwh = _unclipped(values, thresholds_kwh(values, self._shifts(observation, values)))
        shown = (CHARGE, AT_IMPORT), (CHARGE, AT_EXPORT), (DISCHARGE, AT_IMPORT)
        shown_kwh = np.clip([levels_kwh[:, :, *at] for at in shown], stores.min_kwh, stores.max_kwh)
        shown_kwh[-1, stores.discharge_kw == 0] = np.nan
        by_store = [values.marginal_value, *shown_kwh]
        return Explanation(*np.where(features.can_act(observation), by_store, np.nan))

    def _shifts(self, observation: Observation, values: Values) -> Shifts | None:
        return None


@dataclass(frozen=True)
class LearnedThresholds(ThresholdsPolicy):
    """The same, shifted by a network: `pretrained`, and the learners of continuous sites."""

    network: Callable[[Array], Array]  # inputs [rows,F] to outputs [rows,OUTPUTS]

    def _shifts(self, observation: Observation, values: Values) -> Shifts:
        inputs = features.inputs_of(values, features.can_act(observation))
        outputs = self.network(like(observation.level_kwh, inputs))
        return Shifts(outputs[: len(values.prices)], features.by_store(observation, outputs))


@dataclass(frozen=True)
class ThresholdsInterface:
    """How a learner meets `LearnedThresholds`. Its outputs are unbounded."""

    def outputs(self, site: Site) -> int:
        """The width of a row of outputs, which is the same at every site."""
        return OUTPUTS

    def inputs(self, observation: Observation) -> Array:
        """The network's inputs, [rows,1,F]."""
        inputs = features.inputs_of(Values.of(observation), features.can_act(observation))
        return like(observation.level_kwh, inputs[:, None])

    def by_store(self, observation: Observation, outputs: Array) -> tuple[Array, Array]:
        """The rows' outputs for each port, [B,J,·], and for the site, [B,·]."""
        of_stores = features.by_store(observation, outputs)
        return observation.of_ports(of_stores), outputs[: len(of_stores)]

    def policy(self, network: Callable[[Array], Array]) -> LearnedThresholds:
        """The policy that this network makes."""
        return LearnedThresholds(network)


def _unclipped(values: Values, shifted_kwh: np.ndarray) -> np.ndarray:
    """A network meets thresholds that are clipped to near the level. Where one stays out of this
    step's reach, the unclipped one gives the same action, and is the one to show."""
    stores, own_kwh = values.outlook.observation.stores, values.thresholds_kwh
    step_kwh = stores.gain_kwh(stores.max_kw, values.outlook.site.step_hours)[..., None, None]
    distance_kwh = shifted_kwh - values.level_kwh[..., None, None]
    is_farther = (own_kwh - shifted_kwh) * distance_kwh > 0
    return np.where((abs(distance_kwh) > step_kwh) & is_farther, own_kwh, shifted_kwh)


def _with_excess_solar(observation: Observation, power_kw: Array) -> Array:
    """The batteries also store whatever solar the inverter would clip."""
    if (excess_kw := observation.excess_solar_kw) is None:
        return power_kw
    xp = namespace(power_kw)
    own_kw = observation.of_batteries(power_kw)
    room_kw = observation.of_batteries(observation.highest_kw) - own_kw.clip(min=0)
    taken_kw = room_kw * (excess_kw / (room_kw.sum(-1) + TINY)).clip(max=1)[:, None]
    own_kw = xp.where(excess_kw[:, None] > 0, own_kw.clip(min=0) + taken_kw, own_kw)
    return xp.concat(
        [observation.of_ports(power_kw), own_kw, observation.of_heat(power_kw)], axis=1
    )


def _marginal_price(observation: Observation, values: Values, bids: Bids) -> np.ndarray:
    """Where the bids meet the solar, or above the import price the solar and the free import."""
    prices = ladder_of(values.outlook, tie=0)
    demand_kw = np.concatenate([bids.scarce_kw, bids.priced_kw], axis=-1).sum(1)
    demand_kw = (
        demand_kw + loads_by_rung_kw(observation, prices) - observation.generation_kw[:, None]
    )
    free_kw = observation.free_import_kw
    if bids.peak_kw is not None:
        free_kw = np.maximum(free_kw, bids.peak_kw.clip(max=observation.site.grid.most_import_kw))
    supply_kw = free_kw[:, None] * (np.arange(RUNGS - 1) < AT_IMPORT)
    falls = prices[:, 1:] - prices[:, :-1]
    price = prices[:, 0] + (shares_met(demand_kw, supply_kw) * falls).sum(-1)
    spills = -demand_kw[:, -1] > observation.site.grid.most_export_kw
    return np.where(spills, price.clip(max=0), price)
