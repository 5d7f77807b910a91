"""Segments of the training days of sites that never reset.

Each starts in the state in which the policy last reached its first step, and its end is a time-out.
Its peak costs money only if the rest of the month does not pass it, so each step also keeps the new
peak that it last set. Only the learner is told of the later ones.

A window, several daily peaks or steps are all played here as a charge per kW of the highest step.
That weighs a day's peak about as much on average, and has a gradient where steps have none.

Shapes: S sites, T steps, N stores, P demand charges.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from ptrl.learning.rounds import RoundDataModule, Stream
from ptrl.learning.segments import Segments, joined_levels, split_levels
from ptrl.model.arrays import TINY, as_numpy
from ptrl.model.episodes import Episodes
from ptrl.model.observation import Observation
from ptrl.model.segments import segments
from ptrl.model.simulator import Outcome, Simulator, State
from ptrl.model.site import Site

PEAK_SPREAD = 0.15  # of the later peaks' logarithm: a few months' luck must not be learned by heart
NEAR_PEAK = 0.85  # a new peak above this share of its month's may yet become the month's
PEAK_SHARE = 0.5  # of the pathwise learner's segments are drawn where there is such a peak
WATT_KW = 1e-3  # less than this is float32's rounding, or no power to speak of
MONTH_APART_KW = 1e6  # above any peak


class MonthPeaks(NamedTuple):
    """For each step, the highest of its month's new peaks before it, and from it on, [S,T,P]."""

    before_kw: np.ndarray
    later_kw: np.ndarray


class Spans:
    """Some sites' training days, and the latest state at each of their steps. It is a `Source`."""

    def __init__(self, site: Site, spans: Episodes) -> None:
        assert spans.continuous is not None
        self.site = site
        self.spans = spans = replace(spans, continuous=replace(spans.continuous, demand=None))
        assert spans.continuous is not None
        start = Simulator(site, spans).start()
        steps = spans.slot.shape[1]
        self.level_kwh = start.level_kwh[:, None].repeat(steps, axis=1).astype(np.float32)
        self.level_kwh[..., : spans.ports] = 0  # until a step is played, its cars count as full
        self.new_peak_kw = start.peak_kw[:, None].repeat(steps, axis=1).astype(np.float32)
        self._peaks: MonthPeaks | None = None  # worked out when next needed

        # A site's units: the mean of its solar and its use, and its mean import price.
        cars_kw = spans.jobs.demand_kwh.sum(1) / (spans.steps * site.step_hours)
        use_kw = spans.continuous.fixed_load_kw.mean(1) + cars_kw
        self.unit_kw = (spans.continuous.solar_kw.mean(1) + use_kw) / 2 + WATT_KW
        self.unit_price = abs(spans.import_price).mean(1) + TINY

        # A fleet is all but empty once a day. Without a battery, segments are best ended then.
        self.ends_empty = site.many_jobs and not site.stationary
        cars = (spans.continuous.occupant >= 0).sum(-1)
        self._emptiest_slot = np.bincount(spans.slot.ravel(), cars.ravel()).argmin()
        self._month = spans.continuous.ends_month.cumsum(1) - spans.continuous.ends_month

    def to_play(self, data: RoundDataModule) -> Segments:
        """One step more than is stored: it only gives the last transition its next state."""
        rng = data.rng(data.round, Stream.EPISODES)
        return self.draw(data.episodes_due, data.most_steps + 1, rng)

    def to_differentiate(self, data: RoundDataModule) -> Segments:
        """This round's segments, a share of them around the months' peaks."""
        rng = data.rng(data.round, Stream.BATCHES)
        return self.draw(data.episodes_due, data.most_steps, rng, PEAK_SHARE)

    def to_revisit(self, data: RoundDataModule) -> Segments:
        """This round's segments, whose states go into the replay."""
        return self.draw(data.episodes_due, data.most_steps, data.rng(data.round, Stream.EPISODES))

    def can_revisit(self, data: RoundDataModule, rows: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Whether a segment from this step would end within its span."""
        return step + self._update_steps(data) < self.spans.steps[rows]

    def revisit(
        self,
        data: RoundDataModule,
        rows: np.ndarray,
        first: np.ndarray,
        state: State,
        rng: np.random.Generator,
    ) -> Segments:
        """They last `hparams.update_hours`."""
        return self._segments(rows, first, self._update_steps(data), state, rng)

    def _update_steps(self, data: RoundDataModule) -> int:
        return round(data.training.hparams.update_hours / self.site.step_hours)

    def draw(
        self, count: int, steps: int, rng: np.random.Generator, peak_share: float = 0.0
    ) -> Segments:
        """Random segments of so many steps. Playing them updates the states here.

        Few segments come near their month's peak, yet they bear its whole charge. `peak_share` of
        the draws go to those, and each then counts for that much less.
        """
        steps = min(
            steps, self.spans.steps.min() - 2
        )  # a first step, and one in view past the last
        firsts = np.arange(self.new_peak_kw.shape[1] - steps)
        possible = firsts < (self.spans.steps - steps - 1)[:, None]
        if self.ends_empty:
            possible &= self.spans.slot[:, steps:] == self._emptiest_slot
        chance = even = possible / possible.sum()
        if (near := possible & self._holds_a_high_peak(steps)).any():
            chance = (1 - peak_share) * even + peak_share * near / near.sum()
        at = np.unravel_index(rng.choice(chance.size, count, p=chance.ravel()), chance.shape)
        rows, first = at
        state = State(0, self.level_kwh[at], self.peaks.before_kw[at])
        drawn = self._segments(rows, first, steps, state, rng)
        return replace(
            drawn,
            unit_kw=drawn.unit_kw * chance[at] / even[at],
            on_step=partial(self._remember, rows, first),
        )

    def _holds_a_high_peak(self, steps: int) -> np.ndarray:
        """For the segment from each first step, [S,T−steps]."""
        high = self.new_peak_kw > NEAR_PEAK * np.maximum(*self.peaks) + WATT_KW
        so_far = high.any(-1).cumsum(1)
        return so_far[:, steps:] > so_far[:, :-steps]

    @property
    def peaks(self) -> MonthPeaks:
        """The running maxima of `new_peak_kw` within each month, forward and backward."""
        if self._peaks is None:
            # Months are set far apart, so that no maximum carries from one into the next.
            month_kw = self._month[..., None] * MONTH_APART_KW
            forward_kw = np.roll(self.new_peak_kw + month_kw, 1, axis=1)
            forward_kw[:, 0] = 0
            backward_kw = (self.new_peak_kw - month_kw)[:, ::-1]
            self._peaks = MonthPeaks(
                before_kw=(np.maximum.accumulate(forward_kw, 1) - month_kw).clip(min=0),
                later_kw=np.maximum.accumulate(backward_kw, 1)[:, ::-1] + month_kw,
            )
        return self._peaks

    def _segments(
        self,
        rows: np.ndarray,
        first: np.ndarray,
        steps: int,
        state: State,
        rng: np.random.Generator,
    ) -> Segments:
        end = np.minimum(first + steps, self.spans.slot.shape[1] - 1)
        luck = rng.lognormal(0, PEAK_SPREAD, (len(rows), 1))
        return Segments(
            self.site,
            segments(self.spans, rows, first, steps + 1),
            state,
            stop=int(steps),
            rows=rows,
            first=first,
            later_peak_kw=self.peaks.later_kw[rows, end] * luck,
            unit_price=self.unit_price[rows],
            unit_kw=self.unit_kw[rows],
            ends_empty=self.ends_empty,
        )

    def _remember(
        self, rows: np.ndarray, first: np.ndarray, observation: Observation, outcome: Outcome
    ) -> None:
        step = first + observation.step
        self.level_kwh[rows, step + 1] = as_numpy(outcome.state.level_kwh)
        if observation.peak_kw.shape[-1]:
            grid_kw = as_numpy(outcome.grid_kw)[:, None] * as_numpy(observation.demand_price > 0)
            is_new = grid_kw > as_numpy(observation.peak_kw) + WATT_KW
            self.new_peak_kw[rows, step] = grid_kw * is_new
            self._peaks = None

    def state_dict(self) -> list[torch.Tensor]:
        """The levels and peaks last met at each step, for a checkpoint."""
        remaining_kwh, stored_kwh = split_levels(self.level_kwh, self.spans.ports)
        tables = torch.tensor(remaining_kwh), torch.tensor(stored_kwh).squeeze(-1)
        return [*tables, torch.tensor(self.new_peak_kw)]

    def load_state_dict(self, saved: list[torch.Tensor]) -> None:
        """Take up a checkpoint's levels and peaks."""
        remaining_kwh, stored_kwh, self.new_peak_kw[:] = (table.numpy() for table in saved)
        self.level_kwh[:] = joined_levels(self.site, remaining_kwh, np.atleast_3d(stored_kwh))
        self._peaks = None
