"""The network's inputs: a row for each site, and then one for each store that can act.

Each input is a ratio of like quantities, so one network serves any currency, size and step. Most go
through tanh, and the number beside a ratio only sets where that saturates. Saved networks depend on
these numbers, and on the order of the inputs.

Shapes: B sites, N stores, F inputs.
"""

import numpy as np

from ptrl.control.thresholds.bids import shift_unit_kwh
from ptrl.control.thresholds.ladder import AT_EXPORT, AT_IMPORT, AT_MIDDLE
from ptrl.control.thresholds.outlook import Outlook
from ptrl.control.thresholds.values import Values
from ptrl.model.arrays import TINY, Array, as_numpy, like, row_means
from ptrl.model.observation import Observation

SPAN_EDGES_HOURS = np.array([0, 3, 6, 12, 24])  # the forecasts enter as means between these
SHOWN_RUNGS = [AT_IMPORT // 2, AT_IMPORT, AT_MIDDLE, AT_EXPORT]
PEAK_INPUTS = 12
KINDS = np.eye(3, dtype=np.float32)


def can_act(observation: Observation) -> np.ndarray:
    """The stores that have a row, [B,N]."""
    acts = np.ones(observation.level_kwh.shape, dtype=bool)
    observation.of_ports(acts)[:] = as_numpy(observation.waiting)
    return acts


def by_store(observation: Observation, by_row: Array) -> Array:
    """The rows of `inputs_of` that stand for each store, [B,N,·]. An empty port has its site's."""
    acts = can_act(observation)
    row = np.arange(len(acts))[:, None].repeat(acts.shape[1], axis=1)
    row[acts] = np.arange(len(acts), len(by_row))
    return by_row[like(by_row, row)]


def inputs_of(values: Values, acts: np.ndarray) -> np.ndarray:
    """[rows,F]. Every row has its site's inputs; in the site's own row, a store's are zero."""
    outlook = values.outlook
    kinds = _kinds(outlook.observation) * acts[..., None]
    own = _store_inputs(values)
    # What the other stores are like: for each kind, the mean of a store's first inputs.
    counts = kinds.sum(1)
    means = np.einsum("bnk,bnf->bkf", kinds, own[..., :6]) / counts.clip(min=1)[..., None]
    groups = [_flows(outlook), _prices(outlook), _habits(outlook), _peaks(values)]
    groups += [means.reshape(len(means), -1), np.tanh(counts / 2)]
    of_site = np.concatenate(groups, axis=1)
    of_site = np.concatenate([of_site, of_site[acts.nonzero()[0]]])
    own = np.concatenate([kinds, own], axis=-1)[acts]
    own = np.concatenate([np.zeros((len(acts), own.shape[1])), own])
    return np.concatenate([of_site, own], axis=1, dtype=np.float32)


def _kinds(observation: Observation) -> np.ndarray:
    """Whether each store is a port, a battery or a heat store, [N,3]."""
    site = observation.site
    counts = observation.ports, len(site.batteries), len(site.heat_stores)
    return KINDS.repeat(counts, axis=0)


def _store_inputs(values: Values) -> np.ndarray:
    """[B,N,·]: its value, its energy, its time and its sizes, and how far it is from thresholds."""
    outlook, observation = values.outlook, values.outlook.observation
    stores = observation.stores
    unit_kw, price_unit = outlook.unit_kw[:, None], outlook.price_unit[:, None]
    price = values.marginal_value * stores.charge_efficiency
    room_kwh = (stores.max_kwh - values.level_kwh) / stores.charge_efficiency
    held_kwh = (values.level_kwh - stores.min_kwh) / stores.charge_efficiency
    hours_needed = room_kwh / (stores.max_kw + TINY)
    hours_left = np.zeros_like(room_kwh)
    observation.of_ports(hours_left)[:] = observation.steps_left * outlook.site.step_hours
    leaves = hours_left > 0
    held_kwh = held_kwh * (~leaves | (stores.discharge_kw > 0))
    own = [
        2 * (price - values.prices[:, AT_IMPORT, None]) / price_unit,
        room_kwh / (8 * unit_kw),
        held_kwh / (8 * unit_kw),
        hours_left / 12,
        leaves * 3 * hours_needed / (hours_left + TINY),
        stores.max_kw / (6 * unit_kw),
        2 * (price - values.prices[:, AT_EXPORT, None]) / price_unit,
        hours_needed / 2,
        hours_left / 3,
        leaves * (hours_left - hours_needed) / 3,
        held_kwh / (held_kwh + room_kwh + TINY),
        stores.discharge_kw / (stores.max_kw + TINY),
        4 * (1 - stores.discharge_efficiency**2 + stores.wear_price / price_unit),
        20 * stores.loss_per_hour,
    ]
    lacking_kwh = values.thresholds_kwh[..., SHOWN_RUNGS] - values.level_kwh[..., None, None]
    distances = lacking_kwh.reshape(*price.shape, -1) / shift_unit_kwh(values)[..., None]
    inputs = np.array(own).transpose(1, 2, 0), distances
    return np.tanh(np.concatenate(inputs, axis=-1, dtype=np.float32))


def _span_means(outlook: Outlook, series: np.ndarray) -> np.ndarray:
    """The means of series [...,H] between the edges."""
    edges = (SPAN_EDGES_HOURS / outlook.site.step_hours).astype(int)
    steps = np.maximum(edges[1:] - edges[:-1], 1)
    return np.add.reduceat(series, edges, axis=-1)[..., :-1] / steps


def _flows(outlook: Outlook) -> np.ndarray:
    ahead = outlook.ahead
    arriving_kw = ahead.arriving_kwh / outlook.site.step_hours
    series = np.array([ahead.solar_kw, ahead.fixed_load_kw, arriving_kw])
    present_kw, next_kw = series[:2, :, 0].T, series[:2, :, 1].T
    flows_kw = [
        *_span_means(outlook, series),
        present_kw,
        present_kw - next_kw,
        outlook.mean_heating_kw[:, None],
        outlook.drawn_kwh.sum(-1, keepdims=True) / 6,
        2 * ahead.mean_error_kw,
    ]
    return np.tanh(np.concatenate(flows_kw, axis=1) / (2 * outlook.unit_kw[:, None]))


def _prices(outlook: Outlook) -> np.ndarray:
    """Later import prices count from the present one."""
    observation, per_day = outlook.observation, outlook.site.steps_per_day
    import_price, unit = observation.import_price, outlook.price_unit[:, None]
    export_price = outlook.earned(observation.export_price, import_price)
    present = import_price[:, :1]
    day = import_price[:, 1 : per_day + 1]
    night = day[:, : per_day // 3 + 1]  # as long as one, whenever it begins
    later = np.array([day.min(-1), day.max(-1), night.min(-1), night.max(-1), day[:, 0]]).T
    prices = [
        _span_means(outlook, import_price) - present,
        later - present,
        present - unit,
        export_price[:, :1],
        row_means(export_price[:, :per_day])[:, None],
    ]
    return np.tanh(np.concatenate(prices, axis=1) * (2 / unit))


def _habits(outlook: Outlook) -> np.ndarray:
    """The time of day, the sky, and how often and how urgently cars have come."""
    ahead, site = outlook.ahead, outlook.site
    angle = ahead.slot[:, 0] * (2 * np.pi / site.steps_per_day)
    stays = outlook.whole_arrivals
    pace = stays.kwh / ((stays.end - stays.first) * site.step_hours) / outlook.unit_kw[stays.site]
    weight = outlook.weight[stays.scenario, stays.site]
    soon = stays.first * site.step_hours < 6
    counted = weight, weight * pace / 3, weight * (pace > 4) * 4, weight * soon * pace
    cars = [np.bincount(stays.site, each, len(angle)) for each in counted]
    spill = np.tanh(site.grid.most_export_kw / (4 * outlook.unit_kw)) - 1
    return np.array([np.sin(angle), np.cos(angle), ahead.clearness - 1, spill, *np.tanh(cars)]).T


def _peaks(values: Values) -> np.ndarray:
    """The free import, the planned and the feared rises, the charge and the month; or zeros."""
    outlook, peaks = values.outlook, values.peaks
    inputs = np.zeros((len(values.prices), PEAK_INPUTS))
    if not outlook.is_capped:
        return inputs
    free_kw, unit_kw = outlook.observation.free_import_kw, outlook.unit_kw
    inputs[:, 0] = 1
    inputs[:, 1] = np.tanh(free_kw / (3 * unit_kw))
    inputs[:, 2] = np.tanh((free_kw + outlook.observation.generation_kw) / (2 * unit_kw))
    if peaks is None:
        return inputs
    rises_kw = [peaks.planned_rise_kw]
    for by_scenario_kw in (peaks.forced[0], peaks.usual_kw):
        rises_kw += [(by_scenario_kw * outlook.weight).sum(0), by_scenario_kw.max(0) / 2]
    inputs[:, 3:8] = np.tanh(rises_kw / unit_kw).T
    inputs[:, 8] = np.tanh(outlook.demand_price / (30 * outlook.price_unit))
    inputs[:, 9] = outlook.ahead.month_steps_left / (15 * outlook.site.steps_per_day) - 1
    at_rises = peaks.lasting_price(np.stack([0 * unit_kw, unit_kw]))
    inputs[:, 10:] = (at_rises / (outlook.demand_price + TINY)).T
    return inputs
