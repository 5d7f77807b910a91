"""Demand as suppliers bill it: over a window, as the mean of several daily peaks, and in steps.

    a day's peak = the highest mean import of its windows
    the demand   = the mean of the month's K highest daily peaks

A plain charge, on the month's highest import in a step, needs none of this: see `meter.py`.

Shapes: B rows, T steps, P demand charges, K daily peaks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ptrl.model.arrays import Array, like, map_arrays, namespace

STEP_TOLERANCE_KW = 1e-5  # a demand that is held at the top of a step may pass it by rounding


@dataclass(frozen=True)
class DemandRule:
    """How a tariff measures its demands. Any steps price the last of its charges."""

    window_steps: int = 1
    peaks: int = 1  # K
    up_to_kw: tuple[float, ...] = ()  # rising; the last step also holds any demand above its own
    per_month: tuple[float, ...] = ()

    @property
    def is_plain(self) -> bool:
        return self == DemandRule()

    def step_of(self, demand_kw: Array) -> Array:
        """The number of the first step that holds each demand."""
        above = (demand_kw > top_kw + STEP_TOLERANCE_KW for top_kw in self.up_to_kw[:-1])
        return sum(above, start=0 * (demand_kw > 0))

    def step_cost(self, demand_kw: Array) -> Array:
        """What a month with each demand costs."""
        return like(demand_kw, np.array(self.per_month, dtype=float))[self.step_of(demand_kw)]

    def free_kw(self, peaks_kw: Array) -> Array:
        """The peak that today may have at no further charge, [B,P], from `Tally.peaks_kw`.

        Under steps, that is the highest level L that every day could reach within the present
        step: Σₖ max(peakₖ, L) = K · the top of the step.
        """
        today_kw = peaks_kw[..., 0]
        if not self.per_month:
            return today_kw
        xp = namespace(peaks_kw)
        own_kw = xp.sort(peaks_kw[:, -1], axis=-1)
        tops_kw = np.nan_to_num(self.up_to_kw, posinf=0.0)  # a step with no top names no level
        top_kw = like(own_kw, 1.0 * tops_kw)[self.step_of(own_kw.mean(-1))]
        higher_kw = own_kw.sum(-1)[:, None] - own_kw.cumsum(-1)
        lower_days = like(own_kw, np.arange(1.0, self.peaks + 1))
        level_kw = xp.min((self.peaks * top_kw[:, None] - higher_kw) / lower_days, axis=-1)
        return xp.concat(
            [today_kw[:, :-1], xp.maximum(today_kw[:, -1:], level_kw[:, None])], axis=1
        )


@dataclass(frozen=True)
class Tally:
    """All that the month's imports so far mean for its demands."""

    # [B,P,K]: the month's highest daily peaks. Today's takes the first place once it passes it.
    peaks_kw: Array
    window_kw: Array  # [B,P]: the present window's mean import, if nothing more were imported

    @classmethod
    def at_level(cls, peak_kw: Array, peaks: int) -> "Tally":
        """At a window's start, after so many days with these peaks [B,P]."""
        return cls(namespace(peak_kw).stack([peak_kw] * peaks, axis=-1), 0 * peak_kw)

    def with_import(self, added_kw: Array) -> "Tally":
        """With so much added to the window's mean, [B,P]. A peak counts as soon as it is sure."""
        xp = namespace(self.peaks_kw)
        window_kw = self.window_kw + added_kw
        today_kw = xp.maximum(self.peaks_kw[..., :1], window_kw[..., None])
        return Tally(xp.concat([today_kw, self.peaks_kw[..., 1:]], axis=-1), window_kw)

    def carried_on(self, ends_window: Array, ends_day: Array, ends_month: Array) -> "Tally":
        """As the next step begins, given what ends in each row [B]."""
        xp = namespace(self.peaks_kw)
        peaks_kw = self.peaks_kw
        if ends_day.any():  # the next day has to pass the lowest
            peaks_kw = xp.where(ends_day[:, None, None], xp.sort(peaks_kw, axis=-1), peaks_kw)
        return Tally(peaks_kw * ~ends_month[:, None, None], self.window_kw * ~ends_window[:, None])


@dataclass(frozen=True)
class DemandCalendar:
    """Where each step lies in its window, its day and its month: [B,T], or [B] for one step."""

    rule: DemandRule
    window_steps_left: Array  # this step included
    ends_day: Array
    opens_month: Array
    ends_month: Array
    peaks_billed: Array  # K, or the month's days if it has fewer

    @classmethod
    def of(
        cls, rule: DemandRule, slot: np.ndarray, day: np.ndarray, ends_month: np.ndarray
    ) -> "DemandCalendar | None":
        """From each step's slot and its date or day's number. None for a plain rule."""
        if rule.is_plain:
            return None
        ends_day = np.pad(day[:, 1:] > day[:, :-1], [(0, 0), (0, 1)])
        opens_day, opens_month = (
            np.pad(ends[:, :-1], [(0, 0), (1, 0)], constant_values=True)
            for ends in (ends_day, ends_month)
        )
        month = opens_month.cumsum() - 1  # counted on from row to row
        days = np.bincount(month, opens_day.ravel())[month].reshape(slot.shape)
        steps_left = rule.window_steps - slot % rule.window_steps
        return cls(rule, steps_left, ends_day, opens_month, ends_month, days.clip(1, rule.peaks))

    def __getitem__(self, index: Any) -> "DemandCalendar":
        return map_arrays(self, lambda table: table[index])


@dataclass(frozen=True)
class DemandMeter:
    """The month's demands as one step begins."""

    calendar: DemandCalendar  # [B]
    tally: Tally

    @property
    def rule(self) -> DemandRule:
        return self.calendar.rule

    def even_import_kw(self, peak_kw: Array) -> Array:
        """The import from now to the window's end that brings its mean to these peaks, [B,P]."""
        room_kw = (peak_kw - self.tally.window_kw).clip(min=0) * self.rule.window_steps
        return room_kw / self.calendar.window_steps_left[:, None]

    def harmless_import_kw(self, counts: Array) -> Array:
        """The highest import that no later step could regret, [B], given the charges that count.

        That stays under a peak which the month has had, and leaves the window's room to its end.
        """
        xp = namespace(self.tally.window_kw)
        closes = self.calendar.window_steps_left[:, None] == 1
        import_kw = self.even_import_kw(self.tally.peaks_kw[..., 0]) * closes
        return xp.min(xp.where(counts, import_kw, np.inf), axis=-1)

    def charged(self, grid_kw: Array, demand_price: Array) -> tuple[Array, Tally]:
        """What this step's import [B] adds to the month's charges, and the next step's tally.

        A charge per kW costs its price times the rise of its demand. Steps cost the first one as
        the month opens, and then the difference as the demand passes into another.
        """
        calendar, rule = self.calendar, self.rule
        counted_kw = grid_kw.clip(min=0)[:, None] * (demand_price > 0)
        tally = self.tally.with_import(counted_kw / rule.window_steps)
        before_kw, after_kw = (
            x.peaks_kw.sum(-1) / calendar.peaks_billed[:, None] for x in (self.tally, tally)
        )
        by_charge = demand_price * (after_kw - before_kw)
        if rule.per_month:
            paid = rule.step_cost(before_kw[:, -1]) * ~calendar.opens_month
            payment = by_charge[:, :-1].sum(-1) + rule.step_cost(after_kw[:, -1]) - paid
        else:
            payment = by_charge.sum(-1)
        ends_window = calendar.window_steps_left == 1
        return payment, tally.carried_on(ends_window, calendar.ends_day, calendar.ends_month)


def days_since_first(slot: np.ndarray, steps_per_day: int) -> np.ndarray:
    """The day of each of some steps in a row, from 0. A clock that is set back begins none."""
    return np.cumsum(np.diff(slot, prepend=slot[0]) < -steps_per_day / 2)
