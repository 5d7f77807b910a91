"""The inputs of the stores' network: those of the site, and those of each car.

Each is a ratio of like quantities, and most go through tanh. The number beside a ratio only sets
where that saturates: it is near the ratio's typical size. Saved networks depend on these numbers,
and on the order of the inputs.
"""

import numpy as np

from ptrl.control.stores.inputs import ThresholdInputs
from ptrl.model.arrays import TINY

SPAN_EDGES_HOURS = np.array([0, 3, 6, 12, 24])  # the forecasts enter as means between these
BATTERY_SIZES = 4
PEAK_FEATURES = 13


def site_features(now: ThresholdInputs) -> np.ndarray:
    """[B,F]: the flows and prices to come, how sure they are, the battery and the month's peak."""
    per_day = now.site.steps_per_day
    angle = now.observation.slot[:, 0].astype(np.float32) * np.float32(2 * np.pi / per_day)
    groups = [
        _flow_features(now),
        _price_features(now),
        np.stack([np.sin(angle), np.cos(angle), 2 * (now.ahead.clearness - 1)], axis=-1),
        _steadiness_features(now),
        _battery_features(now),
        _peak_features(now),
    ]
    return np.concatenate(groups, axis=-1, dtype=np.float32)


def _span_means(now: ThresholdInputs, series: np.ndarray) -> np.ndarray:
    """The means of series [...,H] between the edges."""
    edges = (SPAN_EDGES_HOURS / now.site.step_hours).astype(int)
    return np.add.reduceat(series, edges, axis=-1)[..., :-1] / np.diff(edges).astype(np.float32)


def _flow_features(now: ThresholdInputs) -> np.ndarray:
    solar_kw, load_kw = now.ahead.solar_kw, now.load_kw
    means_kw = _span_means(now, np.stack([solar_kw, load_kw, now.coming_cars_kw], axis=1))
    present = slice(0, 1)
    following = slice(1, 2)
    flows_kw = [
        means_kw.reshape(len(means_kw), -1),
        solar_kw[:, present],
        load_kw[:, present],
        solar_kw[:, present] - solar_kw[:, following],
        load_kw[:, present] - load_kw[:, following],
        now.present_cars_kw[:, present],
        now.drawn_kwh.sum(-1, keepdims=True) / 6,
    ]
    return np.tanh(np.concatenate(flows_kw, axis=-1) / (2 * now.unit_kw[:, None]))


def _price_features(now: ThresholdInputs) -> np.ndarray:
    """Later import prices count from the present one."""
    import_price, per_day = now.observation.import_price, now.site.steps_per_day
    present = import_price[:, :1]
    unit = now.price_unit[:, None]
    coming_day = import_price[:, 1:per_day]
    coming_night = coming_day[:, : per_day // 3]  # as long as one, whenever it begins
    prices = [
        _span_means(now, import_price) - present,
        _span_means(now, now.export_price)[:, -2:],
        coming_day.min(-1, keepdims=True) - present,
        coming_day.max(-1, keepdims=True) - present,
        coming_night.min(-1, keepdims=True) - present,
        coming_night.max(-1, keepdims=True) - present,
        coming_day[:, :1] - present,
        present - unit,
        now.export_price[:, :1],
    ]
    return np.tanh(np.concatenate(prices, axis=-1) * (2 / unit))


def _steadiness_features(now: ThresholdInputs) -> np.ndarray:
    """How far this site's forecasts can be trusted, and so how much to hedge."""
    ahead = now.ahead
    means_kw = np.stack([ahead.solar_kw.mean(-1), ahead.fixed_load_kw.mean(-1)], -1)
    cars = ahead.arrivals.sum(-1)
    angle = np.arange(ahead.slot.shape[1]) * (2 * np.pi / now.site.steps_per_day)
    punctuality = abs(ahead.arrivals @ np.exp(1j * angle)) / (cars + TINY)  # 1: always at one time
    demand_hours = ahead.arriving_kwh.sum(-1) / (cars + TINY) / now.unit_kw
    return np.column_stack(
        [
            np.tanh(4 * ahead.mean_error_kw / (means_kw + TINY) - 1),
            np.tanh(3 * ahead.mean_error_kw / now.unit_kw[:, None] - 1),
            np.tanh([cars / 2, demand_hours / 12]).T,
            2 * punctuality**2 - 1,
        ]
    )


def _battery_features(now: ThresholdInputs) -> np.ndarray:
    """How full it is, each case's reserve, how far it is from each, and its sizes; or zeros."""
    battery, reserves_kwh = now.site.battery, now.battery_reserves_kwh
    if battery is None:
        sites, cases = reserves_kwh.shape
        return np.zeros((sites, 1 + 2 * cases + BATTERY_SIZES), np.float32)
    usable_kwh = battery.capacity_kwh - battery.min_kwh + TINY
    fullness = (now.observation.stored_kwh[:, None] - battery.min_kwh) / usable_kwh
    reserves = reserves_kwh / usable_kwh
    sizes = [
        np.tanh(usable_kwh / (12 * now.unit_kw)),
        np.tanh(battery.max_kw / (4 * now.unit_kw)),
        np.tanh(4 * (1 - battery.round_trip + battery.wear_price / now.price_unit)),
        np.tanh(now.site.grid.most_export_kw / (4 * now.unit_kw)) - 1,
    ]
    levels = [2 * fullness - 1, 2 * reserves - 1, np.tanh(4 * (reserves - fullness))]
    return np.concatenate([*levels, np.stack(sizes, -1)], -1)


def _peak_features(now: ThresholdInputs) -> np.ndarray:
    """The free import against the least peaks, the size of the charge and the month; or zeros."""
    if not now.capped:
        return np.zeros((len(now.unit_kw), PEAK_FEATURES), np.float32)
    per_day = now.site.steps_per_day
    free_kw = now.observation.free_import_kw[:, None]
    powers_kw = [
        now.least_peaks_kw / 2,
        free_kw / 3,
        free_kw - now.least_peaks_kw,
        free_kw + now.observation.generation_kw[:, None],
    ]
    charge = now.ahead.demand_price[:, :per_day].sum(-1).max(-1) / (30 * now.price_unit)
    month_left = now.ahead.month_steps_left * (charge > 0) / (15 * per_day) - 1
    month = np.stack([np.ones_like(charge), np.tanh(charge), month_left], -1)
    return np.concatenate(
        [np.tanh(np.concatenate(powers_kw, -1) / now.unit_kw[:, None]), month], -1
    )


def car_features(now: ThresholdInputs) -> np.ndarray:
    """[B,J,F]: the demand against its thresholds and its time; zeros where no car waits."""
    observation = now.observation
    hours_left = observation.steps_left * now.site.step_hours
    hour_kwh = observation.max_kw * observation.efficiency  # what an hour at full power meets
    hours_needed = observation.remaining_kwh / hour_kwh
    givable_kwh = (observation.delivered_kwh + observation.spare_kwh) * (
        observation.discharge_kw > 0
    )
    own = [
        hours_needed / 2,
        hours_left / 12,
        hours_left / 3,
        (hours_left - hours_needed) / 3,
        3 * hours_needed / (hours_left + TINY),
        observation.max_kw / (6 * now.unit_kw[:, None]),
        observation.discharge_kw / observation.max_kw,
        givable_kwh / (3 * hour_kwh),
        4 * observation.wear_price / now.price_unit[:, None],
    ]
    hours_above = hours_needed[..., None] - now.car_thresholds_kwh / hour_kwh[..., None]
    features = np.concatenate([np.stack(own, axis=-1), hours_above], axis=-1, dtype=np.float32)
    return np.tanh(features) * observation.waiting[..., None]
