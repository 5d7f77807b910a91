"""A network's inputs, [B,1,F], for NumPy and torch alike. A fleet's jobs come a row each.

They are scaled by the charger and the tariff, never by constants, so that the same settings serve
any currency, power and step length. Most then pass through tanh, and a factor before it says which
differences matter: tanh(4·x) tells apart quarters of x's unit. Saved networks depend on all of it.
"""

import math
from typing import NamedTuple

from ptrl.control.fleet import Crowd, hours_left
from ptrl.model.arrays import TINY, Array, like, namespace
from ptrl.model.generation import Climatology
from ptrl.model.observation import Observation

SCALE_HOURS = 4.0  # a large demand, in hours at full power
LONG_STAY_HOURS = 12
MONTH_DAYS = 30
PRICE_GAIN = 4  # a quarter of the mean price is a difference that matters
PRICE_TIE = 1e-4  # of the mean price
LEAST_SPREAD = 0.02  # of the charger's power, so that a reading at night is no great surprise
SHORT_HOURS = 0.1  # at full power: against less energy than this, a ratio fades to zero
UNLIMITED_CHARGERS = 4  # the unit of a fleet's power, where it has no limit
BUSY_HOURS = 1, 6  # at the limit: a day's demand is set against both


class ToCome(NamedTuple):
    """The steps after this one and up to a deadline, against the present prices, each [B,J]."""

    cheaper_hours: Array
    no_dearer_hours: Array
    hours: Array
    below_export_hours: Array  # whose import price is at most the present export price
    sun_kwh: Array  # the mean spare solar
    dearer_sun_kwh: Array  # of it, in the hours of dearer imports
    cheaper_sun_kwh: Array  # and in those of cheaper exports
    price_fall: Array  # the mean, over the cheaper hours
    price_rise: Array  # over the dearer hours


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
        _like(observation, observation.steps_left) * (site.step_hours / LONG_STAY_HOURS),
        *(price[:, None] / climatology.price for price in observation.prices),
    )


def plain_site_features(
    observation: Observation, climatology: Climatology, crowd: Array | None = None
) -> Array:
    """The same for a site that never resets, with its cars as one, its battery and its peaks."""
    xp = namespace(observation.remaining_kwh)
    site = observation.site
    unit_kw = typical_kw(climatology)
    most_steps_left = _like(observation, xp.max(observation.steps_left, axis=-1))
    columns = [
        observation.remaining_kwh.sum(-1) / (unit_kw * LONG_STAY_HOURS),
        observation.generation_kw / unit_kw,
        _like(observation, observation.slot[:, 0]) / site.steps_per_day,
        most_steps_left * (site.step_hours / LONG_STAY_HOURS),
        *(price / climatology.price for price in observation.prices),
    ]
    if site.battery is not None:
        columns.append(observation.stored_kwh / site.battery.capacity_kwh)
    if observation.peak_kw.shape[1] and observation.ahead is not None:
        month_left = observation.ahead.month_steps_left / (MONTH_DAYS * site.steps_per_day)
        columns.append(like(observation.peak_kw, month_left))
        columns += [*(observation.peak_kw / unit_kw).T]
        columns += [*_like(observation, observation.demand_price > 0).T]
    return xp.stack(columns, axis=-1)[:, None]


def typical_kw(climatology: Climatology) -> Array:
    """The size of a site's net generation: |mean| + spread, over the day; 1 if there is none."""
    size_kw = (abs(climatology.mean_kw) + climatology.spread_kw).mean()
    return size_kw + (size_kw == 0)


def rich_features(
    observation: Observation, climatology: Climatology, crowd: Array | None = None
) -> Array:
    """What decides a threshold: the demand against the cheap steps and the sun that are left."""
    xp = namespace(observation.remaining_kwh)
    full_kw = observation.max_kw
    later_h, sun_kwh, price_gaps = _still_to_come(observation, climatology)
    need_h = (observation.remaining_kwh / (full_kw * observation.efficiency))[..., None]
    sun_h = sun_kwh / full_kw[..., None]
    short_h = xp.concat([need_h, need_h - later_h], axis=-1)

    of_site = _site_features(observation, climatology)
    of_crowd = []
    if observation.site.battery is not None or crowd is not None:
        later = ToCome(*_columns(later_h), *_columns(sun_kwh), *_columns(price_gaps))
        if observation.site.battery is not None:
            of_site += _battery_features(observation, climatology, later)
        if crowd is not None:
            of_crowd.append(_crowd_features(observation, Crowd(*_columns(crowd[:, None])), later))
    groups = [
        # To the step, where a threshold must be sharp: −1 and 1 lie half a step outside its range.
        (short_h / observation.site.step_hours).clip(-0.5, 1.5) - 0.5,
        _squash(short_h / 2),
        _squash(later_h / SCALE_HOURS),
        _squash(2 * sun_h),
        (need_h - sun_h) / (need_h + sun_h + SHORT_HOURS),
        _squash(PRICE_GAIN * price_gaps / climatology.price),
        xp.broadcast_to(xp.stack(of_site, axis=-1)[:, None], (*full_kw.shape, len(of_site))),
    ]
    return xp.concat(groups + of_crowd, axis=-1)


def _site_features(observation: Observation, climatology: Climatology) -> list[Array]:
    """The sun against its mean and against the loads, the time of day and the prices, each [B]."""
    xp = namespace(observation.remaining_kwh)
    site = observation.site
    slot = observation.slot[:, 0]
    charger_kw = observation.max_kw[:, 0]
    mean_kw = climatology.mean_kw[slot]
    spread_kw = climatology.spread_kw[slot] + LEAST_SPREAD * charger_kw
    size_kw = site.charging_limit_kw if site.many_jobs and site.charging_limit_kw else charger_kw
    angle = _like(observation, slot) * (2 * math.pi / site.steps_per_day)
    import_price, export_price = observation.prices
    return [
        _squash((observation.generation_kw - mean_kw) / spread_kw),
        *((observation.generation_kw - kw) / size_kw for kw in observation.load_band_kw),
        mean_kw / size_kw,
        xp.sin(angle),
        xp.cos(angle),
        _squash(PRICE_GAIN * (import_price / climatology.price - 1)),
        _squash((import_price - export_price) / climatology.price),
        _squash(PRICE_GAIN * (site.penalty.linear - import_price) / climatology.price),
    ]


def _still_to_come(
    observation: Observation, climatology: Climatology
) -> tuple[Array, Array, Array]:
    """The columns of `ToCome` as three tables [B,J,·]: the hours, the solar and the prices."""
    xp = namespace(observation.remaining_kwh)
    site = observation.site
    periods = observation.periods
    # A slot with no job looks to the horizon, for the battery's sake.
    steps_left = xp.where(
        observation.steps_left > 0, observation.steps_left, observation.horizon[:, None]
    )[..., None]
    start, end = (
        xp.minimum((edge - observation.step).clip(min=1)[:, None, :], steps_left)
        for edge in (periods.start, periods.end)
    )
    slot = observation.slot[:, :1, None]
    hours = _like(observation, end - start) * site.step_hours
    sun_kwh = climatology.spare_until(slot, end) - climatology.spare_until(slot, start)

    # Each kind of pricing period is a column of weights, so that one product sums them all.
    import_price, export_price = (price[:, None] for price in observation.prices)
    rise = periods.import_price - import_price
    tie = PRICE_TIE * climatology.price
    kinds = {
        "cheaper": rise < -tie,
        "no_dearer": rise <= tie,
        "all": xp.ones_like(rise, dtype=xp.bool),
        "below_export": periods.import_price <= export_price,
        "dearer": rise > tie,
        "cheaper_export": periods.export_price < export_price - tie,
    }
    weights = _like(observation, xp.stack(list(kinds.values()), axis=-1))

    def of_kinds(table: Array, *names: str) -> Array:
        return table[..., [list(kinds).index(name) for name in names]]

    by_kind_h = hours @ weights
    gaps = hours @ xp.stack([(-rise).clip(min=0), rise.clip(min=0)], axis=-1)
    return (
        by_kind_h[..., : list(kinds).index("dearer")],
        sun_kwh @ of_kinds(weights, "all", "dearer", "cheaper_export"),
        gaps / (of_kinds(by_kind_h, "cheaper", "dearer") + TINY),
    )


def _battery_features(
    observation: Observation, climatology: Climatology, of_jobs: ToCome
) -> list[Array]:
    """Its charge against what is to come, its bounds, and the prices against its end value."""
    battery = observation.site.battery
    assert battery is not None
    later = ToCome(*(column[:, 0] for column in of_jobs))  # a row has one job
    stored_kwh = observation.stored_kwh
    need_kwh = observation.remaining_kwh.sum(-1)
    low_kw, high_kw = observation.battery_range_kw
    horizon_h = _like(observation, observation.horizon) * observation.site.step_hours
    room_kwh = battery.capacity_kwh - stored_kwh

    # What would be left in store after the loads of the dearer hours, and of all hours.
    loads_kw, _ = observation.load_band_kw
    dearer_hours = later.hours - later.no_dearer_hours
    after_dear_kwh = stored_kwh + later.dearer_sun_kwh - loads_kw * dearer_hours
    after_all_kwh = stored_kwh + later.sun_kwh - loads_kw * later.hours
    late_kwh = (need_kwh - later.no_dearer_hours * observation.max_kw[:, 0]).clip(min=0)
    balances_kwh = after_dear_kwh - late_kwh, after_all_kwh, after_all_kwh - need_kwh
    return [
        *(_squash(2 * kwh / battery.max_kw) for kwh in balances_kwh),
        2 * stored_kwh / battery.capacity_kwh - 1,
        low_kw / battery.max_kw,
        high_kw / battery.max_kw,
        _squash(stored_kwh / battery.max_kw - horizon_h),
        _squash(room_kwh / battery.max_kw - horizon_h),
        _squash((need_kwh - stored_kwh) / battery.max_kw),
        *(
            _squash(PRICE_GAIN * (price - battery.end_value) / climatology.price)
            for price in observation.prices
        ),
    ]


def _crowd_features(observation: Observation, crowd: Crowd, later: ToCome) -> Array:
    """The demand due by each job's deadline, against the capacity and the sun until then."""
    limit_kw = observation.site.charging_limit_kw or UNLIMITED_CHARGERS * observation.max_kw
    due_kwh, sun_kwh = crowd.due_kwh, later.sun_kwh
    day_kwh = crowd.remaining_kwh + crowd.delivered_kwh
    return _side_by_side(
        observation,
        _squash(due_kwh / (limit_kw * hours_left(observation))),
        _squash(due_kwh / limit_kw - later.no_dearer_hours),
        _squash(due_kwh / limit_kw - later.hours),
        (due_kwh - sun_kwh) / (due_kwh + sun_kwh + SHORT_HOURS * limit_kw),
        _squash((crowd.remaining_kwh - sun_kwh) / (SCALE_HOURS * limit_kw)),
        _squash(crowd.remaining_kwh / (SCALE_HOURS * limit_kw)),
        _squash(crowd.even_kw / limit_kw),
        *(_squash(day_kwh / (hours * limit_kw)) for hours in BUSY_HOURS),
        observation.remaining_kwh / (hours_left(observation) * observation.max_kw),
        _like(observation, observation.steps_left > 0),
    )


def _columns(table: Array) -> list[Array]:
    return [table[..., column] for column in range(table.shape[-1])]


def _side_by_side(observation: Observation, *columns: Array) -> Array:
    xp = namespace(observation.remaining_kwh)
    shape = observation.remaining_kwh.shape
    return xp.stack([xp.broadcast_to(column, shape) for column in columns], axis=-1)


def _like(observation: Observation, counts: Array) -> Array:
    return namespace(counts).astype(counts, observation.remaining_kwh.dtype)


def _squash(value: Array) -> Array:
    return namespace(value).tanh(value)


FEATURES = {"plain": plain_features, "rich": rich_features}
