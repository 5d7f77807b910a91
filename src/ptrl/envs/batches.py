"""Episodes under way, a step at a time. The simulator has one clock for a whole batch.

So rows either start and end together, or each is shown to it as an episode that begins now.
"""

from dataclasses import replace
from operator import methodcaller

import numpy as np

from ptrl.envs.packed import PackedEpisodes
from ptrl.model import simulator
from ptrl.model.arrays import map_arrays
from ptrl.model.segments import segments
from ptrl.model.simulator import Outcome, State
from ptrl.model.site import Site
from ptrl.model.types import Action, Episodes
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.scenario import Scenario

STEPS_IN_VIEW = 96  # of a continuous span: a thousand whole years would not fit into memory
DRAWN_PER_ROW, FEWEST_DRAWN = 4, 256  # a draw has a fixed cost, so each is for many steps


class SyncBatch:
    """Episodes of one length: one session, a fleet's days, or stretches of a continuous span.

    After a deadline, `observation` stays that of the last step.
    """

    def __init__(self, site: Site, episodes: Episodes) -> None:
        self.site, self.episodes, self.steps_left = site, episodes, int(episodes.steps[0])
        self._move_to(simulator.initial_state(site, episodes))

    @staticmethod
    def draw(
        scenario: Scenario | ContinuousScenario,
        count: int,
        rng: np.random.Generator,
        most_steps: int | None,
        looks_ahead: bool = True,
    ) -> "SyncBatch":
        if isinstance(scenario, Scenario):
            return SyncBatch(scenario.site, scenario.sample(count, rng, most_steps))
        spans = scenario.episodes("train")
        if not looks_ahead and (span := spans.continuous):
            spans = replace(
                spans, continuous=replace(span, forecasts=span.forecasts.of_the_present())
            )
        steps = int(spans.steps.min()) - 1  # a time-out shows the step after it
        steps = min(most_steps or steps, steps)
        rows = rng.integers(len(spans), size=count)
        return SegmentBatch(
            scenario.site, spans, rows, rng.integers(spans.steps[rows] - steps), steps
        )

    @property
    def ended(self) -> np.ndarray:
        return np.full(len(self.episodes), self.steps_left == 0)

    def step(self, action: Action) -> Outcome:
        outcome = simulator.step(self.episodes, self._state, self.observation, action)
        self.steps_left -= 1
        if self.steps_left or self.site.continuous:
            self._move_to(outcome.state)
        return outcome

    def _move_to(self, state: State) -> None:
        self._state, self.observation = state, simulator.observe(self.site, self.episodes, state)


class SegmentBatch(SyncBatch):
    """So many steps of these rows of the spans, each from its own first step.

    A car that is already there has the share of its demand that an even pace would have left.
    """

    def __init__(
        self, site: Site, spans: Episodes, rows: np.ndarray, first: np.ndarray, steps: int
    ) -> None:
        self.site, self.spans, self.rows, self.first = site, spans, rows, first
        self.episodes, self.steps_left = segments(spans, rows, first, STEPS_IN_VIEW), steps
        state, cars = simulator.initial_state(site, self.episodes), self.episodes.at_ports(0)
        share = (cars.last_step + 1) / (cars.last_step - cars.first_step + 1).clip(min=1)
        self._move_to(replace(state, remaining_kwh=state.remaining_kwh * share.clip(0, 1)))

    def _move_to(self, state: State) -> None:
        if state.step == STEPS_IN_VIEW:
            self.first, state = self.first + STEPS_IN_VIEW, replace(state, step=0)
            self.episodes = segments(self.spans, self.rows, self.first, STEPS_IN_VIEW)
        super()._move_to(state)


class AutoResetBatch:
    """One car's sessions, which differ in length. A row that has ended waits to be restarted."""

    def __init__(
        self, scenario: Scenario, count: int, rng: np.random.Generator, most_steps: int | None
    ) -> None:
        self.site, self._scenario, self._rng, self._most = scenario.site, scenario, rng, most_steps
        self._view = scenario.sample(1, rng, 1)  # its fields are replaced at each step
        self.rows, self._step = np.zeros((2, count), dtype=int)  # on the tape, and in the episode
        self._state = State(0, np.zeros((count, 1)), np.zeros(count))
        self._draw([])
        self._restart(np.full(count, True))
        self._observe()

    def step(self, action: Action) -> Outcome:
        """The rows that had ended pass over their action, and begin new episodes."""
        outcome = simulator.step(self._view, self._state, self.observation, action)
        self._step, self._state = self._step + 1, replace(outcome.state, step=0)
        if self.ended.any():
            self._restart(self.ended)
        self._observe()
        return outcome

    def _draw(self, running: list[PackedEpisodes]) -> None:
        scenario, count = self._scenario, max(DRAWN_PER_ROW * len(self.rows), FEWEST_DRAWN)
        drawn = scenario.pools["train"].draw_by_length(
            count, self._rng, scenario.sampler, self._most
        )
        self.packed = PackedEpisodes.joined([*running, *map(PackedEpisodes.of, drawn)])
        self.rows = np.arange(len(self.rows))
        self._unplayed = len(self.packed.steps) - 1 - self._rng.permutation(count)

    def _restart(self, ended: np.ndarray) -> None:
        if (count := ended.sum()) > len(self._unplayed):
            self._draw([self.packed[self.rows]])
        self.rows[ended], self._unplayed = self._unplayed[:count], self._unplayed[count:]
        self._step[ended] = 0
        demand_kwh, battery = self.packed.jobs.demand_kwh[self.rows], self.site.battery
        self._state = State(
            0,
            np.where(ended[:, None], demand_kwh, self._state.remaining_kwh),
            np.where(ended, battery.initial_kwh if battery else 0, self._state.stored_kwh),
        )

    def _observe(self) -> None:
        """Only this step's prices are in view, and the later ones as periods, as features need."""
        packed, rows = self.packed, self.rows
        steps = packed.steps[rows]
        self.ended, now = self._step == steps, np.minimum(self._step, steps - 1)[:, None]
        of_rows = methodcaller("take", rows, axis=0)
        jobs, periods = map_arrays(packed.jobs, of_rows), map_arrays(packed.periods, of_rows)
        for table in (jobs.last_step, jobs.stated_step, periods.start, periods.end):
            table -= now
        at = packed.first[rows, None] + now
        series = {name: values.take(at) for name, values in packed.series.items()}
        vars(self._view).update(series, steps=steps - now[:, 0], jobs=jobs, periods=periods)
        self.observation = simulator.observe(self.site, self._view, self._state)
