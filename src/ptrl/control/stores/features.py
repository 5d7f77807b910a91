"""The inputs of the stores' network: those of the site, and those of each car."""

import numpy as np

from ptrl.control.stores.inputs import ThresholdInputs
from ptrl.model.arrays import TINY

SPANS_H = np.array([3, 6, 12, 24, 36])
PEAK_FEATURES = 13


def site_features(now: ThresholdInputs) -> np.ndarray:
    """[B,F]: the flows and prices to come, how sure they are, the battery and the month's peak."""
    observation, ahead, site = now.observation, now.ahead, now.observation.site
    unit_kw, price_unit = now.unit_kw[:, None], now.price_unit[:, None]
    here_kw, coming_kw = now.cars_kw

    # Means over the spans from 0 to 3 hours ahead, 3 to 6, and so on.
    edges = np.r_[0, (SPANS_H / site.step_hours).astype(int)]
    series = np.stack(
        [ahead.solar_kw, now.load_kw, coming_kw, observation.import_price, now.export_price], 1
    )
    means = np.add.reduceat(series, edges, axis=-1)[..., :-1] / np.diff(edges).astype(np.float32)
    day = observation.import_price[:, 1 : site.steps_per_day]
    night = day[:, : site.steps_per_day // 3]
    import_price = observation.import_price[:, :1]
    angle = observation.slot[:, 0].astype(np.float32) * np.float32(2 * np.pi / site.steps_per_day)
    flows = [
        means[:, :3, :4].reshape(len(means), -1),
        series[:, :2, 0],
        series[:, :2, 0] - series[:, :2, 1],
        here_kw[:, :1],
        now.drawn_kwh.sum(-1, keepdims=True) / 6,
    ]
    prices = [
        means[:, 3, :4] - import_price,
        means[:, 4, 2:4],
        *(
            x - import_price
            for part in (day, night)
            for x in (part.min(-1, keepdims=True), part.max(-1, keepdims=True))
        ),
        day[:, :1] - import_price,
        import_price - price_unit,
        now.export_price[:, :1],
    ]
    return np.concatenate(
        [
            np.tanh(np.concatenate(flows, axis=-1) / (2 * unit_kw)),
            np.tanh(np.concatenate(prices, axis=-1) * (2 / price_unit)),
            np.stack([np.sin(angle), np.cos(angle), 2 * (ahead.clearness - 1)], axis=-1),
            _steadiness_features(now),
            _battery_features(now),
            _peak_features(now),
        ],
        axis=-1,
        dtype=np.float32,
    )


def _steadiness_features(now: ThresholdInputs) -> np.ndarray:
    """How far this site's forecasts can be trusted, and so how much to hedge."""
    ahead, per_day = now.ahead, now.observation.site.steps_per_day
    means_kw = np.stack([ahead.solar_kw.mean(-1), ahead.fixed_load_kw.mean(-1)], -1)
    cars, angle = ahead.arrivals.sum(-1), np.arange(ahead.slot.shape[1]) * (2 * np.pi / per_day)
    punctuality = abs(ahead.arrivals @ np.exp(1j * angle)) / (cars + TINY)  # 1: always at one time
    demand_h = ahead.arriving_kwh.sum(-1) / (cars + TINY) / now.unit_kw
    return np.column_stack(
        [
            np.tanh(4 * ahead.mean_error_kw / (means_kw + TINY) - 1),
            np.tanh(3 * ahead.mean_error_kw / now.unit_kw[:, None] - 1),
            np.tanh([cars / 2, demand_h / 12]).T,
            2 * punctuality**2 - 1,
        ]
    )


def _battery_features(now: ThresholdInputs) -> np.ndarray:
    battery, reserves_kwh = now.observation.site.battery, now.battery_reserves_kwh
    if battery is None:
        return np.zeros((len(reserves_kwh), 2 * reserves_kwh.shape[1] + 5), np.float32)
    usable_kwh = battery.capacity_kwh - battery.min_kwh + TINY
    share, reserves = (
        (now.observation.stored_kwh[:, None] - battery.min_kwh) / usable_kwh,
        reserves_kwh / usable_kwh,
    )
    loss = 1 - battery.charge_efficiency * battery.discharge_efficiency
    sizes = [
        np.tanh(usable_kwh / (12 * now.unit_kw)),
        np.tanh(battery.max_kw / (4 * now.unit_kw)),
        np.tanh(4 * (loss + battery.wear_price / now.price_unit)),
        np.tanh(now.observation.site.grid.most_export_kw / (4 * now.unit_kw)) - 1,
    ]
    return np.concatenate(
        [2 * share - 1, 2 * reserves - 1, np.tanh(4 * (reserves - share)), np.stack(sizes, -1)], -1
    )


def _peak_features(now: ThresholdInputs) -> np.ndarray:
    if not now.capped:
        return np.zeros((len(now.unit_kw), PEAK_FEATURES), np.float32)
    observation, least_kw, unit_kw = now.observation, now.least_peaks_kw, now.unit_kw[:, None]
    free_kw, per_day = observation.free_import_kw[:, None], observation.site.steps_per_day
    charge = now.ahead.demand_price[:, :per_day].sum(-1).max(-1) / (30 * now.price_unit)
    month = [
        np.ones_like(charge),
        np.tanh(charge),
        now.ahead.month_steps_left * (charge > 0) / (15 * per_day) - 1,
    ]
    powers_kw = [
        least_kw / 2,
        free_kw / 3,
        free_kw - least_kw,
        free_kw + observation.generation_kw[:, None],
    ]
    return np.concatenate(
        [np.tanh(np.concatenate(powers_kw, -1) / unit_kw), np.stack(month, -1)], -1
    )


def car_features(now: ThresholdInputs) -> np.ndarray:
    """[B,J,F]: the demand against its thresholds and its time; zeros where no car waits."""
    observation = now.observation
    hours, hour_kwh = (
        observation.steps_left * observation.site.step_hours,
        observation.max_kw * observation.efficiency,
    )
    need_h = observation.remaining_kwh / hour_kwh
    own = [
        need_h / 2,
        hours / 12,
        hours / 3,
        (hours - need_h) / 3,
        3 * need_h / (hours + TINY),
        observation.max_kw / (6 * now.unit_kw[:, None]),
        observation.discharge_kw / observation.max_kw,
        (observation.delivered_kwh + observation.spare_kwh)
        * (observation.discharge_kw > 0)
        / (3 * hour_kwh),
        4 * observation.wear_price / now.price_unit[:, None],
    ]
    above_h = need_h[..., None] - now.car_thresholds_kwh / hour_kwh[..., None]
    features = np.concatenate([np.stack(own, axis=-1), above_h], axis=-1, dtype=np.float32)
    return np.tanh(features) * observation.waiting[..., None]
