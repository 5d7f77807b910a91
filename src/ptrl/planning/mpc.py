"""MPC for the households that one marginal price cannot plan."""

from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import ragged
from ptrl.model.feasibility import ROUNDING_KW, feasible, least_kw
from ptrl.model.generation import Forecast
from ptrl.model.types import Action, Jobs, Observation
from ptrl.planning.arrivals import Arrivals
from ptrl.planning.exact.grid.best_action import best_action, cell_kwh, nodes_in_reach
from ptrl.planning.exact.grid.induction import StepConditions
from ptrl.planning.exact.marginal.bisection import forecast_kw
from ptrl.planning.program.diving import dive
from ptrl.planning.program.formulation import Variables, best_schedule, formulate, relaxed, settled
from ptrl.planning.program.solvers import Program
from ptrl.planning.program.tree import Schedule, Tree

TOLERANCE = 1e-7
TIE_BREAK = 1e-3  # of the import price: enough to break a tie, too little to change a real choice
CELLS_PER_STEP = 12


@dataclass(frozen=True)
class ProgramMpc:
    """A battery or a fleet: a quadratic program at each step, over the jobs that have arrived."""

    forecast: Forecast
    window_steps: int | None = None
    arrivals: Arrivals | None = None

    def act(self, observation: Observation) -> Action:
        unfinished = observation.remaining_kwh > ROUNDING_KW
        charge_kw, battery_kw = np.zeros(unfinished.shape), np.zeros(len(unfinished))
        for row in np.flatnonzero(unfinished.any(1) | bool(observation.site.battery)).tolist():
            tree = self._tree(observation, row, unfinished[row])
            plan = _planned(tree, least_kw(observation)[row, unfinished[row]])
            charge_kw[row, unfinished[row]] = plan.charge_kw[0, : unfinished[row].sum()]
            battery_kw[row] = plan.battery_kw[0]
        return feasible(observation, Action(charge_kw, battery_kw=battery_kw))

    def _tree(self, observation: Observation, row: int, unfinished: np.ndarray) -> Tree:
        """The future that one episode plans for, with no minimum power."""
        demand_kwh, last = (
            observation.remaining_kwh[row, unfinished],
            observation.steps_left[row, unfinished] - 1,
        )
        max_kw, efficiency = (
            observation.max_kw[row, unfinished],
            observation.efficiency[row, unfinished],
        )
        jobs = Jobs(demand_kwh, max_kw, 0 * max_kw, efficiency, 0 * last, last, last)
        if self.arrivals:
            usual = self.arrivals.expected(observation, row)
            in_time = usual.first_step <= usual.last_step
            both = zip(vars(jobs).values(), vars(usual).values(), strict=True)
            jobs = Jobs(*(np.concatenate([here, coming[in_time]]) for here, coming in both))
        ahead = np.arange(
            observation.horizon[row] if observation.site.battery else jobs.last_step.max() + 1
        )
        generation_kw = forecast_kw(self.forecast, observation, row, ahead, self.window_steps)
        generation_kw[0] = observation.generation_kw[row]
        prices = observation.import_price[row, ahead], observation.export_price[row, ahead]
        slot = observation.slot[row, ahead]
        return Tree.path(
            observation.site, jobs, observation.stored_kwh[row], slot, generation_kw, *prices
        )


def _planned(tree: Tree, least_kw: np.ndarray) -> Schedule:
    """The plan, with the present step's powers at zero or at least these."""
    program, variables = _tie_broken(*relaxed(tree))
    plan = best_schedule(program, variables, TOLERANCE)
    if not tree.concave:  # keep the modes of the best of a few guesses
        prices = (tree.import_price, tree.export_price) if tree.inverted.any() else ()
        guesses = [best_schedule(*formulate(tree, price), TOLERANCE) for price in prices]
        program, variables = _tie_broken(*settled(tree, max([plan, *guesses], key=tree.value)))
        plan = best_schedule(program, variables, TOLERANCE)
    min_kw = np.zeros(tree.plugged.shape)
    min_kw[0, : len(least_kw)] = least_kw
    if ((plan.charge_kw > 1e-3) & (plan.charge_kw < min_kw - ROUNDING_KW)).any():
        return max((dive(program, variables, min_kw, share) for share in (0, 1)), key=tree.value)
    return plan


def _tie_broken(program: Program, variables: Variables) -> tuple[Program, Variables]:
    """Break ties. Sun that is here beats sun that is forecast, and the grid can wait for news.

    In a fleet it cannot: a limit that goes unused now is lost, and more cars may come. The job
    with the least slack goes first.
    """
    tree, cost = variables.tree, program.columns[2]
    jobs, site = tree.jobs, tree.site
    tie_break = TIE_BREAK * np.abs(tree.import_price).mean() * site.step_hours
    now = tree.plugged[0]
    slack = jobs.last_step + 1 - jobs.demand_kwh / (jobs.max_kw * jobs.efficiency * site.step_hours)
    cost[variables.charge[0, now]] -= tie_break * (1 + 4 / (4 + slack[now].clip(min=0)))
    if site.battery:
        cost[variables.battery_in[0]] -= tie_break
        cost[variables.battery_out[0]] -= tie_break / 2
    if variables.bought[0] >= 0 and not (site.many_jobs and site.charging_limit_kw):
        cost[variables.bought[0]] += 3 * tie_break
    return program, variables


@dataclass(frozen=True)
class EnvelopeMpc:
    """One job, not concave: the present step as it is, later ones by their convex envelopes."""

    forecast: Forecast
    window_steps: int | None = None

    def act(self, observation: Observation) -> Action:
        cell = cell_kwh(observation, CELLS_PER_STEP)
        later_steps = (observation.steps_left[:, 0] - 1) * (observation.remaining_kwh[:, 0] > 0)
        step_costs = np.split(
            self._cell_costs(observation, *ragged(later_steps)), later_steps.cumsum()[:-1]
        )
        nodes = nodes_in_reach(observation, CELLS_PER_STEP)
        later = np.zeros((*nodes.shape, 1))
        for row in np.flatnonzero(observation.remaining_kwh[:, 0] > 0):
            missed = np.diff(observation.site.penalty(np.arange(nodes[row, -1] + 1) * cell[row]))
            cheapest = np.sort(np.append(step_costs[row], missed))[: len(missed)]
            later[row, :, 0] = -np.append(0, cheapest.cumsum())[nodes[row]]
        return best_action(observation, later)[0]

    def _cell_costs(
        self, observation: Observation, row: np.ndarray, since: np.ndarray
    ) -> np.ndarray:
        """The rising cost of each cell of charging in each later step, [steps,CELLS_PER_STEP]."""
        at, share = (row, since + 1), np.linspace(0, 1, CELLS_PER_STEP + 1)[:, None]
        conditions = StepConditions(
            observation.site.loads.at(observation.slot[at]),
            forecast_kw(self.forecast, observation, *at, self.window_steps),
            observation.import_price[at],
            observation.export_price[at],
            row >= 0,
        )
        charge_kw = share * observation.site.capped_kw(observation.max_kw[row, 0])
        cost = -conditions.surplus_per_hour(charge_kw) * observation.site.step_hours
        mean_cost = (cost[1:] - cost[0]) / (share[1:] * CELLS_PER_STEP)
        allowed = (charge_kw[1:] >= observation.min_kw[row, 0]) | (share[1:] == 1)
        chord = np.where(allowed, mean_cost, np.inf).min(0)
        inverted = conditions.export_price > conditions.import_price
        return np.where(inverted, chord, np.maximum(np.diff(cost, axis=0), chord)).T
