"""What a forecaster knows of one site's past, and how the live memory holds it.

The last days' readings are kept as they are, for as long as the forecaster and the scenarios look
back. Older ones live on in the running means and in the forecaster's own state. They pass into
those a whole day at a time, so most of the past need be packed and averaged only once a day.

Shapes: W steps of whole days, and fewer than a day's L that follow them.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ptrl.forecasting.protocol import Forecaster, State, last_state
from ptrl.forecasting.readings import CARS, COLUMNS, LOAD_KW, POWERS, last_steps, unread
from ptrl.forecasting.running_mean import OF_THE_LAST_HOURS, History, RunningMeans
from ptrl.live.packing import DAMAGED, DAYS, LARGEST, BadMemoryError, Part, Parts, checked, text_of
from ptrl.model.arrays import map_arrays


@dataclass(frozen=True)
class Days:
    """The past up to the end of the last whole day that is kept."""

    history: History  # as these days begin,
    state: State  # and the forecaster's own state then
    readings: np.ndarray  # [1,W,COLUMNS]
    _recorded: dict[int, tuple[History, RunningMeans]] = field(default_factory=dict, repr=False)

    @classmethod
    def from_parts(cls, parts: Parts, like: "Days") -> "Days":
        """From what `text` holds, for the policy that saved `like`. Raises BadMemoryError."""
        shapes = {name: table.shape for name, table in vars(like.history).items()}
        history = History(**checked(parts.get("history"), shapes))
        state = parts.get("forecaster", {})
        readings = _readings_of(parts.get("window"))
        are_arrays = all(isinstance(table, np.ndarray) for table in state.values())
        if not are_arrays or readings.shape != like.readings.shape:
            raise BadMemoryError(DAMAGED)
        return cls(history, state, readings)

    @cached_property
    def text(self) -> str:
        """As the live memory holds them."""
        parts = {
            "history": vars(self.history),
            "forecaster": dict(self.state),
            "window": _part_of(self.readings),
        }
        return text_of({name: part for name, part in parts.items() if part})

    def recorded(self, first: int) -> tuple[History, RunningMeans]:
        """A history that has read them from this position on, and what it knew at each step."""
        if (found := self._recorded.get(first)) is None:
            history = map_arrays(self.history, np.copy)
            self._recorded.clear()
            self._recorded[first] = found = history, history.record(first, self.readings)
        history, means = found
        return map_arrays(history, np.copy), means


@dataclass(frozen=True)
class Known:
    """One site's past before some position."""

    days: Days
    since: np.ndarray = field(default_factory=lambda: unread(1, 0))  # [1,L,COLUMNS]

    @classmethod
    def of(cls, readings: np.ndarray, per_day: int, days: int, forecaster: Forecaster) -> "Known":
        """From all of a site's readings since position 0."""
        older = readings[:, : max(readings.shape[1] - days * per_day, 0)]
        history = History.empty(1, per_day)
        history.record(0, older)
        state = last_state(forecaster, {}, older)
        return cls(Days(history, state, last_steps(readings, days * per_day)))

    @classmethod
    def from_parts(cls, parts: Parts, days: Days) -> "Known":
        """The inverse of `parts`, whose days have been read. Raises BadMemoryError."""
        known = cls(days, _readings_of(parts.get("since")))
        if known.since.shape[1] >= (known.steps_per_day if days.readings.size else 1):
            raise BadMemoryError(DAMAGED)
        return known

    def parts(self) -> Parts:
        """For the live memory."""
        return {DAYS: {"text": self.days.text}, "since": _part_of(self.since)}

    @cached_property
    def window(self) -> np.ndarray:
        """All the readings that are kept, [1,W+L,COLUMNS]."""
        return np.concatenate([self.days.readings, self.since], axis=1)

    @property
    def fingerprint(self) -> tuple[str, bytes]:
        """All of it, as exactly as the live memory holds it."""
        return self.days.text, self.since.tobytes()

    @property
    def steps_per_day(self) -> int:
        return int(self.days.history.days.shape[1])

    @property
    def has_a_whole_day(self) -> bool:
        """Whether every time of day has been read, in the window or before it."""
        if self.days.history.days.all():
            return True
        read = np.flatnonzero(np.isfinite(self.window[0, :, POWERS]).all(-1))
        return len(np.unique(read % self.steps_per_day)) == self.steps_per_day

    def after(self, readings: np.ndarray, position: int, forecaster: Forecaster) -> "Known":
        """Once these readings, from this position on, are known too."""
        days = self.days
        leaving = readings.shape[1]
        if kept := days.readings.shape[1]:
            readings = readings.astype(np.float32)  # as the live memory will hold them
            leaving = (self.since.shape[1] + leaving) // self.steps_per_day * self.steps_per_day
        if not leaving:
            return Known(days, np.concatenate([self.since, readings], axis=1))
        joined = np.concatenate([self.window, readings], axis=1)
        older, window = joined[:, :leaving], joined[:, leaving:]
        history = map_arrays(days.history, np.copy)
        history.record(position - self.window.shape[1], older)
        state = last_state(forecaster, days.state, older)
        return Known(Days(history, state, window[:, :kept]), window[:, kept:])

    def means(self, position: int) -> History:
        """The running means at this position, the window's readings included."""
        history, _ = self.days.recorded(position - self.window.shape[1])
        history.record(position - self.since.shape[1], self.since)
        return history

    def means_by_step(self, position: int, reading: np.ndarray) -> RunningMeans:
        """Over the window, and then over this reading [1,1,COLUMNS] at this position."""
        latest = np.concatenate([self.since, reading], axis=1)
        if not (kept := self.days.readings.shape[1]):
            return map_arrays(self.days.history, np.copy).record(position, latest)
        history, earlier = self.days.recorded(position - self.window.shape[1])
        later = history.record(position - self.since.shape[1], latest)
        return RunningMeans(
            np.concatenate([earlier.before[:, :kept], later.before], axis=1),
            np.concatenate([earlier.recent_kw, later.recent_kw], axis=1),
        )

    def gone_stale(self, shift: int) -> "Known":
        """After a long gap, in which the clocks have gone back by so many steps.

        People follow the clock into summer time, and the sun does not.
        """
        history = map_arrays(self.days.history, np.copy)
        history.recent_kw[:, OF_THE_LAST_HOURS] = 0
        window = self.window.copy()
        by_habit = history.daily_kw[..., LOAD_KW], history.weekly, history.weeks
        for table in (*by_habit, window[..., LOAD_KW], window[..., CARS]):
            table[:] = np.roll(table, shift, axis=1)
        kept = self.days.readings.shape[1]
        return Known(Days(history, self.days.state, window[:, :kept]), window[:, kept:])


def _part_of(readings: np.ndarray) -> Part:
    """In single precision, and by column, to pack small."""
    return {"columns": readings.T.astype(np.float32)} if readings.size else {}


def _readings_of(part: Part | None) -> np.ndarray:
    if not part:
        return unread(1, 0)
    columns = part.get("columns")
    if not isinstance(columns, np.ndarray) or columns.ndim != 3:
        raise BadMemoryError(DAMAGED)
    if columns.shape[::2] != (COLUMNS, 1) or (abs(columns) > LARGEST).any():
        raise BadMemoryError(DAMAGED)
    return columns.T.astype(float)
