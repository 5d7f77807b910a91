"""Where every learner gets its segments: from sessions, or from the spans of spans.py."""

import logging
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ptrl.learning.rounds import RoundDataModule, Stream
from ptrl.learning.segments import Segments
from ptrl.learning.spans import Spans
from ptrl.learning.task import Task
from ptrl.learning.training import groups_of
from ptrl.model.episodes import Episodes
from ptrl.model.segments import segments
from ptrl.model.simulator import State

log = logging.getLogger(__name__)

GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples, less their whole parts, lie the most evenly
# Sessions are drawn for a block of rounds at once, which is much cheaper.
PLAYED_BLOCK_ROUNDS = 64
SORTED_BLOCK_ROUNDS = 8
MOST_KEPT_SESSIONS = 4096


class Source(Protocol):
    """A round's segments, for each way of learning. `data` says which round it is."""

    def to_play(self, data: RoundDataModule) -> Episodes | Segments:
        """For a replay of transitions."""

    def to_differentiate(self, data: RoundDataModule) -> Segments:
        """For the pathwise gradient."""

    def to_revisit(self, data: RoundDataModule) -> Segments:
        """For a replay of states: their `rows` and steps stay valid in `revisit`."""

    def can_revisit(self, data: RoundDataModule, rows: np.ndarray, step: np.ndarray) -> Any:
        """Whether an update from each of these steps would have enough of its episode left."""

    def revisit(
        self,
        data: RoundDataModule,
        rows: np.ndarray,
        first: np.ndarray,
        state: State,
        rng: np.random.Generator,
    ) -> Segments:
        """The short segments of one update, from states that were stored at these steps."""

    def state_dict(self) -> list[Any]:
        """What it has learned from the steps played so far."""

    def load_state_dict(self, saved: list[Any]) -> None:
        """Take up what `state_dict` gave."""


def source_of(task: Task) -> Source:
    """The training days of the task's scenario."""
    if not task.site.continuous:
        return Sessions(task)
    parts = [Spans(group.site, group.episodes("train")) for group in groups_of(task.scenario)]
    return Mixed(parts) if parts[1:] else parts[0]


class Mixed:
    """Groups of sites that differ in equipment. A batch has one site, so a round has one group.

    Each gets rounds in proportion to its steps, spread evenly over the training.
    """

    def __init__(self, parts: Sequence[Spans]) -> None:
        self.parts = parts
        steps = np.array([part.spans.steps.sum() for part in parts])
        self._ends = steps.cumsum() / steps.sum()

    def turn(self, data: RoundDataModule) -> int:
        """The number of this round's group."""
        first = data.rng(0, Stream.SHUFFLE).random()
        return int(np.searchsorted(self._ends, (first + data.round * GOLDEN_RATIO) % 1))

    def _part(self, data: RoundDataModule) -> Spans:
        if data.round == 0 and data.rounds < len(self.parts):
            log.warning(
                f"The training sites have {len(self.parts)} kinds of equipment, and each of the "
                f"{data.rounds} rounds meets one. To meet them all, raise train.episodes."
            )
        return self.parts[self.turn(data)]

    def to_play(self, data: RoundDataModule) -> Segments:
        """Of this round's group, as are the next two."""
        return self._part(data).to_play(data)

    def to_differentiate(self, data: RoundDataModule) -> Segments:
        """As `Spans.to_differentiate`."""
        return self._part(data).to_differentiate(data)

    def to_revisit(self, data: RoundDataModule) -> Segments:
        """Their `rows` count within the group."""
        return self._part(data).to_revisit(data)

    def can_revisit(self, data: RoundDataModule, rows: np.ndarray, step: np.ndarray) -> np.ndarray:
        """For rows of this round's group."""
        return self.parts[self.turn(data)].can_revisit(data, rows, step)

    def revisit(
        self,
        data: RoundDataModule,
        rows: np.ndarray,
        first: np.ndarray,
        state: State,
        rng: np.random.Generator,
    ) -> Segments:
        """For rows of this round's group. An earlier round's go to their own of the `parts`."""
        return self.parts[self.turn(data)].revisit(data, rows, first, state, rng)

    def state_dict(self) -> list[Any]:
        """Each group's."""
        return [part.state_dict() for part in self.parts]

    def load_state_dict(self, saved: list[Any]) -> None:
        """Each group takes up its own."""
        for part, own in zip(self.parts, saved, strict=True):
            part.load_state_dict(own)


class Sessions:
    """Episodes that end for good. They are drawn at random, and played from their start."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._block_number: int | None = None
        self._block: Episodes
        self._groups: np.ndarray  # of the block's rows, one for each of its rounds
        self._kept: Episodes | None = None

    def played_block(self, data: RoundDataModule, number: int) -> Episodes:
        """The episodes that the rounds of this block play, in their order."""
        count = PLAYED_BLOCK_ROUNDS * data.episodes_per_round
        return self.task.scenario.sample(count, data.rng(number, Stream.EPISODES), data.most_steps)

    def to_play(self, data: RoundDataModule) -> Episodes:
        """This round's episodes, from a block that is drawn for several rounds."""
        number, place = divmod(data.round, PLAYED_BLOCK_ROUNDS)
        if number != self._block_number:
            self._block = self.played_block(data, number)
            self._block_number = number
        first = place * data.episodes_per_round
        episodes = self._block[first : first + data.episodes_due]
        return episodes[episodes.longest_first()]

    def to_differentiate(self, data: RoundDataModule) -> Segments:
        """Episodes of like length, since a batch costs as much as its longest."""
        number, place = divmod(data.round, SORTED_BLOCK_ROUNDS)
        if number != self._block_number:
            count = SORTED_BLOCK_ROUNDS * data.episodes_per_round
            rng = data.rng(number, Stream.BATCHES)
            self._block = self.task.scenario.sample(count, rng, data.most_steps)
            by_length = self._block.longest_first().reshape(SORTED_BLOCK_ROUNDS, -1)
            self._groups = rng.permutation(by_length)
            self._block_number = number
        episodes = self._block[self._groups[place, : data.episodes_due]]
        return Segments(
            self.task.site,
            episodes,
            unit_price=self.task.climatology.price,
            unit_kw=episodes.jobs.max_kw.max()[None],  # an array, to become a tensor
            unit_hours=self.task.site.step_hours,
        )

    def to_revisit(self, data: RoundDataModule) -> Segments:
        """One set of sessions is drawn for all of training, and they are played in turn."""
        kept = self._kept_sessions(data)
        rows = (data.episodes + np.arange(data.episodes_due)) % len(kept)
        rows = rows[kept[rows].longest_first()]
        return Segments(self.task.site, kept[rows], rows=rows, first=np.zeros_like(rows))

    def can_revisit(self, data: RoundDataModule, rows: np.ndarray, step: np.ndarray) -> bool:
        """Any step of a session can start a segment."""
        return True

    def revisit(
        self,
        data: RoundDataModule,
        rows: np.ndarray,
        first: np.ndarray,
        state: State,
        rng: np.random.Generator,
    ) -> Segments:
        """One step. The prices stay in view up to each deadline, as they are for a policy."""
        kept = self._kept_sessions(data)
        stated_steps = kept.jobs.stated_step[rows].max(-1) + 1
        in_view = (np.maximum(kept.steps[rows], stated_steps) - first).max() + 1
        episodes = segments(kept, rows, first, in_view)
        return Segments(
            self.task.site,
            episodes,
            state,
            stop=1,
            later_peak_kw=state.peak_kw,  # sessions have no demand charge, so it has no columns
            unit_price=np.full(len(rows), self.task.climatology.price),
            unit_kw=episodes.jobs.max_kw.max(-1),
        )

    def _kept_sessions(self, data: RoundDataModule) -> Episodes:
        if self._kept is None:
            count = min(data.training.episodes, MOST_KEPT_SESSIONS)
            rng = data.rng(0, Stream.EPISODES)
            self._kept = self.task.scenario.sample(count, rng, data.most_steps)
        return self._kept

    def state_dict(self) -> list[Any]:
        """Sessions start afresh, so there is nothing to keep."""
        return []

    def load_state_dict(self, saved: list[Any]) -> None:
        """The round's number is all that its draws depend on."""
