"""The one function that makes an action feasible, in simulation and in deployment alike."""

from dataclasses import replace

from ptrl.model.arrays import (
    TINY,
    Array,
    between,
    namespace,
    row_sums,
    straight_through,
    with_fields,
)
from ptrl.model.blocks import block_mask, in_blocks
from ptrl.model.loads import best_loads_kw
from ptrl.model.meter import rescued
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import NO_LIMIT_KW

ROUNDING_KW = 1e-6  # powers that differ by less are the same


def feasible(observation: Observation, action: Action) -> Action:
    """The nearest action that the stores and the meter allow, with every power filled in.

    Powers are only ever cut toward zero, but for an appliance that runs in one block. So that and
    the inflexible load may pass the import limit, and solar that cannot be spilled the export
    limit, but nothing flexible adds to either. Under the import limit the blocks come first, then
    the heat stores, the other jobs, the batteries and the flexible loads.
    """
    xp = namespace(observation.level_kwh)
    site = observation.site
    if site.heat_stores and action.heat_kw is None:
        action = replace(action, heat_kw=observation.thermostat_kw)
    lowest_kw = observation.lowest_kw if observation.stores.any_discharges else 0.0
    power_kw = action.stores_kw(site).clip(min=lowest_kw)
    power_kw = xp.minimum(power_kw, observation.highest_kw)
    charge_kw = observation.of_ports(power_kw)
    batteries_kw = observation.of_batteries(power_kw)
    if site.inverter_kw is not None and site.batteries:
        batteries_kw = _within_inverter(observation, batteries_kw)
    if not (site.heat_stores or site.block_ports or site.inverter_kw):
        limit_kw = site.charging_limit_kw
        return Action.of(site, *_shared(observation, action, charge_kw, batteries_kw, limit_kw))

    blocks_kw, heat_kw = _first_served_kw(observation, power_kw, batteries_kw)
    # The others meet these two as inflexible load.
    generation_kw = observation.generation_kw - row_sums(blocks_kw) - row_sums(heat_kw)
    rest = with_fields(observation, generation_kw=generation_kw)
    limit_kw = site.charging_limit_kw and (site.charging_limit_kw - row_sums(blocks_kw)).clip(min=0)
    charge_kw = charge_kw * ~block_mask(observation)
    charge_kw, batteries_kw, loads_kw = _shared(rest, action, charge_kw, batteries_kw, limit_kw)
    heat_kw = heat_kw if site.heat_stores else None
    return Action.of(site, charge_kw + blocks_kw, batteries_kw, loads_kw, heat_kw)


def _within_inverter(observation: Observation, batteries_kw: Array) -> Array:
    """Under an AC limit L, the batteries give L less the solar, and take L more than it."""
    limit_kw = observation.site.inverter_kw
    least_kw = (observation.solar_kw - limit_kw).clip(max=0)
    most_kw = limit_kw + observation.solar_kw + observation.excess_solar_kw
    given_kw = batteries_kw.clip(max=0)
    given_kw = _with_total(given_kw, namespace(given_kw).maximum(row_sums(given_kw), least_kw))
    batteries_kw = batteries_kw.clip(min=0) + given_kw
    return _with_total(batteries_kw, row_sums(batteries_kw).clip(max=most_kw))


def _first_served_kw(
    observation: Observation, power_kw: Array, batteries_kw: Array
) -> tuple[Array, Array]:
    """The powers of the blocks [B,J], and of the heat stores in the room that those leave [B,Q]."""
    xp = namespace(power_kw)
    site = observation.site
    charge_kw = observation.of_ports(power_kw)
    heat_kw = observation.of_heat(power_kw)
    room_kw = None
    if site.grid.import_limit_kw is not None or site.charging_limit_kw is not None:
        given_kw = -row_sums(charge_kw.clip(max=0))
        supply_kw = _use_range_kw(observation)[1] - row_sums(batteries_kw).clip(max=0) + given_kw
        room_kw = xp.minimum(supply_kw, (site.charging_limit_kw or NO_LIMIT_KW) + given_kw)
    blocks_kw = in_blocks(observation, charge_kw, room_kw) * block_mask(observation)
    if room_kw is not None and site.heat_stores:
        left_kw = (supply_kw - row_sums(blocks_kw)).clip(min=0)
        heat_kw = _with_total(heat_kw, xp.minimum(row_sums(heat_kw), left_kw))
    return blocks_kw, heat_kw


def _shared(
    observation: Observation,
    action: Action,
    charge_kw: Array,
    batteries_kw: Array,
    cars_limit_kw: Array | None,
) -> tuple[Array, Array, Array]:
    """The powers of the ports, the batteries and the loads, within the limits that they share."""
    xp = namespace(charge_kw)
    site = observation.site
    stored_kw = row_sums(batteries_kw) if site.batteries else xp.zeros_like(charge_kw[:, 0])
    rescued_kw = None
    if site.inverter_kw is not None:  # this part of their power never meets the meter
        rescued_kw = rescued(observation, stored_kw)
        stored_kw = stored_kw - rescued_kw

    if site.grid.limited:
        loads_kw = _loads_kw(observation, action, row_sums(charge_kw) + stored_kw).sum(-1)
        least_use_kw, most_use_kw = _use_range_kw(observation)
        room_kw = (most_use_kw - stored_kw.clip(max=0)).clip(min=0)
        cars_limit_kw = room_kw if cars_limit_kw is None else room_kw.clip(max=cars_limit_kw)
        cars_floor_kw = (least_use_kw - loads_kw - stored_kw.clip(min=0)).clip(max=0)
        charge_kw = _with_total(
            charge_kw, between(row_sums(charge_kw), cars_floor_kw, cars_limit_kw)
        )
    elif cars_limit_kw is not None:
        charge_kw = _with_total(charge_kw, row_sums(charge_kw).clip(max=cars_limit_kw))
    if observation.stores.any_minimum:
        charge_kw = _round_to_minimum(observation, charge_kw, cars_limit_kw)

    cars_kw = row_sums(charge_kw)
    if site.grid.limited:
        floor_kw = (least_use_kw - loads_kw - cars_kw).clip(max=0)
        stored_kw = between(stored_kw, floor_kw, (most_use_kw - cars_kw).clip(min=0))
        total_kw = stored_kw if rescued_kw is None else stored_kw + rescued_kw
        alone = len(site.batteries) == 1
        batteries_kw = total_kw[:, None] if alone else _with_total(batteries_kw, total_kw)
    loads_kw = _loads_kw(observation, action, cars_kw + stored_kw)
    if site.grid.import_limit_kw is not None and site.loads.count:
        room_kw = (most_use_kw - cars_kw - stored_kw).clip(min=0)
        loads_kw = _loads_within(observation, action, loads_kw, room_kw)
    return charge_kw, batteries_kw, loads_kw


def least_kw(observation: Observation) -> Array:
    """The lowest power above zero: the charger's minimum, or less if that finishes the job."""
    return namespace(observation.min_kw).minimum(observation.min_kw, observation.most_kw)


def raised_to_minimum(observation: Observation, charge_kw: Array) -> Array:
    """Powers that must be drawn, each at its charger's minimum at least unless it is zero."""
    if not observation.stores.any_minimum:
        return charge_kw
    return namespace(charge_kw).maximum(
        charge_kw, least_kw(observation) * (charge_kw > ROUNDING_KW)
    )


def _use_range_kw(observation: Observation) -> tuple[Array, Array]:
    """The least and the most flexible use that keep the meter within its limits."""
    grid = observation.site.grid
    unspilled_kw = observation.generation_kw - observation.solar_kw * grid.curtail
    return unspilled_kw - grid.most_export_kw, observation.generation_kw + grid.most_import_kw


def _with_total(power_kw: Array, total_kw: Array) -> Array:
    """Lower a sum by cutting its positive parts pro rata, or raise it by its negative ones."""
    excess_kw = row_sums(power_kw) - total_kw
    drawn_kw = power_kw.clip(min=0)
    drawn_cut = excess_kw.clip(min=0) / row_sums(drawn_kw).clip(min=TINY)
    lowered_kw = power_kw - drawn_kw * drawn_cut[:, None]
    if not (excess_kw < 0).any():
        return lowered_kw
    given_kw = power_kw.clip(max=0)
    given_cut = excess_kw.clip(max=0) / row_sums(given_kw).clip(max=-TINY)
    return lowered_kw - given_kw * given_cut[:, None]


def _loads_kw(observation: Observation, action: Action, stores_kw: Array) -> Array:
    """The loads as they were asked for, or at their best beside the cars and the battery."""
    xp = namespace(stores_kw)
    loads = observation.loads
    grid = observation.site.grid
    if action.loads_kw is not None:
        return xp.minimum(action.loads_kw.clip(min=0), loads.max_kw)
    spare_kw = observation.generation_kw - stores_kw
    import_price, export_price = observation.prices
    if grid.curtail and loads.count:  # solar that would cost money to export is free to use
        export_price = xp.where(export_price < 0, import_price.clip(max=0), export_price)
    best_kw = best_loads_kw(loads, spare_kw, import_price, export_price)
    if grid.export_limit_kw is None or not loads.count:
        return best_kw
    price_at_limit = loads.price_of(spare_kw - grid.export_limit_kw)
    return xp.maximum(best_kw, loads.demand_kw(price_at_limit.clip(min=0)))


def _loads_within(
    observation: Observation, action: Action, loads_kw: Array, room_kw: Array
) -> Array:
    """Loads that were left to themselves share scarce power at one price; others are cut alike."""
    if action.loads_kw is None:
        at_limit_kw = observation.loads.demand_kw(observation.loads.price_of(room_kw))
        loads_kw = namespace(room_kw).minimum(loads_kw, at_limit_kw)
    return _with_total(loads_kw, namespace(room_kw).minimum(row_sums(loads_kw), room_kw))


def _round_to_minimum(observation: Observation, charge_kw: Array, limit_kw: Array | None) -> Array:
    """Jobs below their minimum pool their power; those nearest to it run, and the rest wait."""
    xp = namespace(charge_kw)
    floor_kw = least_kw(observation)
    short = charge_kw < floor_kw - ROUNDING_KW
    asked_kw = charge_kw.clip(min=0) * short
    needed_kw = floor_kw * short
    order = xp.argsort(-asked_kw / (floor_kw + TINY), axis=-1, stable=True)
    running_kw = xp.cumulative_sum(xp.take_along_axis(needed_kw, order, axis=-1), axis=-1)
    running_kw = xp.take_along_axis(running_kw, xp.argsort(order, axis=-1), axis=-1)
    runs = (asked_kw > 0) & (running_kw - needed_kw / 2 <= row_sums(asked_kw)[:, None])
    room_kw = (NO_LIMIT_KW if limit_kw is None else limit_kw) - (charge_kw - asked_kw).sum(-1)
    runs = runs & (running_kw <= room_kw[:, None])
    rounded_kw = xp.where(short, needed_kw * runs, xp.maximum(charge_kw, floor_kw))
    # Rounding has no slope, so a learner is given the slope of what it asked for.
    return straight_through(xp.where(charge_kw < 0, charge_kw, rounded_kw), charge_kw)
