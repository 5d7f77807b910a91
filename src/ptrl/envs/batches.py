"""Episodes under way, a step at a time. The simulator has one clock for a whole batch.

So rows either start and end together, or each is shown to it as an episode that begins now.
"""

from dataclasses import replace
from operator import methodcaller

import numpy as np

from ptrl.envs.packed import PackedEpisodes
from ptrl.model.arrays import appended, map_arrays, with_fields
from ptrl.model.episodes import Episodes
from ptrl.model.peaks import Tally
from ptrl.model.policy import Action
from ptrl.model.segments import segments
from ptrl.model.simulator import Outcome, Simulator, State
from ptrl.model.site import Site
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.earlier_peaks import month_long_starts, with_earlier_peaks
from ptrl.scenario.portfolio import Portfolio
from ptrl.scenario.protocol import AnyScenario
from ptrl.scenario.site_groups import drawn_group

STEPS_IN_VIEW = 96  # of a continuous span: a thousand whole years would not fit into memory
# A draw has a fixed cost, so each is for many steps.
DRAWN_PER_ROW = 4
FEWEST_DRAWN = 256


class SyncBatch:
    """Episodes of one length: one session, a fleet's days, or segments of a continuous span.

    After a deadline, `observation` stays that of the last step.
    """

    def __init__(self, site: Site, episodes: Episodes) -> None:
        self.steps_left = int(episodes.steps[0])
        self.simulator = Simulator(site, episodes)
        self._move_to(self.simulator.start())

    @staticmethod
    def draw(
        scenario: AnyScenario,
        count: int,
        rng: np.random.Generator,
        most_steps: int | None,
        looks_ahead: bool = True,
    ) -> "SyncBatch":
        """Training episodes, or segments of a span. Only `looks_ahead` makes forecasts."""
        if scenario.resets:
            return SyncBatch(scenario.site, scenario.sample(count, rng, most_steps))
        if isinstance(scenario, Portfolio):  # a batch has one site's equipment
            scenario = drawn_group(scenario.groups(), rng)
        assert isinstance(scenario, ContinuousScenario)
        spans = scenario.episodes("train")
        if not looks_ahead and (span := spans.continuous):
            spans = replace(
                spans, continuous=replace(span, forecasts=span.forecasts.of_the_present())
            )
        steps = int(spans.steps.min()) - 1  # a time-out shows the step after it
        steps = min(most_steps or steps, steps)
        rows = rng.integers(len(spans), size=count)
        first = rng.integers(spans.steps[rows] - steps)
        if len(starts := month_long_starts(scenario.site, spans, steps)):
            rows, first = rng.choice(starts, count).T
        return SegmentBatch(scenario.site, spans, rows, first, steps, scenario.earlier_peaks)

    @property
    def ended(self) -> np.ndarray:
        return np.full(len(self.observation.episode), self.steps_left == 0)

    def step(self, action: Action) -> Outcome:
        """Carry out the action, and move on to the next observation."""
        outcome = self.simulator.step(self.observation, action)
        self.steps_left -= 1
        if self.steps_left:
            self._move_to(outcome.state)
        return outcome

    def _move_to(self, state: State) -> None:
        self.observation = self.simulator.observe(state)


class SegmentBatch(SyncBatch):
    """So many steps of these rows of the spans, each from its own first step.

    A car that is already there has the share of its demand that an even pace would have left.
    """

    def __init__(
        self,
        site: Site,
        spans: Episodes,
        rows: np.ndarray,
        first: np.ndarray,
        steps: int,
        earlier_peaks: Tally | None,
    ) -> None:
        self.steps_left = steps
        self._spans = spans
        self._rows = rows
        self._look_from(site, first)
        opening = with_earlier_peaks(self.simulator.episodes, earlier_peaks, rows, first)
        state = Simulator(site, opening).start()
        jobs = self.simulator.episodes.at_ports(0)
        share = (jobs.last_step + 1) / (jobs.last_step - jobs.first_step + 1).clip(min=1)
        shares = appended(share.clip(0, 1), np.ones(len(site.stationary)))
        self._move_to(replace(state, level_kwh=state.level_kwh * shares))

    def step(self, action: Action) -> Outcome:
        """The last step is a time-out, so the state after it is shown too."""
        outcome = super().step(action)
        if not self.steps_left:
            self._move_to(outcome.state)
        return outcome

    def _move_to(self, state: State) -> None:
        if state.step == STEPS_IN_VIEW:
            self._look_from(self.simulator.site, self._first + STEPS_IN_VIEW)
            state = replace(state, step=0)
        super()._move_to(state)

    def _look_from(self, site: Site, first: np.ndarray) -> None:
        self._first = first
        self.simulator = Simulator(site, segments(self._spans, self._rows, first, STEPS_IN_VIEW))


class AutoResetBatch:
    """One car's sessions, which differ in length. A row that has ended waits to be restarted."""

    def __init__(
        self, scenario: AnyScenario, count: int, rng: np.random.Generator, most_steps: int | None
    ) -> None:
        self._scenario = scenario
        self._rng = rng
        self._most = most_steps
        self._template = scenario.sample(1, rng, 1)  # its fields are replaced at each step
        self.rows = np.zeros(count, dtype=int)  # of `packed`
        self._step = np.zeros(count, dtype=int)  # of each row's own episode
        self._start = Simulator(scenario.site, self._template).start()
        self._level_kwh = self._start.level_kwh.repeat(count, axis=0)
        self._draw([])
        self._restart(np.full(count, True))
        self._observe()

    def step(self, action: Action) -> Outcome:
        """The rows that had ended pass over their action, and begin new episodes."""
        outcome = self._simulator.step(self.observation, action)
        self._step = self._step + 1
        self._level_kwh = outcome.state.level_kwh
        if self.ended.any():
            self._restart(self.ended)
        self._observe()
        return outcome

    def _draw(self, running: list[PackedEpisodes]) -> None:
        scenario = self._scenario
        count = max(DRAWN_PER_ROW * len(self.rows), FEWEST_DRAWN)
        drawn = scenario.sample_by_length(count, self._rng, self._most)
        self.packed = PackedEpisodes.joined([*running, *map(PackedEpisodes.of, drawn)])
        self.rows = np.arange(len(self.rows))
        self._unplayed = len(self.packed.steps) - 1 - self._rng.permutation(count)

    def _restart(self, ended: np.ndarray) -> None:
        if (count := ended.sum()) > len(self._unplayed):
            self._draw([self.packed[self.rows]])
        self.rows[ended] = self._unplayed[:count]
        self._unplayed = self._unplayed[count:]
        self._step[ended] = 0
        # That sets the batteries. The car's level is set as it arrives.
        self._level_kwh = np.where(ended[:, None], self._start.level_kwh, self._level_kwh)

    def _observe(self) -> None:
        """Only this step's prices are in view, and the later ones as periods, as features need."""
        packed, rows = self.packed, self.rows
        steps = packed.steps[rows]
        self.ended = self._step == steps
        now = np.minimum(self._step, steps - 1)[:, None]
        of_rows = methodcaller("take", rows, axis=0)
        jobs = map_arrays(packed.jobs, of_rows)
        periods = map_arrays(packed.periods, of_rows)
        for table in (
            jobs.first_step,
            jobs.last_step,
            jobs.stated_step,
            periods.start,
            periods.end,
        ):
            table -= now
        at = packed.first[rows, None] + now
        series = {name: values.take(at) for name, values in packed.series.items()}
        episodes = with_fields(
            self._template, **series, steps=steps - now[:, 0], jobs=jobs, periods=periods
        )
        self._simulator = Simulator(self._scenario.site, episodes)
        no_peaks = self._level_kwh[:, :0]
        self.observation = self._simulator.observe(State(0, self._level_kwh, no_peaks))
