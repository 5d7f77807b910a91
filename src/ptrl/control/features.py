"""A network's inputs, [B,1,F], for NumPy and torch alike. A fleet's jobs come a row each.

They are scaled by the charger and the tariff, never by constants, so that the same settings serve
any currency, power and step length.
"""

import math

from ptrl.control.fleet import hours_left
from ptrl.model.arrays import TINY, Array, namespace
from ptrl.model.generation import Climatology
from ptrl.model.types import Observation

SCALE_HOURS = 4.0


def plain_features(
    observation: Observation, climatology: Climatology, crowd: Array | None = None
) -> Array:
    """The paper's state (y, g, t), with the deadline and this step's prices."""
    site = observation.site
    return _side_by_side(
        observation,
        observation.remaining_kwh / (observation.max_kw * SCALE_HOURS),
        observation.generation_kw[:, None] / observation.max_kw,
        _like(observation, observation.slot[:, :1] % site.steps_per_day) / site.steps_per_day,
        _like(observation, observation.steps_left) * (site.step_hours / 12),
        *(price[:, None] / climatology.price for price in observation.prices),
    )


def rich_features(
    observation: Observation, climatology: Climatology, crowd: Array | None = None
) -> Array:
    """What decides a threshold: the demand against the cheap steps and the sun that are left."""
    xp, site, hours = (
        namespace(observation.remaining_kwh),
        observation.site,
        observation.site.step_hours,
    )
    slot, full_kw = observation.slot[:, 0], observation.max_kw
    need_h = (observation.remaining_kwh / (full_kw * observation.efficiency))[..., None]
    later_h, sun_kwh, price_gaps = _still_to_come(observation, climatology)
    sun_h = sun_kwh / full_kw[..., None]
    short_h = xp.concat([need_h, need_h - later_h], axis=-1)

    surprise = (observation.generation_kw - climatology.mean_kw[slot]) / (
        climatology.spread_kw[slot] + 0.02 * full_kw[:, 0]
    )
    angle = _like(observation, slot) * (2 * math.pi / site.steps_per_day)
    import_price, export_price = observation.prices
    size_kw = site.charging_limit_kw if site.many_jobs and site.charging_limit_kw else full_kw[:, 0]
    of_site = [
        _squash(surprise),
        *(
            (observation.generation_kw - loads_kw) / size_kw
            for loads_kw in observation.load_band_kw
        ),
        climatology.mean_kw[slot] / size_kw,
        xp.sin(angle),
        xp.cos(angle),
        _squash(4 * (import_price / climatology.price - 1)),
        _squash((import_price - export_price) / climatology.price),
        _squash(4 * (site.penalty.linear - import_price) / climatology.price),
    ]
    if site.battery is not None:
        of_site += _battery_features(observation, climatology, later_h[:, 0], sun_kwh[:, 0])
    of_site = xp.stack(of_site, axis=-1)[:, None, :]
    groups = [
        (short_h / hours).clip(-0.5, 1.5) - 0.5,  # to the step, where a threshold must be sharp
        _squash(short_h / 2),
        _squash(later_h / SCALE_HOURS),
        _squash(2 * sun_h),
        (need_h - sun_h) / (need_h + sun_h + 0.1),
        _squash(4 * price_gaps / climatology.price),
        xp.broadcast_to(of_site, (*full_kw.shape, of_site.shape[-1])),
    ]
    if crowd is not None:
        groups.append(_crowd_features(observation, crowd, later_h, sun_kwh))
    return xp.concat(groups, axis=-1)


def _still_to_come(
    observation: Observation, climatology: Climatology
) -> tuple[Array, Array, Array]:
    """After this step and up to each deadline: hours and usual spare solar, by kind of price.

    Also how far the import price will rise and fall from the present one, on average.
    """
    xp, site, periods = namespace(observation.remaining_kwh), observation.site, observation.periods
    # A slot with no job looks to the horizon, for the battery's sake.
    steps_left = xp.where(
        observation.steps_left > 0, observation.steps_left, observation.horizon[:, None]
    )[..., None]
    start, end = (
        xp.minimum((edge - observation.step).clip(min=1)[:, None, :], steps_left)
        for edge in (periods.start, periods.end)
    )
    slot = observation.slot[:, :1, None]
    import_price, export_price = (price[:, None] for price in observation.prices)
    rise = periods.import_price - import_price
    tie = 1e-4 * climatology.price
    cheaper, dearer = rise < -tie, rise > tie
    every = cheaper | ~cheaper
    sun_cheaper = periods.export_price < export_price - tie
    kinds = [cheaper, ~dearer, every, periods.import_price <= export_price, dearer, sun_cheaper]
    weights = _like(observation, xp.stack(kinds, axis=-1))
    hours = _like(observation, end - start) * site.step_hours
    by_kind_h = hours @ weights
    gaps = hours @ xp.stack([(-rise).clip(min=0), rise.clip(min=0)], axis=-1)
    sun_kwh = (climatology.spare_until(slot, end) - climatology.spare_until(slot, start)) @ weights[
        ..., [2, 4, 5]
    ]
    return by_kind_h[..., :4], sun_kwh, gaps / (by_kind_h[..., [0, 4]] + TINY)


def _battery_features(
    observation: Observation, climatology: Climatology, later_h: Array, sun_kwh: Array
) -> list[Array]:
    battery = observation.site.battery
    assert battery is not None
    low_kw, high_kw = observation.battery_range_kw
    horizon_h = _like(observation, observation.horizon) * observation.site.step_hours
    room_kwh = battery.capacity_kwh - observation.stored_kwh
    # What would be left in store after the loads of the dearer hours, and of all hours.
    loads_kw, need_kwh = observation.load_band_kw[0], observation.remaining_kwh.sum(-1)
    after_dear_kwh = (
        observation.stored_kwh + sun_kwh[:, 1] - loads_kw * (later_h[:, 2] - later_h[:, 1])
    )
    after_all_kwh = observation.stored_kwh + sun_kwh[:, 0] - loads_kw * later_h[:, 2]
    late_kwh = (need_kwh - later_h[:, 1] * observation.max_kw[:, 0]).clip(min=0)
    balances_kwh = after_dear_kwh - late_kwh, after_all_kwh, after_all_kwh - need_kwh
    return [
        *(_squash(2 * kwh / battery.max_kw) for kwh in balances_kwh),
        2 * observation.stored_kwh / battery.capacity_kwh - 1,
        low_kw / battery.max_kw,
        high_kw / battery.max_kw,
        _squash(observation.stored_kwh / battery.max_kw - horizon_h),
        _squash(room_kwh / battery.max_kw - horizon_h),
        _squash((need_kwh - observation.stored_kwh) / battery.max_kw),
        *(
            _squash(4 * (price - battery.end_value) / climatology.price)
            for price in observation.prices
        ),
    ]


def _crowd_features(
    observation: Observation, crowd: Array, later_h: Array, sun_kwh: Array
) -> Array:
    """The demand due by each job's deadline, against the capacity and the sun until then."""
    due_kwh, all_kwh, all_even_kw, had_kwh = (crowd[:, part : part + 1] for part in range(4))
    site = observation.site
    limit_kw = site.charging_limit_kw or 4 * observation.max_kw
    return _side_by_side(
        observation,
        _squash(due_kwh / (limit_kw * hours_left(observation))),
        _squash(due_kwh / limit_kw - later_h[..., 1]),
        _squash(due_kwh / limit_kw - later_h[..., 2]),
        (due_kwh - sun_kwh[..., 0]) / (due_kwh + sun_kwh[..., 0] + 0.1 * limit_kw),
        _squash((all_kwh - sun_kwh[..., 0]) / (SCALE_HOURS * limit_kw)),
        _squash(all_kwh / (SCALE_HOURS * limit_kw)),
        _squash(all_even_kw / limit_kw),
        *(_squash((all_kwh + had_kwh) / (hours * limit_kw)) for hours in (1, 6)),  # a busy day?
        observation.remaining_kwh / (hours_left(observation) * observation.max_kw),
        _like(observation, observation.steps_left > 0),
    )


def _side_by_side(observation: Observation, *columns: Array) -> Array:
    xp, shape = namespace(observation.remaining_kwh), observation.remaining_kwh.shape
    return xp.stack([xp.broadcast_to(column, shape) for column in columns], axis=-1)


def _like(observation: Observation, counts: Array) -> Array:
    return namespace(counts).astype(counts, observation.remaining_kwh.dtype)


def _squash(value: Array) -> Array:
    return namespace(value).tanh(value)


FEATURES = {"plain": plain_features, "rich": rich_features}
