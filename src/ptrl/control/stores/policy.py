"""A network shifts the forecast's thresholds, and the stores then clear at one price.

The shifts are its hedge against the forecast's errors. With none, it is certainty equivalence.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptrl.control.pooling import pooled, shared
from ptrl.control.stores.features import car_features, site_features
from ptrl.control.stores.inputs import ThresholdInputs
from ptrl.control.stores.thresholds import least_peak_kw
from ptrl.model.arrays import Array, as_numpy, between, like, namespace
from ptrl.model.clearing import Bids, clear, power_range_kw
from ptrl.model.site import Battery
from ptrl.model.types import Action, Observation

# A store has a threshold for charging and one for discharging at each of three prices (import,
# midway, export), and a share of its import rung that it keeps when power is scarce.
PRICES = 3
PER_STORE = 2 * PRICES + 1
OUTPUTS = 2 * PER_STORE + 2  # a car's, the battery's, the peak and the loads' share at net zero
REACH = 0.5  # how far out of a step's range a threshold starts, in units of its shift
BATTERY_SHARE = 0.8  # when power is scarce, cars with time to spare give way before the battery
NO_BATTERY = Battery(0, 0, 0, 1, 1, 0)


@dataclass(frozen=True)
class StoresPolicy:
    network: Callable[[Array], Array]  # inputs [rows,F] to shifts [rows,OUTPUTS]
    stateless = True

    def act(self, observation: Observation) -> Action:
        now = ThresholdInputs.of(observation)
        outputs = self.network(like(observation.stored_kwh, inputs_of(now)))
        return shifted_action(observation, now, outputs)


def shifted_action(observation: Observation, now: ThresholdInputs, shifts: Array) -> Action:
    """`shifts` has the rows of `inputs_of`."""
    one_battery = pooled(observation)
    range_kw = power_range_kw(one_battery)
    bids = _bids(one_battery, now, shifts, range_kw)
    return shared(observation, clear(one_battery, bids, range_kw))


def inputs_of(now: ThresholdInputs) -> np.ndarray:
    """A row for each site, with the mean of its cars; with several ports, then one for each car."""
    of_site, of_cars = site_features(now), car_features(now)
    if of_cars.shape[1] == 1:
        return np.concatenate([of_site, of_cars[:, 0]], axis=-1)
    mean_car = (
        of_cars.sum(1) / now.observation.waiting.sum(1, dtype=np.float32).clip(min=1)[:, None]
    )
    site, port = np.nonzero(now.observation.waiting)
    return np.block([[of_site, mean_car], [of_site[site], of_cars[site, port]]])


def by_port(observation: Observation, outputs: Array) -> Array:
    """The rows of `inputs_of` that stand for each port, [B,J,A]. An empty one reads its site's."""
    sites, ports = observation.waiting.shape
    if ports == 1:
        return outputs[:, None]
    row = np.arange(sites)[:, None].repeat(ports, axis=1)
    row[as_numpy(observation.waiting)] = np.arange(sites, len(outputs))
    return outputs[like(outputs, row)]


def _bids(
    observation: Observation, now: ThresholdInputs, outputs: Array, range_kw: tuple[Array, Array]
) -> Bids:
    xp, of_site = namespace(outputs), outputs[: len(observation.stored_kwh)]
    of_cars, of_battery = (
        by_port(now.observation, outputs[:, :PER_STORE]),
        of_site[:, None, PER_STORE:-2],
    )
    shifts = xp.concat([of_cars, of_battery], axis=1)
    least_kw, most_kw = (power_kw[..., None] for power_kw in range_kw)
    threshold_kwh, kwh_per_kw, unit_kw, share = (like(outputs, x) for x in _starting_point(now))

    # Each threshold asks for the power that brings its store to it.
    shortfall_kwh = xp.concat(
        [observation.remaining_kwh, -observation.stored_kwh[:, None]], axis=1
    )[..., None]
    wanted_kw, reach_kw = (shortfall_kwh - threshold_kwh) / kwh_per_kw, REACH * unit_kw
    wanted_kw = between(wanted_kw, least_kw - reach_kw, most_kw + reach_kw)
    wanted_kw = wanted_kw + unit_kw * shifts[..., :-1]
    curve_kw = wanted_kw[..., :PRICES].clip(min=0) + wanted_kw[..., PRICES:].clip(max=0)
    import_kw = between(curve_kw[..., :1], least_kw, most_kw)
    export_kw = between(curve_kw[..., 2:], import_kw, most_kw)
    midway_kw = between(curve_kw[..., 1:2], import_kw, export_kw)

    # The middle price is the cars' own worth, so the battery's bid at it comes before theirs.
    battery_first_kw = xp.concat([import_kw[:, :-1], midway_kw[:, -1:]], axis=1)

    at_import_kw, at_export_kw = observation.load_band_kw
    loads_kw = at_import_kw + (0.5 + of_site[:, -1]).clip(0, 1) * (at_export_kw - at_import_kw)
    peak_kw = None
    if observation.peak_kw.shape[-1]:
        peak_kw = least_peak_kw(observation, like(outputs, now.net_kw[:, :1]))[:, 0]
        peak_kw = peak_kw + like(outputs, now.unit_kw) * of_site[:, -2]
    return Bids(
        scarce_kw=least_kw + (share + shifts[..., -1:]).clip(0, 1) * (import_kw - least_kw),
        priced_kw=xp.concat([import_kw, battery_first_kw, midway_kw, export_kw], axis=-1),
        net_zero_kw=observation.generation_kw - loads_kw,
        peak_kw=peak_kw,
    )


def _starting_point(now: ThresholdInputs) -> list[np.ndarray]:
    """By store: the thresholds, the kWh that a kW moves toward each, a shift's unit, the share."""
    observation, hours = now.observation, now.observation.site.step_hours
    battery = observation.site.battery or NO_BATTERY
    charging = np.arange(2 * PRICES) < PRICES
    car_efficiency = observation.efficiency[..., None]
    usable_kwh = battery.capacity_kwh - battery.min_kwh
    cars = (
        now.car_thresholds_kwh[..., : 2 * PRICES],
        hours * np.where(charging, car_efficiency, 1 / car_efficiency),
        observation.max_kw[..., None] / hours,
        (now.drawn_kwh / (observation.max_kw * hours * observation.steps_left.clip(min=1))).clip(
            max=1
        )[..., None],
    )
    site = np.ones((len(now.unit_kw), 1, 1))
    batteries = (
        -battery.min_kwh - now.battery_reserves_kwh[:, None, : 2 * PRICES],
        site
        * hours
        * np.where(charging, battery.charge_efficiency, 1 / battery.discharge_efficiency),
        np.minimum(usable_kwh / 2, 4 * now.unit_kw)[:, None, None] / hours,
        site * BATTERY_SHARE,
    )
    return [np.concatenate(pair, axis=1) for pair in zip(cars, batteries, strict=True)]
