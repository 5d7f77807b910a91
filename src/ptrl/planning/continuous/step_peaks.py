"""Demand charges in MPC's program.

Each charge has a level that imports stay under, and which the month's later days are expected to
reach too. Where the demand is the mean of K daily peaks, a day may pass it by an excess:

    demand = level + Σ_days excess / K

Shapes: P demand charges, D days, N blocks, W windows of the demand, K daily peaks.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ptrl.model.forecast import HORIZON_DAYS
from ptrl.model.peaks import DemandRule, days_since_first
from ptrl.planning.continuous.window import WindowView
from ptrl.planning.program.constraints import Flow
from ptrl.planning.program.solvers import Program

PEAK_FADE_DAYS = 7  # over the month's last days, less and less of a new peak is expected
MONTH_DAYS = 30
OVERFLOW_PRICE = 100  # of a kW above a step, in the steps' mean price


class PeakProgram:
    """The variables and rows of the demand charges. `set` fills them in for a step."""

    def __init__(
        self,
        program: Program,
        imports: list[Flow],
        single: np.ndarray,
        charges: int,
        rule: DemandRule,
    ) -> None:
        """`single` marks the blocks that are single steps, which come first."""
        self.program = program
        self.rule = rule
        # Single steps share a window. A later block is a window long at least, and stands for one.
        opens = ~single | (np.arange(len(single)) % rule.window_steps == 0)
        self.window = opens.cumsum() - 1  # [N]
        self.first_block = np.flatnonzero(opens)  # [W]
        share = np.where(single, 1 / rule.window_steps, 1)

        # A window has a row for each day that it may fall on, and `set` leaves one in force.
        days = HORIZON_DAYS + 1 if rule.peaks > 1 else 1
        self.level = program.variables(np.ones(charges, dtype=bool))
        self.under = program.rows(np.ones((charges, days, len(self.first_block)), dtype=bool), 0)
        program.add(*((self.under[..., self.window], flow, share) for flow, _ in imports))
        program.add((self.under, self.level[:, None, None], -1))

        # The columns are the month's other peaks so far, and then today and the days to come.
        columns = rule.peaks - 1 + days
        self.excess = program.variables(np.full((charges, columns), rule.peaks > 1))
        self.known = program.rows(self.excess[:, : rule.peaks] >= 0, 0)
        program.add((self.under, self.excess[:, -days:, None], -1))
        program.add(
            (self.known, self.level[:, None], -1), (self.known, self.excess[:, : rule.peaks], -1)
        )

        self.overflow = program.variables(np.array([bool(rule.per_month)]))
        self.within_step = program.rows(self.overflow >= 0, 0)
        program.add(
            (self.within_step, self.level[-1:], 1),
            (self.within_step, self.excess[-1], 1 / rule.peaks),
            (self.within_step, self.overflow, -1),
        )

    def set(self, view: WindowView) -> None:
        """Imports up to the month's peak are free, and so is a peak that will come anyway."""
        program, rule, window, row = self.program, self.rule, view.window, view.row
        price = view.ahead.demand_price[row, : window.steps]
        counts = np.logical_or.reduceat(window.mean.T @ price > 0, self.first_block)
        sides = np.where(counts.T[:, None], 0, np.inf)
        price = price.max(0)
        program.cost[self.level] = price
        expected_kw = _expected_peak_kw(view)
        if (meter := view.observation.demand) is None:
            program.sides[self.under] = sides
            program.low[self.level] = np.maximum(view.observation.peak_kw[row], expected_kw)
            return

        peaks_kw = meter.tally.peaks_kw[row]
        sides[:, 0, self.window[window.now]] -= meter.tally.window_kw[row]
        program.low[self.level] = np.maximum(peaks_kw[:, 0] * (rule.peaks == 1), expected_kw)
        if rule.peaks > 1:
            slot = view.ahead.slot[row, : window.steps]
            day = days_since_first(slot, view.site.steps_per_day).clip(max=HORIZON_DAYS)
            on_day = day[window.edges[self.first_block]] == np.arange(HORIZON_DAYS + 1)[:, None]
            sides = np.where(on_day, sides, np.inf)
            program.sides[self.known] = -peaks_kw[:, ::-1]
            program.cost[self.excess] = price[:, None] / rule.peaks
        program.sides[self.under] = sides
        if rule.per_month:
            # Within a step the level is free, but an excess lowers it for the rest of the month.
            program.cost[self.level[-1]] = 0
            program.cost[self.overflow] = OVERFLOW_PRICE * price[-1]
            if rule.peaks > 1:
                program.cost[self.excess[-1]] = price[-1] * _days_left(view) / MONTH_DAYS

    def choose_step(self, view: WindowView, solve: Callable[[], np.ndarray], unit: float) -> None:
        """Keep to the lowest step that is still in reach, or to a higher one that pays for itself.

        What a higher step saves in the window is expected to recur in `step_recurrence` of the
        month's later windows. A unit of money costs `unit` in the program.
        """
        program, rule, meter = self.program, self.rule, view.observation.demand
        assert meter is not None
        tops_kw = (*rule.up_to_kw[:-1], np.inf)
        later_windows = max(view.ahead.month_steps_left[view.row] / view.window.steps - 1, 0)
        times = 1 + view.settings.step_recurrence * later_windows

        @cache
        def month_cost(step: int) -> float:
            program.sides[self.within_step] = tops_kw[step]
            point = solve()
            # The price of an excess is on no bill, and the lower level already shows in the plan.
            excess = self.excess[-1]
            cost = program.objective(point) - program.cost[excess] @ point[excess]
            return rule.per_month[step] + times * cost / unit

        least_kw = np.maximum(
            meter.tally.peaks_kw[view.row, -1], program.low[self.level[-1]]
        ).mean()
        step = int(rule.step_of(least_kw))
        while step + 1 < len(tops_kw) and month_cost(step + 1) < month_cost(step):
            step += 1
        # The month may stand above the top by rounding, which is no overflow.
        program.sides[self.within_step] = max(tops_kw[step], least_kw)


def _expected_peak_kw(view: WindowView) -> float:
    ahead, row, per_day = view.ahead, view.row, view.site.steps_per_day
    cars_kwh = ahead.arriving_kwh[row, :per_day].sum() + view.observation.remaining_kwh[row].sum()
    mean_kw = ahead.fixed_load_kw[row, :per_day].sum() / per_day + cars_kwh / 24
    if heat := view.observation.heat:
        mean_kw += (heat.draw_kw / heat.cop)[row, :, :per_day].sum() / per_day
    return view.settings.expected_peak * mean_kw * min(_days_left(view) / PEAK_FADE_DAYS, 1)


def _days_left(view: WindowView) -> float:
    """Of the month."""
    return view.ahead.month_steps_left[view.row] / view.site.steps_per_day
