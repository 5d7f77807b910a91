"""The one builder: a function for each kind of constraint, for `solve`, foresight and both MPCs.

Variables and rows are arrays of their numbers, with nodes along the first axis and −1 for none.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ptrl.model.arrays import ragged
from ptrl.model.stores import Stores
from ptrl.planning.program.layout import Layout
from ptrl.planning.program.solvers import Program, Term, assign

Flow = tuple[np.ndarray, Any]  # variables, and the coefficient of each


@dataclass(frozen=True)
class StoreVariables:
    """Where the stores sit in a program, each [N,S]. Powers are at the meter."""

    ports: int
    charge: np.ndarray
    discharge: np.ndarray
    gained: np.ndarray  # the kWh since it came, after each node, of a store whose level may fall
    demand: np.ndarray  # rows, where a job ends: what it gained and what it lacks make its demand
    balance: np.ndarray  # rows, one for each of `gained`
    missed: np.ndarray  # the kWh of a heat store's draw that are not met
    hours: np.ndarray  # [N,1]

    @property
    def flows(self) -> list[Flow]:
        """What the stores take."""
        return [(self.charge, 1), (self.discharge, -1)]

    @property
    def car_flows(self) -> list[Flow]:
        return [(variables[:, : self.ports], sign) for variables, sign in self.flows]

    def power_kw(self, point: np.ndarray, round_trip: Any, nodes: Any = slice(None)) -> np.ndarray:
        """A program may charge and discharge at once. This one power gives the same level."""
        net_kw = point[self.charge[nodes]] - point[self.discharge[nodes]] / round_trip
        return np.where(net_kw > 0, net_kw, net_kw * round_trip)


def add_stores(
    program: Program,
    layout: Layout,
    charge_efficiency: Any,
    discharge_efficiency: Any,
    loss_per_hour: Any = 0.0,
) -> StoreVariables:
    """Every store's variables and rows, to which `bound_stores` gives their sizes.

        gained = the parent's gained · (1 − loss)^h + h · (η_c · charge − discharge / η_d) + missed
                 − what the first level would lose to the loss and the draw

    A job that only charges needs no level, since its demand row bounds the sum of its charges.
    The caller adds to those rows the variables for what a job lacks.
    """
    charge = program.variables(layout.connected)
    discharge = program.variables(layout.may_discharge)
    hours = layout.hours[:, None]
    kwh_per_kw = np.broadcast_to(hours * charge_efficiency, charge.shape)
    missed = program.variables(layout.connected & layout.is_heat)
    flows = [(discharge, -hours / discharge_efficiency), (charge, kwh_per_kw), (missed, 1)]
    falls = layout.may_discharge | (missed >= 0)
    kept = (1 - loss_per_hour) ** hours
    gained, balance = add_level(program, flows, falls, layout.parent, layout.arrives, kept)

    demand = program.rows(layout.job_ends, 0, equal=True)
    program.add((demand, gained, 1))
    end, store = np.nonzero(layout.job_ends & ~layout.may_discharge)
    first_step = layout.step[layout.arrival[end, store]]
    job, since = ragged(layout.step[end] - first_step + 1)
    at = layout.paths[layout.path[end[job]], first_step[job] + since], store[job]
    program.add((demand[end, store][job], charge[at], kwh_per_kw[at]))
    return StoreVariables(layout.ports, charge, discharge, gained, demand, balance, missed, hours)


def bound_stores(
    program: Program, variables: StoreVariables, stores: Stores, level_kwh: np.ndarray
) -> None:
    """Give the stores the powers and draws of a table, and its room around these levels."""
    room_kwh = stores.max_kwh - level_kwh
    assign(program.high, variables.charge, stores.max_kw)
    assign(program.high, variables.discharge, stores.discharge_kw)
    assign(program.high, variables.gained, room_kwh)
    assign(program.low, variables.gained, np.minimum(stores.min_kwh - level_kwh, 0))
    assign(program.sides, variables.demand, room_kwh)
    if stores.any_loss:
        drift_kwh = stores.coasted_kwh(level_kwh, variables.hours) - level_kwh
        assign(program.sides, variables.balance, drift_kwh)
        assign(program.high, variables.missed, stores.draw_kw * variables.hours)


def add_level(
    program: Program,
    flows: list[Flow],
    where: np.ndarray,
    parent: np.ndarray,
    opens: np.ndarray,
    kept: Any = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """A running sum of flows, given in kWh per kW, wherever the mask holds; and its rows.

    It starts from zero at the nodes where it `opens`, and each node has `kept` of its parent's.
    """
    level = program.variables(where)
    if not where.any():
        return level, level
    rows = program.rows(where, 0, equal=True)
    program.add((rows, level, 1), (rows, np.where(opens, -1, level[parent]), -kept))
    program.add(*((rows, flow, -kwh_per_kw) for flow, kwh_per_kw in flows))
    return level, rows


def add_inverter(
    program: Program, stores: StoreVariables, count: int, spilled: np.ndarray, rescued: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An AC limit L on solar and so many batteries, with s the solar up to L. Gives the rows:

        rescued − the batteries' power ≤ L − s,    their power + spilled − rescued ≤ L + s

    `rescued` is solar above L, which only they can take. Their discharges alone keep to L − s too,
    or they would shed energy past it by charging at once. `bound_inverter` sets the sides.
    """
    own = slice(stores.ports, stores.ports + count)
    stored = [(flow[:, own], sign) for flow, sign in stores.flows]
    every_node = np.ones(len(rescued), dtype=bool)
    net = add_limit(program, [*stored, (rescued, -1)], every_node, 0, -1)
    outward = np.stack([net, add_limit(program, [(stores.discharge[:, own], 1)], every_node, 0)])
    inward = add_limit(program, [*stored, (spilled, 1), (rescued, -1)], every_node, 0)
    return outward, inward


def bound_inverter(
    program: Program, rows: tuple[np.ndarray, np.ndarray], limit_kw: float, solar_kw: np.ndarray
) -> None:
    """Give the rows of `add_inverter` the solar that is within the limit, at each node."""
    outward, inward = rows
    program.sides[outward] = np.maximum(limit_kw - solar_kw, 0)
    program.sides[inward] = limit_kw + solar_kw


def add_limit(
    program: Program, flows: list[Flow], where: np.ndarray, most_kw: Any, sign: float = 1
) -> np.ndarray:
    """At these nodes the flows, times the sign, sum to at most this. Gives the rows."""
    rows = program.rows(where, most_kw)
    program.add(*summed(rows, flows, sign))
    return rows


def add_demand_charge(
    program: Program, use: list[Flow], peak: np.ndarray, generation_kw: Any
) -> np.ndarray:
    """Each node's import is at most the variable for its peak, where it has one."""
    return add_limit(program, [*use, (peak, -1)], peak >= 0, generation_kw)


def summed(rows: np.ndarray, flows: list[Flow], sign: float = 1) -> list[Term]:
    """Each node's flows as terms of its row."""
    return [
        (rows if flow.ndim == 1 else rows[:, None], flow, sign * coefficient)
        for flow, coefficient in flows
    ]
