"""MPC's linear program. Its matrix is built once; each step sets its bounds, costs and sides.

A store's energy is counted at the meter, as the kWh that it took to charge. Its charging then has
an efficiency of 1 and its discharging that of the round trip, so a car that only charges leaves no
mark on the matrix, and any car can take a port.
"""

from typing import NamedTuple

import numpy as np

from ptrl.model.peaks import DemandRule
from ptrl.model.site import Site
from ptrl.planning.continuous.step_peaks import PeakProgram
from ptrl.planning.continuous.window import WindowView
from ptrl.planning.program.constraints import (
    Flow,
    add_inverter,
    add_level,
    add_limit,
    add_stores,
    summed,
)
from ptrl.planning.program.layout import Layout
from ptrl.planning.program.solvers import Program, Simplex

# Straight pieces that stand for each curve.
LOAD_PIECES = 9
PENALTY_PIECES = 6


class ProgramShape(NamedTuple):
    """All that the matrix depends on, beside the site and the blocks."""

    ports: int
    demand_charges: int
    demand_rule: DemandRule
    single_steps: int  # of the blocks
    car_round_trip: float  # zero unless a car discharges
    arrivals: bool
    reserve: bool

    @classmethod
    def of(cls, view: WindowView) -> "ProgramShape":
        """The shape that this row's step needs."""
        observation, row = view.observation, view.row
        round_trip = 0.0
        if (discharging := observation.discharge_kw[row] > 0).any():
            round_trip = float(observation.efficiency[row, discharging].min() ** 2)
        return cls(
            ports=view.ports,
            demand_charges=observation.peak_kw.shape[1],
            demand_rule=observation.demand.rule if observation.demand else DemandRule(),
            single_steps=view.window.single_steps,
            car_round_trip=round_trip,
            arrivals=bool(view.settings.arrivals_scale and view.ahead.arriving_kwh[row].any()),
            reserve=view.reserve_share > 0,
        )


class WindowProgram:
    """Each attribute holds the numbers of some variables or rows, with N blocks first."""

    def __init__(self, site: Site, hours: np.ndarray, shape: ProgramShape) -> None:
        self.program = program = Program()
        self.shape = shape
        blocks = len(hours)
        every_block = np.ones(blocks, dtype=bool)

        # Each side of the meter has a piece within the forecast's error of zero, and the rest.
        self.bought_near, self.bought, self.sold_near, self.sold = self._variables(4, blocks)
        self.loads = self._variables(blocks, LOAD_PIECES * bool(site.loads.count))
        self.curtailed = self._variables(blocks, int(site.grid.curtail))

        layout = self._add_stores(site, hours)
        coming: list[Flow] = []
        if shape.arrivals:  # the cars that are still to come, pooled as one store
            self.coming = self._variables(blocks)
            self.coming_unmet = self._variables(blocks)
            flows = [(self.coming, hours), (self.coming_unmet, 1)]
            self.coming_level, _ = add_level(
                program, flows, every_block, layout.parent, layout.parent < 0
            )
            coming = [(self.coming, 1)]
        if site.charging_limit_kw is not None:
            add_limit(program, self.stores.car_flows + coming, every_block, site.charging_limit_kw)

        imports: list[Flow] = [(self.bought_near, 1), (self.bought, 1)]
        exports: list[Flow] = [(self.sold_near, 1), (self.sold, 1)]
        use = [*self.stores.flows, *coming, (self.loads, 1), (self.curtailed, 1)]
        if site.inverter_kw is not None:
            self.rescued = self._variables(blocks)
            use.append((self.rescued, -1))
            solar = self.curtailed, self.rescued
            self.inverter = add_inverter(program, self.stores, len(site.batteries), *solar)
        self.meter = program.rows(every_block, 0, equal=True)
        program.add(*summed(self.meter, use + exports), *summed(self.meter, imports, -1))
        if shape.demand_charges:
            single = np.arange(blocks) < shape.single_steps
            self.peaks = PeakProgram(
                program, imports, single, shape.demand_charges, shape.demand_rule
            )
        self.solver = Simplex(program)
        self.solve = self.solver.solve

    def _add_stores(self, site: Site, hours: np.ndarray) -> Layout:
        """Every store is there throughout; the bounds on its power say when a car has left."""
        program, shape, ports = self.program, self.shape, self.shape.ports
        heat_stores = len(site.heat_stores)
        of_batteries = [battery.round_trip for battery in site.batteries]
        round_trip = np.array([shape.car_round_trip] * ports + of_batteries + [0.0] * heat_stores)
        layout = Layout(
            paths=np.arange(len(hours))[None],
            hours=hours,
            ports=ports,
            first_step=np.full(len(round_trip), 0),
            last_step=np.full(len(round_trip), len(hours)),
            discharges=round_trip > 0,
            heat_stores=heat_stores,
        )
        self.round_trip = np.where(layout.discharges, round_trip, 1)
        loss_per_hour = np.array([0.0] * ports + [x.loss_per_hour for x in site.stationary])
        self.stores = add_stores(program, layout, 1, self.round_trip, loss_per_hour)

        # A car's demand is met in the window, left for after it, or unmet.
        self.later = self._variables(ports)
        self.unmet = self._variables(PENALTY_PIECES if site.penalty.quadratic else 1, ports)
        demand = self.stores.demand[-1, :ports]
        program.add((demand, self.later, 1), (demand, self.unmet, 1))

        if shape.reserve:
            self.reserve, self.below_reserve = self._add_reserve(~layout.is_port & ~layout.is_heat)
        if heat_stores:
            self.heat_reserve, self.below_heat_reserve = self._add_reserve(layout.is_heat)
        return layout

    def _add_reserve(self, stores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows in which a level and what it lacks reach its reserve; and that lack."""
        gained = self.stores.gained[:, stores]
        below = self._variables(*gained.shape)
        rows = self.program.rows(gained >= 0, 0)
        self.program.add((rows, gained, -1), (rows, below, -1))
        return rows, below

    def _variables(self, *size: int) -> np.ndarray:
        return self.program.variables(np.ones(size, dtype=bool))
