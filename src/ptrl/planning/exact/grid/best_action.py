"""The best action at any state, on a grid or off it, given the value of where it leads."""

import math

import numpy as np

from ptrl.model.feasibility import feasible, least_kw
from ptrl.model.types import Action, Observation
from ptrl.planning.exact.grid.induction import StepConditions, power_for_kw

PRICES = 17  # moves to net zero, with the loads at this many prices
TIE_BREAK = 1e-5  # of the import price: ties go to the smallest flow at the meter


def cell_kwh(observation: Observation, cells_per_step: int) -> np.ndarray:
    max_kw = observation.site.capped_kw(observation.max_kw[:, 0]).clip(min=1e-9)
    return max_kw * observation.kwh_per_kw[:, 0] / cells_per_step


def nodes_in_reach(observation: Observation, cells_per_step: int) -> np.ndarray:
    """The nodes of remaining demand between which this step can end, [B,cells_per_step+2]."""
    below = (observation.remaining_kwh[:, 0] / cell_kwh(observation, cells_per_step)).astype(int)
    return (below[:, None] + np.arange(-cells_per_step, 2)).clip(min=0)


def best_action(observation: Observation, later: np.ndarray) -> tuple[Action, np.ndarray]:
    """The action and its value, from V̄ₜ₊₁ at the nodes in reach, [B,cells_per_step+2,S]."""
    site, cells_per_step, battery_cells = observation.site, later.shape[1] - 2, later.shape[2] - 1
    cell = cell_kwh(observation, cells_per_step)
    cell_kw, cells = cell / observation.kwh_per_kw[:, 0], observation.remaining_kwh[:, 0] / cell
    place = cells - cells.astype(int) + cells_per_step
    conditions = StepConditions(
        observation.loads, observation.generation_kw, *observation.prices, cells > 0
    )
    net_zero_kw = conditions.net_zero_kw(PRICES)

    charge_kw = (place - np.arange(cells_per_step + 1)[:, None]) * cell_kw
    charge_kw = np.concatenate([[0 * place, least_kw(observation)[:, 0]], charge_kw])
    charge_kw, battery_kw = _pairs(observation, charge_kw, net_zero_kw, battery_cells)
    stored = 0 * battery_kw
    if battery := site.battery:
        stored_kwh = observation.stored_kwh + battery.gain_kwh(battery_kw, site.step_hours)
        stored = stored_kwh * (battery_cells / battery.capacity_kwh)
    values = conditions.surplus_per_hour(charge_kw + battery_kw) * site.step_hours
    values += _between_nodes(later, place - charge_kw / cell_kw, stored)

    flow_kw = np.abs(net_zero_kw[-1] - charge_kw - battery_kw) + np.abs(battery_kw) / 3
    tie_break = TIE_BREAK * np.abs(conditions.import_price) * site.step_hours
    best = (values - tie_break * flow_kw).argmax(0), np.arange(len(place))
    action = Action(charge_kw[best][:, None], battery_kw=battery_kw[best])
    return feasible(observation, action), values[best]


def _pairs(
    observation: Observation, charge_kw: np.ndarray, net_zero_kw: np.ndarray, battery_cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """Feasible powers for the job and the battery, [M,B]: each by each, and those to net zero."""
    charge_kw, hours = _deliverable(observation, charge_kw), observation.site.step_hours
    if (battery := observation.site.battery) is None:
        charge_kw = np.concatenate([charge_kw, _deliverable(observation, net_zero_kw)])
        return charge_kw, 0 * charge_kw
    cell = battery.capacity_kwh / battery_cells
    reach = math.ceil(battery.max_kw * hours / battery.discharge_efficiency / cell)
    reach = min(reach, battery_cells) + 1
    gain_kwh = (observation.stored_kwh // cell + np.arange(-reach, reach + 1)[:, None]) * cell
    gain_kwh = np.concatenate([[0 * observation.stored_kwh], gain_kwh - observation.stored_kwh])
    bounds_kw = battery.bounds_kw(observation.stored_kwh, hours)
    battery_kw = power_for_kw(battery, gain_kwh / hours).clip(*bounds_kw)[:, None]
    pairs = [
        np.broadcast_arrays(charge_kw, battery_kw),
        np.broadcast_arrays(charge_kw, (net_zero_kw[:, None] - charge_kw).clip(*bounds_kw)),
        np.broadcast_arrays(_deliverable(observation, net_zero_kw - battery_kw), battery_kw),
    ]
    charge_kw, battery_kw = (
        np.concatenate([pair[side].reshape(-1, len(observation.stored_kwh)) for pair in pairs])
        for side in (0, 1)
    )
    return charge_kw, battery_kw


def _deliverable(observation: Observation, charge_kw: np.ndarray) -> np.ndarray:
    floor_kw = least_kw(observation)[:, 0]
    most_kw = observation.site.capped_kw(observation.most_kw[:, 0])
    return np.where((charge_kw > 0) & (floor_kw <= most_kw), charge_kw.clip(floor_kw, most_kw), 0)


def _between_nodes(table: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each row's table [B,·,·], read bilinearly at places [M,B]."""

    def sides(place: np.ndarray, nodes: int) -> list[tuple[np.ndarray, np.ndarray]]:
        below = place.astype(int).clip(0, nodes - 1)
        return [(below, 1 - (place - below)), ((below + 1).clip(max=nodes - 1), place - below)]

    row, total = np.arange(len(table)), np.zeros(first.shape)
    for one, share in sides(first, table.shape[1]):
        for other, other_share in sides(second, table.shape[2]):
            total += share * other_share * table[row, one, other]
    return total
