"""The best action at any state, on a grid or off it, given the value of where it leads."""

import math

import numpy as np

from ptrl.model.feasibility import feasible, least_kw
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.planning.exact.grid.induction import StepConditions, power_for_kw

# Moves to net zero are tried with the loads at this many prices. The search is over one state only,
# so it can afford more than the induction does.
PRICES = 17
TIE_BREAK = 1e-5  # of the import price: ties go to the smallest flow at the meter
# In a tie, the battery's power also counts, so that it rests where it gains nothing. It counts
# for less than the meter's, so that the battery does run where that lowers the meter's flow.
BATTERY_FLOW_DIVISOR = 3
TINY_KW = 1e-9  # gives a charger of no power a cell that can be divided by


def cell_kwh(observation: Observation, cells_per_step: int) -> np.ndarray:
    """The demand in one cell of each row's grid, [B]: η·h·max_kw / cells_per_step."""
    max_kw = observation.site.capped_kw(observation.max_kw[:, 0]).clip(min=TINY_KW)
    return max_kw * observation.kwh_per_kw[:, 0] / cells_per_step


def nodes_in_reach(observation: Observation, cells_per_step: int) -> np.ndarray:
    """The nodes of remaining demand between which this step can end, [B,cells_per_step+2]."""
    below = (observation.remaining_kwh[:, 0] / cell_kwh(observation, cells_per_step)).astype(int)
    return (below[:, None] + np.arange(-cells_per_step, 2)).clip(min=0)


def best_action(observation: Observation, later: np.ndarray) -> tuple[Action, np.ndarray]:
    """The action that maximises Sₜ(v + b, g) + V̄ₜ₊₁, and that maximum, [B].

    `later` [B,cells_per_step+2,S] is V̄ₜ₊₁ at `nodes_in_reach`, and is read bilinearly between
    nodes. The job tries resting, its minimum power, each move that ends on a node, and net zero.
    """
    site = observation.site
    _, demand_nodes, battery_nodes = later.shape
    cells_per_step = demand_nodes - 2
    battery_cells = battery_nodes - 1
    cell = cell_kwh(observation, cells_per_step)
    cell_kw = cell / observation.kwh_per_kw[:, 0]
    cells = observation.remaining_kwh[:, 0] / cell
    place = cells - cells.astype(int) + cells_per_step  # of the present demand among those nodes
    conditions = StepConditions(
        observation.loads, observation.generation_kw, *observation.prices, cells > 0
    )
    net_zero_kw = conditions.net_zero_kw(PRICES)

    charge_kw = (place - np.arange(cells_per_step + 1)[:, None]) * cell_kw
    charge_kw = np.concatenate([[0 * place, least_kw(observation)[:, 0]], charge_kw])
    charge_kw, battery_kw = _pairs(observation, charge_kw, net_zero_kw, battery_cells)
    stored_cells = 0 * battery_kw
    if battery := site.battery:
        stored_kwh = observation.stored_kwh + battery.gain_kwh(battery_kw, site.step_hours)
        stored_cells = stored_kwh * (battery_cells / battery.capacity_kwh)
    values = conditions.surplus_per_hour(charge_kw + battery_kw) * site.step_hours
    values += _between_nodes(later, place - charge_kw / cell_kw, stored_cells)

    meter_kw = np.abs(net_zero_kw[-1] - charge_kw - battery_kw)  # with the loads at π⁺
    flow_kw = meter_kw + np.abs(battery_kw) / BATTERY_FLOW_DIVISOR
    tie_break = TIE_BREAK * np.abs(conditions.import_price) * site.step_hours
    best = (values - tie_break * flow_kw).argmax(0), np.arange(len(place))
    action = Action(charge_kw[best][:, None], battery_kw=battery_kw[best])
    return feasible(observation, action), values[best]


def _pairs(
    observation: Observation, charge_kw: np.ndarray, net_zero_kw: np.ndarray, battery_cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """M feasible pairs of powers for the job and the battery, each [M,B].

    Each charging power is paired with each move of the battery to a node. Each of those two is also
    paired with the power of the other that brings the meter to zero.
    """
    charge_kw = _deliverable(observation, charge_kw)
    hours = observation.site.step_hours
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
    """Each power brought within the charger's range, or 0 if it is off or has no range."""
    floor_kw = least_kw(observation)[:, 0]
    most_kw = observation.site.capped_kw(observation.most_kw[:, 0])
    return np.where((charge_kw > 0) & (floor_kw <= most_kw), charge_kw.clip(floor_kw, most_kw), 0)


def _between_nodes(table: np.ndarray, demand: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Each row's table [B,Y,S], read bilinearly at places [M,B] that are given in cells."""

    def sides(place: np.ndarray, nodes: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The node on each side of a place, with its weight."""
        below = place.astype(int).clip(0, nodes - 1)
        return [(below, 1 - (place - below)), ((below + 1).clip(max=nodes - 1), place - below)]

    rows, demand_nodes, battery_nodes = table.shape
    row = np.arange(rows)
    total = np.zeros(demand.shape)
    for demand_node, demand_weight in sides(demand, demand_nodes):
        for battery_node, battery_weight in sides(stored, battery_nodes):
            total += demand_weight * battery_weight * table[row, demand_node, battery_node]
    return total
