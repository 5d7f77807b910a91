"""Windows of the training days, each from the state in which the policy last reached its start.

A window's end is a time-out. Its peak costs money only if the rest of the month does not pass it,
so each step also keeps the new peak that it last set. Only the learner is told of the later ones.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ptrl.model.arrays import Array, as_numpy
from ptrl.model.segments import segments
from ptrl.model.simulator import Outcome, State, initial_state
from ptrl.model.site import Site
from ptrl.model.types import Episodes, Observation

PEAK_SPREAD = 0.15  # of the later peaks: a few months' luck should not be learned by heart
NEAR_PEAK = 0.85
MONTH_APART_KW = 1e6


@dataclass(frozen=True)
class Segments:
    site: Site
    episodes: Episodes  # with one step in view past the last that is played
    state: State
    later_peak_kw: Array  # [B,P]
    unit_price: Array  # [B], with `unit_kw` the scale of a row's money
    unit_kw: Array  # [B]

    @property
    def step_count(self) -> int:
        return self.episodes.slot.shape[1] - 1 if self.site.continuous else 1

    @property
    def demand_price(self) -> Array:
        """[B,P], for the charges that count in any step of the window."""
        span = self.episodes.continuous
        return span.demand_price[:, :-1].amax(1) if span else self.later_peak_kw

    def peak_refund(self, state: State) -> Array:
        """What was paid for a peak that the rest of the month would have paid for anyway."""
        return (self.demand_price * state.peak_kw.minimum(self.later_peak_kw)).sum(-1)


def state_of(
    site: Site, remaining_kwh: np.ndarray, stored_kwh: np.ndarray, peak_kw: np.ndarray
) -> State:
    """From the columns that a checkpoint holds."""
    battery_kwh = stored_kwh[:, None][:, : len(site.batteries)]
    return State(0, np.concatenate([-remaining_kwh, battery_kwh], axis=1), peak_kw)


class Visited:
    """The latest state at each step of some sites' training days."""

    def __init__(self, site: Site, spans: Episodes) -> None:
        assert spans.continuous is not None
        self.site, self.spans, start = site, spans, initial_state(site, spans)
        self.remaining_kwh, self.stored_kwh, self.new_peak_kw = (
            np.repeat(part[:, None], spans.slot.shape[1], axis=1).astype(np.float32)
            for part in (
                np.zeros((len(spans), spans.ports)),
                start.level_kwh[:, spans.ports :].sum(-1),
                start.peak_kw,
            )
        )
        ends_month = spans.continuous.ends_month
        self._month_kw = (ends_month.cumsum(1) - ends_month)[..., None] * MONTH_APART_KW
        use_kw = spans.continuous.fixed_load_kw.mean(1) + spans.jobs.demand_kwh.sum(1) / (
            spans.steps * site.step_hours
        )
        self.unit_kw = (spans.continuous.solar_kw.mean(1) + use_kw) / 2 + 1e-3
        self.unit_price = abs(spans.import_price).mean(1) + 1e-9
        # A fleet is all but empty once a day. Without a battery, windows are best ended then.
        self.by_day = site.many_jobs and site.battery is None
        cars = (spans.continuous.occupant >= 0).sum(-1)
        self._quietest_slot = np.bincount(spans.slot.ravel(), cars.ravel()).argmin()
        self.refresh_peaks()

    def refresh_peaks(self) -> None:
        """For each step, the month's highest new peak before it, and from it on."""
        # Months are set far apart, so that no running maximum carries from one into the next.
        before_kw = np.roll(self.new_peak_kw + self._month_kw, 1, axis=1)
        before_kw[:, 0] = 0
        self._peak_kw = (np.maximum.accumulate(before_kw, 1) - self._month_kw).clip(min=0)
        backward_kw = (self.new_peak_kw - self._month_kw)[:, ::-1]
        self._later_peak_kw = np.maximum.accumulate(backward_kw, 1)[:, ::-1] + self._month_kw

    def draw(
        self, count: int, steps: int, rng: np.random.Generator, peak_share: float = 0.0
    ) -> tuple[Segments, np.ndarray]:
        """Random windows, and the row and first step of each, [2,B].

        Few windows come near their month's peak, yet they bear its whole charge. `peak_share` of
        the draws go to those, and each then counts for that much less.
        """
        steps = min(steps, self.spans.steps.min() - 2)
        firsts = np.arange(self.new_peak_kw.shape[1] - steps)
        possible = firsts < (self.spans.steps - steps - 1)[:, None]
        if self.by_day:
            possible &= self.spans.slot[:, steps:] == self._quietest_slot
        chance = even = possible / possible.sum()
        month_peak_kw = np.maximum(self._peak_kw, self._later_peak_kw)
        high = (self.new_peak_kw > NEAR_PEAK * month_peak_kw + 1e-3).any(-1).cumsum(1)
        near = possible & (high[:, steps:] > high[:, :-steps])
        if near.any():
            chance = (1 - peak_share) * even + peak_share * near / near.sum()
        at = np.unravel_index(rng.choice(chance.size, count, p=chance.ravel()), chance.shape)
        state = state_of(self.site, self.remaining_kwh[at], self.stored_kwh[at], self._peak_kw[at])
        drawn = self.segments(at[0], at[1], steps, state, rng)
        return replace(drawn, unit_kw=drawn.unit_kw * chance[at] / even[at]), np.array(at)

    def segments(
        self,
        rows: np.ndarray,
        first: np.ndarray,
        steps: int,
        state: State,
        rng: np.random.Generator,
    ) -> Segments:
        end = np.minimum(first + steps, self.spans.slot.shape[1] - 1)
        later_kw = self._later_peak_kw[rows, end] * rng.lognormal(0, PEAK_SPREAD, (len(rows), 1))
        episodes = segments(self.spans, rows, first, steps + 1)
        return Segments(
            self.site, episodes, state, later_kw, self.unit_price[rows], self.unit_kw[rows]
        )

    def remember(self, starts: np.ndarray, observation: Observation, outcome: Outcome) -> None:
        rows, step = starts[0], starts[1] + observation.step
        self.remaining_kwh[rows, step + 1] = -as_numpy(
            observation.of_ports(outcome.state.level_kwh)
        )
        self.stored_kwh[rows, step + 1] = as_numpy(
            observation.of_batteries(outcome.state.level_kwh)
        ).sum(-1)
        if observation.peak_kw.shape[-1]:
            grid_kw = as_numpy(outcome.grid_kw)[:, None] * as_numpy(observation.demand_price > 0)
            self.new_peak_kw[rows, step] = grid_kw * (
                grid_kw > as_numpy(observation.peak_kw) + 1e-3
            )

    def state_dict(self) -> list[Tensor]:
        return [torch.tensor(table) for table in self._tables()]

    def load_state_dict(self, saved: list[Any]) -> None:
        for table, values in zip(self._tables(), saved, strict=True):
            table[:] = values.numpy()

    def _tables(self) -> tuple[np.ndarray, ...]:
        return self.remaining_kwh, self.stored_kwh, self.new_peak_kw
