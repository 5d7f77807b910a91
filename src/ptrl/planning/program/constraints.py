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
    gained: np.ndarray  # the kWh since it came, after each node, of a store that may discharge
    demand: np.ndarray  # rows, where a job ends: what it gained and what it lacks make its demand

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
    program: Program, layout: Layout, charge_efficiency: Any, discharge_efficiency: Any
) -> StoreVariables:
    """Every store's variables and rows, to which `bound_stores` gives their sizes.

        gained = the parent's gained + h · (η_c · charge − discharge / η_d)

    A store that only charges needs no level, since its demand row bounds the sum of its charges.
    The caller adds to those rows the variables for what a job lacks.
    """
    charge = program.variables(layout.connected)
    discharge = program.variables(layout.may_discharge)
    hours = layout.hours[:, None]
    kwh_per_kw = np.broadcast_to(hours * charge_efficiency, charge.shape)
    flows = [(discharge, -hours / discharge_efficiency), (charge, kwh_per_kw)]
    gained = add_level(program, flows, layout.parent, layout.arrives)

    demand = program.rows(layout.job_ends, 0, equal=True)
    program.add((demand, gained, 1))
    end, store = np.nonzero(layout.job_ends & ~layout.may_discharge)
    first_step = layout.step[layout.arrival[end, store]]
    job, since = ragged(layout.step[end] - first_step + 1)
    at = layout.paths[layout.path[end[job]], first_step[job] + since], store[job]
    program.add((demand[end, store][job], charge[at], kwh_per_kw[at]))
    return StoreVariables(layout.ports, charge, discharge, gained, demand)


def bound_stores(
    program: Program, variables: StoreVariables, stores: Stores, level_kwh: np.ndarray
) -> None:
    """Give the stores the powers of a table, and the room that it leaves around these levels."""
    room_kwh = stores.max_kwh - level_kwh
    assign(program.high, variables.charge, stores.max_kw)
    assign(program.high, variables.discharge, stores.discharge_kw)
    assign(program.high, variables.gained, room_kwh)
    assign(program.low, variables.gained, np.minimum(stores.min_kwh - level_kwh, 0))
    assign(program.sides, variables.demand, room_kwh)


def add_level(
    program: Program, flows: list[Flow], parent: np.ndarray, opens: np.ndarray
) -> np.ndarray:
    """A running sum of flows, given in kWh per kW, wherever the first of them has a variable.

    It starts from zero at the nodes where it `opens`.
    """
    where = flows[0][0] >= 0
    level = program.variables(where)
    if not where.any():
        return level
    rows = program.rows(where, 0, equal=True)
    program.add((rows, level, 1), (rows, np.where(opens, -1, level[parent]), -1))
    program.add(*((rows, flow, -kwh_per_kw) for flow, kwh_per_kw in flows))
    return level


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
