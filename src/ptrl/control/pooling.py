"""Several batteries run as one, for the rules and networks that set a single battery's power."""

from dataclasses import replace

import numpy as np

from ptrl.model.arrays import TINY, Array, namespace
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import Site
from ptrl.model.stores import Battery


def pooled_site(site: Site) -> Site:
    """The site with one battery: sizes add up, and the rest are means by usable capacity."""
    if not site.further_batteries:
        return site
    batteries = site.batteries
    usable_kwh = [one.capacity_kwh - one.min_kwh for one in batteries]

    def mean(values: list[float]) -> float:
        return float(np.average(values, weights=usable_kwh))

    pool = Battery(
        capacity_kwh=sum(one.capacity_kwh for one in batteries),
        initial_kwh=sum(one.initial_kwh for one in batteries),
        max_kw=sum(one.max_kw for one in batteries),
        charge_efficiency=mean([one.charge_efficiency for one in batteries]),
        discharge_efficiency=mean([one.discharge_efficiency for one in batteries]),
        end_value=mean([one.end_value for one in batteries]),
        min_kwh=sum(one.min_kwh for one in batteries),
        wear_price=mean([one.wear_price for one in batteries]),
        loss_per_hour=mean([one.loss_per_hour for one in batteries]),
    )
    others = {name: x for name, x in site.devices.items() if name not in site.further_batteries}
    return replace(site, battery=pool, devices=others)


def pooled(observation: Observation) -> Observation:
    """The observation of `pooled_site`, for one that has no heat stores.

    The pool has only the power that its batteries have now.
    """
    if not observation.site.further_batteries:
        return observation
    xp = namespace(observation.level_kwh)
    site = pooled_site(observation.site)

    def after_ports(by_store: Array, of_pool: Array) -> Array:
        return xp.concat([observation.of_ports(by_store), of_pool[:, None]], axis=1)

    lowest_kw, highest_kw = observation.battery_range_kw
    stores = observation.stores.first(observation.ports).followed_by(site.batteries)
    stores = replace(
        stores,
        max_kw=after_ports(stores.max_kw, highest_kw),
        discharge_kw=after_ports(stores.discharge_kw, -lowest_kw),
    )
    level_kwh = observation.level_kwh
    level_kwh = after_ports(level_kwh, observation.of_batteries(level_kwh).sum(-1))
    return replace(observation, site=site, stores=stores, level_kwh=level_kwh)


def with_excess_solar(observation: Observation, action: Action) -> Action:
    """An action for the pool that also stores whatever solar the inverter would clip."""
    if (excess_kw := observation.excess_solar_kw) is None or action.battery_kw is None:
        return action
    charging_kw = action.battery_kw.clip(min=0) + excess_kw
    battery_kw = namespace(excess_kw).where(excess_kw > 0, charging_kw, action.battery_kw)
    return replace(action, battery_kw=battery_kw)


def shared(observation: Observation, action: Action) -> Action:
    """An action for the pool, with its `battery_kw` shared in proportion to what each can do."""
    if not observation.site.further_batteries or action.battery_kw is None:
        return action
    total_kw = action.battery_kw[:, None]
    able_kw = namespace(total_kw).where(
        total_kw > 0,
        observation.of_batteries(observation.highest_kw),
        -observation.of_batteries(observation.lowest_kw),
    )
    each_kw = total_kw * able_kw / able_kw.sum(-1)[:, None].clip(min=TINY)
    split = Action.of(observation.site, action.charge_kw, each_kw, action.loads_kw)
    return replace(split, memory=action.memory)
