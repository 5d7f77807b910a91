"""Which step of a stepped demand charge each month of a known future should keep to.

Branching over a year's steps at once takes minutes. But only the stores join one month to the next,
so with a price on what they carry over, each month is tried at each step alone. That gives a lower
bound for every choice of steps, and the choices are then solved whole, from the lowest bound up,
until none that is left can be better.

Shapes: M months, S steps.
"""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ptrl.planning.program.decomposition import Part, parts_of
from ptrl.planning.program.formulation import relaxed
from ptrl.planning.program.peaks import BilledPeaks
from ptrl.planning.program.rounding import best_found
from ptrl.planning.program.solvers import EXACT, InfeasibleError, solve_convex, solve_with_duals
from ptrl.planning.program.tree import Schedule, Tree

MOST_CHOICES = 12  # that are solved whole; the error that is left is reported

Choice = tuple[int, ...]  # each month's step


def best_over_steps(tree: Tree, peaks: BilledPeaks, *, within: float) -> tuple[Schedule, float]:
    """As `best_found`, for a path whose demand charge has steps."""
    search = _Search(tree, peaks)
    first = search.bounds(search.prices_per_kw()).argmin(1)
    # Prices from a plan near the best give far tighter bounds.
    bounds = search.bounds(search.solved(tuple(first)).duals)
    least_untried = np.inf
    for count, (bound, choice) in enumerate(islice(_lowest_first(bounds), MOST_CHOICES + 1)):
        if count == MOST_CHOICES or bound >= search.best().cost - within / 2:
            least_untried = bound
            break
        search.solved(choice)
    least_cost = min(least_untried, *(trial.cost for trial in search.trials.values()))

    chosen = replace(tree, peaks=replace(peaks, chosen_steps=np.array(search.best().steps)))
    plan, _ = best_found(chosen, within=within)
    return plan, max(-least_cost - chosen.value(plan), 0.0)


@dataclass(frozen=True)
class _Trial:
    steps: Choice
    cost: float
    overflows: bool  # whether some month could not keep to its step
    duals: np.ndarray


class _Search:
    """The convex program of the whole path, and the choices for which it has been solved."""

    def __init__(self, tree: Tree, peaks: BilledPeaks) -> None:
        self.trials: dict[Choice, _Trial] = {}
        self._peaks = peaks
        self._rule = peaks.calendar.rule
        self._per_month = np.array(self._rule.per_month)
        most_import_kw = tree.net_range_kw()[1].max()
        self._tops_kw = peaks.tops_kw(most_import_kw)
        self._program, variables = relaxed(replace(tree, peaks=None))
        steps = peaks.add_to(self._program, variables.use, tree.generation_kw, most_import_kw)
        assert steps is not None
        self._steps = steps
        self._program.constant -= self._per_month[-1] * len(steps.demand)

        self._month = np.full(len(self._program.cost) + 1, -1)  # the last is for variable −1
        for flow in (variables.stores.gained, *(flow for flow, _ in variables.use)):
            self._month[flow.T] = peaks.month
        self._month[steps.demand] = self._month[steps.overflow] = np.arange(len(steps.demand))

    def best(self) -> _Trial:
        return min(self.trials.values(), key=lambda trial: (trial.overflows, trial.cost))

    def prices_per_kw(self) -> np.ndarray:
        """The rows' dual values if the steps were a charge per kW, at their mean price."""
        cost = self._program.cost.copy()
        cost[self._steps.demand] = self._peaks.price[:, -1].max()
        cost[self._steps.overflow] += cost[self._steps.demand]
        return solve_with_duals(replace(self._program, cost=cost), EXACT)[1]

    def solved(self, choice: Choice) -> _Trial:
        """The trial of this choice, or if it overflows, that of the steps which it reaches."""
        if choice in self.trials:
            return self.trials[choice]
        program = replace(self._program, high=self._program.high.copy())
        program.high[self._steps.demand] = tops_kw = self._tops_kw[list(choice)]
        point, duals = solve_with_duals(program, EXACT)
        reached = tuple(
            np.maximum(choice, self._rule.step_of(tops_kw + point[self._steps.overflow]))
        )
        cost = program.objective(point) + self._per_month[list(choice)].sum()
        self.trials[choice] = _Trial(choice, cost, reached != choice, duals)
        return self.solved(reached)

    def bounds(self, duals: np.ndarray) -> np.ndarray:
        """[M,S]: no choice costs less than the sum of its months' entries."""
        months = parts_of(self._program, self._month[:-1], duals)
        return np.array([self._month_bounds(*month) for month in enumerate(months)])

    def _month_bounds(self, number: int, month: Part) -> np.ndarray:
        program = month.program
        own = self._steps.demand[number], self._steps.overflow[number]
        demand, overflow = month.variables.searchsorted(own)
        program.high[overflow] = program.cost[overflow] = 0

        def least_cost(step: int) -> float:
            program.high[demand] = self._tops_kw[step]
            with suppress(InfeasibleError):
                return program.objective(solve_convex(program, EXACT)) + self._per_month[step]
            return np.inf

        # No step does better than the last, but for its lower charge.
        bounds = least_cost(-1) - self._per_month[-1] + self._per_month
        for step in range(len(bounds) - 1):
            bounds[step] = least_cost(step)
            if bounds[: step + 1].min() <= bounds[step + 1]:  # no higher step can be the best
                break
        return bounds


def _lowest_first(bounds: np.ndarray) -> Iterator[tuple[float, Choice]]:
    """Every choice with a finite bound, and that bound, in rising order."""
    order = bounds.argsort(1, kind="stable")
    months = np.arange(len(bounds))

    def entry(ranks: Choice) -> tuple[float, Choice]:
        return bounds[months, order[months, ranks]].sum(), ranks

    queue = [entry((0,) * len(bounds))]
    met = set()
    while queue and queue[0][0] < np.inf:
        bound, ranks = heapq.heappop(queue)
        yield bound, tuple(order[months, ranks])
        for month in np.flatnonzero(np.array(ranks) < bounds.shape[1] - 1):
            if (later := tuple(ranks + (months == month))) not in met:
                met.add(later)
                heapq.heappush(queue, entry(later))
