"""Demands over windows, of several daily peaks and in steps, on one known path.

The mean of the K highest daily peaks is the least value, over a level t, of

    t + Σ_days max(peak − t, 0) / K

so a program needs a level for each month and an excess over it for each day.

Shapes: N nodes, M months, C demand charges.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptrl.model.peaks import DemandCalendar
from ptrl.planning.program.constraints import Flow, add_demand_charge
from ptrl.planning.program.solvers import Program


@dataclass(frozen=True)
class StepVariables:
    """Each month's demand under the stepped charge, [M]."""

    demand: np.ndarray  # within its step
    overflow: np.ndarray  # above it


@dataclass(frozen=True)
class BilledPeaks:
    """The demand charges of a path that begins with no peak, under a rule that is not plain."""

    price: np.ndarray  # [N,C], per kW; zero at nodes that don't count
    calendar: DemandCalendar  # [N]
    chosen_steps: np.ndarray | None = None  # [M], which a program keeps to; by default the last

    @cached_property
    def month(self) -> np.ndarray:
        """Of each node, from 0."""
        return _numbered(self.calendar.ends_month)

    @cached_property
    def _day(self) -> np.ndarray:
        return _numbered(self.calendar.ends_day)

    @cached_property
    def _window(self) -> np.ndarray:
        return _numbered(self.calendar.window_steps_left == 1)

    @cached_property
    def _price_by_month(self) -> np.ndarray:
        """[M,C]."""
        return np.maximum.reduceat(self.price, _firsts(self.month))

    def demands_kw(self, grid_kw: np.ndarray) -> np.ndarray:
        """What the meter's readings [N] come to, [M,C]."""
        rule = self.calendar.rule
        counted_kw = grid_kw.clip(min=0)[:, None] * (self.price > 0) / rule.window_steps
        window_kw = np.add.reduceat(counted_kw, _firsts(self._window))[self._window]
        days = _firsts(self._day)
        months_kw = np.split(np.maximum.reduceat(window_kw, days), _firsts(self.month[days])[1:])
        return np.array([np.sort(x, axis=0)[-rule.peaks :].mean(0) for x in months_kw])

    def cost(self, grid_kw: np.ndarray) -> float:
        """All the months' charges for the meter's readings [N]."""
        rule = self.calendar.rule
        demands_kw = self.demands_kw(grid_kw)
        costs = self._price_by_month * demands_kw
        if rule.per_month:
            costs[:, -1] = rule.step_cost(demands_kw[:, -1])
        return float(costs.sum())

    def tops_kw(self, most_import_kw: float) -> np.ndarray:
        """Where each step ends. The last has no end, but a solver needs one."""
        return np.array([*self.calendar.rule.up_to_kw[:-1], max(most_import_kw, 0) + 1])

    def add_to(
        self, program: Program, use: list[Flow], generation_kw: np.ndarray, most_import_kw: float
    ) -> StepVariables | None:
        """Put the charges into a program. Gives the variables of the steps, if there are any."""
        rule = self.calendar.rule
        every_month = np.ones(len(self._price_by_month), dtype=bool)
        # A month may overflow its step, so that no choice is infeasible. That costs more than a kW
        # could earn in all its nodes, but not so much that the solver loses the small prices.
        overflow_price = 2 * np.bincount(self.month).max() * (abs(program.cost).max(initial=0) or 1)
        for counts, price in zip(self.price.T > 0, self._price_by_month.T, strict=True):
            demand = program.variables(every_month, cost=price)
            rows = self._add_demand(program, use, generation_kw, counts)
            program.add((rows, demand, -1))
        if not rule.per_month:
            return None
        chosen = -every_month.astype(int) if self.chosen_steps is None else self.chosen_steps
        program.cost[demand] = 0
        program.high[demand] = self.tops_kw(most_import_kw)[chosen]
        program.constant += np.take(rule.per_month, chosen).sum()
        overflow = program.variables(every_month, cost=overflow_price)
        program.add((rows, overflow, -1))
        return StepVariables(demand, overflow)

    def _add_demand(
        self, program: Program, use: list[Flow], generation_kw: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        """Rows [M] that hold one charge's demand, from which the caller takes its bound."""
        rule, day, month = self.calendar.rule, self._day, self.month
        days = _firsts(day)
        level = program.variables(np.ones(month[-1] + 1, dtype=bool))
        excess = program.variables(np.full(len(days), rule.peaks > 1))
        if rule.window_steps == 1:
            rows = add_demand_charge(
                program, use, np.where(counts, level[month], -1), generation_kw
            )
            program.add((rows, excess[day], -1))
        else:  # an export does not offset an import in the same window
            imported = program.variables(counts)
            add_demand_charge(program, use, imported, generation_kw)
            windows = _firsts(self._window)
            rows = program.rows(np.logical_or.reduceat(counts, windows), 0)
            program.add((rows[self._window], imported, 1 / rule.window_steps))
            program.add((rows, level[month[windows]], -1), (rows, excess[day[windows]], -1))
        demand = program.rows(level >= 0, 0)
        share = 1 / self.calendar.peaks_billed[days]
        program.add((demand, level, 1), (demand[month[days]], excess, share))
        return demand


def _numbered(ends: np.ndarray) -> np.ndarray:
    """Each node's period, from 0, given the nodes at which one ends."""
    return ends.cumsum() - ends


def _firsts(numbers: np.ndarray) -> np.ndarray:
    """Where each run of equal numbers begins."""
    return np.flatnonzero(np.diff(numbers, prepend=-1))
