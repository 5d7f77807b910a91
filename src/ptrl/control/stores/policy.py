"""A network shifts the forecast's thresholds, and the stores then clear at one price.

The shifts are its hedge against the forecast's errors. With none, it is certainty equivalence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptrl.control.appliances import with_blocks_set
from ptrl.control.heating import HEAT_SHIFTS, beside_heat
from ptrl.control.pooling import pooled, shared, with_excess_solar
from ptrl.control.stores.features import car_features, site_features
from ptrl.control.stores.inputs import ThresholdInputs
from ptrl.control.stores.thresholds import least_peak_kw
from ptrl.model.arrays import Array, as_numpy, between, like, namespace
from ptrl.model.clearing import Bids, clear, power_range_kw
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import Site
from ptrl.model.stores import Battery

# A store has a threshold for charging and one for discharging at each of three prices: the import,
# a middle and the export price.
AT_IMPORT, AT_MIDDLE, AT_EXPORT = (slice(price, price + 1) for price in range(3))
PRICES = 3
THRESHOLDS = 2 * PRICES
# The network's outputs. A store's are a shift of each threshold, and then of the share of its bid
# at the import price that it keeps when power is scarce.
PER_STORE = THRESHOLDS + 1
OF_CAR = slice(0, PER_STORE)
OF_BATTERY = slice(PER_STORE, 2 * PER_STORE)
OF_PEAK = 2 * PER_STORE  # a shift of the peak to plan for
OF_LOADS = OF_PEAK + 1  # a shift of the loads' place between their two ends, at net zero
OUTPUTS = OF_LOADS + 1
OF_HEAT = slice(OUTPUTS, None)  # these follow, from a network that steers heat stores

REACH = 0.5  # how far out of a step's range a threshold starts, in units of its shift
BATTERY_SHARE = 0.8  # when power is scarce, cars with time to spare give way before the battery
BATTERY_SHIFT_HOURS = 4  # a shift of 1 is this many hours of the site's flow, or half the battery
NO_BATTERY = Battery(0, 0, 0, 1, 1, 0)


@dataclass(frozen=True)
class StoresPolicy:
    """The policy of `pretrained`, and of the learners under continuous operation."""

    network: Callable[[Array], Array]  # inputs [rows,F] to shifts [rows,OUTPUTS]
    steers_heat: bool = False  # if not, any heat stores keep to their starting thresholds
    stateless = True

    def act(self, observation: Observation) -> Action:
        """Shift the starting thresholds by the network's outputs, and clear at one price."""
        now = ThresholdInputs.of(observation)
        shifts = self.network(like(observation.level_kwh, inputs_of(now, self.steers_heat)))
        return shifted_action(observation, now, shifts)


def outputs_at(site: Site) -> int:
    """The width of a row of outputs that shifts every threshold of this site."""
    return OUTPUTS + HEAT_SHIFTS * len(site.heat_stores)


def shifted_action(observation: Observation, now: ThresholdInputs, shifts: Array) -> Action:
    """The action at the starting thresholds plus these shifts, in the rows of `inputs_of`."""
    if now.heating is None:
        return _cleared(observation, now, shifts)
    of_heat = shifts[: len(observation.level_kwh), OF_HEAT]
    heat_kw = now.heating.power_kw(of_heat) if of_heat.shape[1] else now.heating.starting_kw
    return beside_heat(observation, heat_kw, lambda rest: _cleared(rest, now, shifts))


def _cleared(observation: Observation, now: ThresholdInputs, shifts: Array) -> Action:
    one_battery = pooled(observation)
    range_kw = power_range_kw(one_battery)
    if observation.site.block_ports:
        range_kw = with_blocks_set(one_battery, range_kw)
    bids = _bids(one_battery, now, shifts, range_kw)
    return shared(observation, with_excess_solar(one_battery, clear(one_battery, bids, range_kw)))


def inputs_of(now: ThresholdInputs, with_heat: bool = True) -> np.ndarray:
    """A row for each site, with the mean of its cars; with several ports, then one for each car.

    Each ends in the features of its site's heat stores.
    """
    rows = _without_heat(now)
    if now.heating is None or not with_heat:
        return rows
    of_heat = now.heating.features()
    if now.observation.ports > 1:
        of_heat = np.vstack([of_heat, of_heat[np.nonzero(now.observation.waiting)[0]]])
    return np.hstack([rows, of_heat])


def _without_heat(now: ThresholdInputs) -> np.ndarray:
    of_site = site_features(now)
    of_cars = car_features(now)
    if of_cars.shape[1] == 1:
        return np.concatenate([of_site, of_cars[:, 0]], axis=-1)
    cars = now.observation.waiting.sum(1, dtype=np.float32).clip(min=1)
    mean_car = of_cars.sum(1) / cars[:, None]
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
    """Each threshold asks for the power that brings its store to it, plus the network's shift."""
    xp = namespace(outputs)
    of_site = outputs[: len(observation.level_kwh)]
    of_cars = by_port(now.observation, outputs[:, OF_CAR])
    of_stores = xp.concat([of_cars, of_site[:, None, OF_BATTERY]], axis=1)
    shifts = of_stores[..., :THRESHOLDS]
    share_shift = of_stores[..., THRESHOLDS:]
    least_kw, most_kw = (power_kw[..., None] for power_kw in range_kw)
    start = _StartingPoint(*(like(outputs, table) for table in _starting_point(now)))

    level_kwh = xp.concat([-observation.remaining_kwh, observation.stored_kwh[:, None]], axis=1)
    wanted_kw = (start.level_kwh - level_kwh[..., None]) / start.kwh_per_kw
    reach_kw = REACH * start.unit_kw
    wanted_kw = between(wanted_kw, least_kw - reach_kw, most_kw + reach_kw) + start.unit_kw * shifts
    curve_kw = wanted_kw[..., :PRICES].clip(min=0) + wanted_kw[..., PRICES:].clip(max=0)
    import_kw = between(curve_kw[..., AT_IMPORT], least_kw, most_kw)
    export_kw = between(curve_kw[..., AT_EXPORT], import_kw, most_kw)
    middle_kw = between(curve_kw[..., AT_MIDDLE], import_kw, export_kw)
    # The middle price is the cars' own marginal value, so the battery's bid at it comes first.
    battery_first_kw = xp.concat([import_kw[:, :-1], middle_kw[:, -1:]], axis=1)

    at_import_kw, at_export_kw = observation.load_band_kw
    loads_share = (0.5 + of_site[:, OF_LOADS]).clip(0, 1)
    loads_kw = at_import_kw + loads_share * (at_export_kw - at_import_kw)
    peak_kw = None
    if observation.peak_kw.shape[-1]:
        peak_kw = least_peak_kw(observation, like(outputs, now.net_kw[:, :1]))[:, 0]
        peak_kw = peak_kw + like(outputs, now.unit_kw) * of_site[:, OF_PEAK]
    return Bids(
        scarce_kw=least_kw + (start.scarce_share + share_shift).clip(0, 1) * (import_kw - least_kw),
        priced_kw=xp.concat([import_kw, battery_first_kw, middle_kw, export_kw], axis=-1),
        net_zero_kw=observation.generation_kw - loads_kw,
        peak_kw=peak_kw,
    )


class _StartingPoint(NamedTuple):
    """By store, the cars and then the battery: [B,J+1,THRESHOLDS], or [B,J+1,1]."""

    level_kwh: Array  # each threshold, as the level to reach
    kwh_per_kw: Array  # how far a kW moves the level toward each
    unit_kw: Array  # of a shift
    scarce_share: Array


def _starting_point(now: ThresholdInputs) -> _StartingPoint:
    observation, hours = now.observation, now.site.step_hours
    charging = np.arange(THRESHOLDS) < PRICES

    efficiency = observation.efficiency[..., None]
    even_pace = now.drawn_kwh / (observation.max_kw * hours * observation.steps_left.clip(min=1))
    cars = _StartingPoint(
        level_kwh=-now.car_thresholds_kwh[..., :THRESHOLDS],
        kwh_per_kw=hours * np.where(charging, efficiency, 1 / efficiency),
        unit_kw=observation.max_kw[..., None] / hours,
        scarce_share=even_pace.clip(max=1)[..., None],
    )

    battery = now.site.battery or NO_BATTERY
    each_site = np.ones((len(now.unit_kw), 1, 1))
    per_kwh = np.where(charging, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    unit_kwh = np.minimum(
        (battery.capacity_kwh - battery.min_kwh) / 2, BATTERY_SHIFT_HOURS * now.unit_kw
    )
    batteries = _StartingPoint(
        level_kwh=battery.min_kwh + now.battery_reserves_kwh[:, None, :THRESHOLDS],
        kwh_per_kw=each_site * hours * per_kwh,
        unit_kw=unit_kwh[:, None, None] / hours,
        scarce_share=each_site * BATTERY_SHARE,
    )
    return _StartingPoint(
        *(np.concatenate(pair, axis=1) for pair in zip(cars, batteries, strict=True))
    )
