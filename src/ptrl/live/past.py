"""What a forecaster knows of a site's past, as a policy's file and the live memory keep it.

The last days' readings are kept as they are, for as long as the forecaster and the scenarios look
back. Older ones live on in the running means and in the forecaster's own state. They pass into
those a whole day at a time, which costs no more than a step.
"""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ptrl.forecasting.oracle import Oracle, causal
from ptrl.forecasting.prices import PRICE_DAYS
from ptrl.forecasting.protocol import Forecaster, RunningMean, State, last_state
from ptrl.forecasting.readings import CARS, LOAD_KW, POWERS, PRICES, last_steps, unread
from ptrl.forecasting.running_mean import OF_THE_LAST_HOURS, History
from ptrl.forecasting.scenarios import LENT_DAYS
from ptrl.live.issues import Issues
from ptrl.live.packing import DAMAGED, LARGEST, BadMemoryError, Parts, checked
from ptrl.live.plugins import describe_plugin, restore_plugin
from ptrl.model.arrays import map_arrays
from ptrl.tariffs.terms import Terms

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Known:
    """One site's past before some position."""

    history: History  # as the window begins,
    state: State  # and the forecaster's own state then
    window: np.ndarray  # [1,W,COLUMNS]

    @classmethod
    def of(cls, readings: np.ndarray, per_day: int, days: int, forecaster: Forecaster) -> "Known":
        """From all of a site's readings since position 0."""
        older = readings[:, : max(readings.shape[1] - days * per_day, 0)]
        history = History.empty(1, per_day)
        history.record(0, older)
        return cls(history, last_state(forecaster, {}, older), last_steps(readings, days * per_day))

    @classmethod
    def from_parts(cls, parts: Parts, like: "Known") -> "Known":
        """The inverse of `parts`, for the policy that saved `like`. Raises BadMemoryError."""
        shapes = {name: table.shape for name, table in vars(like.history).items()}
        history = History(**checked(parts.get("history"), shapes))
        state = parts.get("forecaster", {})
        window = parts.get("window", {}).get("columns", like.window[:, :0].T)
        arrays = all(isinstance(x, np.ndarray) for x in (window, *state.values()))
        if not arrays or not like._could_grow_to(window.T.shape) or (abs(window) > LARGEST).any():
            raise BadMemoryError(DAMAGED)
        return cls(history, state, window.T.astype(float))

    def _could_grow_to(self, shape: tuple[int, ...]) -> bool:
        """A window that is kept at all may hold part of a further day."""
        sites, steps, columns = self.window.shape
        more = range(self.steps_per_day if steps else 1)
        return len(shape) == 3 and shape[::2] == (sites, columns) and shape[1] - steps in more

    def parts(self) -> Parts:
        """For the live memory. The window is in single precision, by column, to pack small."""
        window = {"columns": self.window.T.astype(np.float32)} if self.window.size else {}
        parts = {"history": vars(self.history), "forecaster": dict(self.state), "window": window}
        return {name: part for name, part in parts.items() if part}

    @cached_property
    def fingerprint(self) -> bytes:
        """All of it, as exactly as the live memory holds it."""
        tables = *vars(self.history).values(), *self.state.values(), self.window.astype(np.float32)
        return b"".join(table.tobytes() for table in tables)

    @property
    def steps_per_day(self) -> int:
        return int(self.history.days.shape[1])

    @property
    def has_a_whole_day(self) -> bool:
        """Whether every time of day has been read, in the window or before it."""
        if self.history.days.all():
            return True
        read = np.flatnonzero(np.isfinite(self.window[0, :, POWERS]).all(-1))
        return len(np.unique(read % self.steps_per_day)) == self.steps_per_day

    def after(self, readings: np.ndarray, position: int, forecaster: Forecaster) -> "Known":
        """Once these readings, from this position on, are known too."""
        per_day = self.steps_per_day
        steps, leaving = self.window.shape[1], readings.shape[1]
        if steps:
            readings = readings.astype(np.float32)  # as the live memory will hold them
            leaving = (steps % per_day + leaving) // per_day * per_day
        joined = np.concatenate([self.window, readings], axis=1)
        if not leaving:
            return Known(self.history, self.state, joined)
        older = joined[:, :leaving]
        history = map_arrays(self.history, np.copy)
        history.record(position - steps, older)
        return Known(history, last_state(forecaster, self.state, older), joined[:, leaving:])

    def means(self, position: int) -> History:
        """The running means at this position, the window's readings included."""
        history = map_arrays(self.history, np.copy)
        history.record(position - self.window.shape[1], self.window)
        return history

    def gone_stale(self, shift: int) -> "Known":
        """After a long gap, in which the clocks have gone back by so many steps.

        People follow the clock into summer time, and the sun does not.
        """
        stale = Known(map_arrays(self.history, np.copy), self.state, self.window.copy())
        history = stale.history
        history.recent_kw[:, OF_THE_LAST_HOURS] = 0
        by_habit = history.daily_kw[..., LOAD_KW], history.weekly, history.weeks
        for table in (*by_habit, stale.window[..., LOAD_KW], stale.window[..., CARS]):
            table[:] = np.roll(table, shift, axis=1)
        return stale


@dataclass(frozen=True)
class Past:
    """What a site's forecaster knew as its test began, and as its data ended."""

    origin_s: int  # the time of position 0, in seconds since 1970
    known: dict[int, Known]  # by position, rising
    forecaster: Forecaster
    real_time: bool = False  # whether prices are known only as their step begins
    keeps_prices: bool = False  # whether any are unknown, and so in the window

    @classmethod
    def to_save(cls, site: dict[str, Any], per_day: int, terms: Terms, lends: bool) -> "Past":
        """From `Timeline.past`. With `lends`, it is for a policy that may ask for scenarios."""
        if isinstance(oracle := site["forecaster"], Oracle):
            log.warning(
                f"No live site has {oracle.label}, so policy/ forecasts by forecaster.otherwise."
            )
        forecaster = causal(oracle)
        days = max(forecaster.past_days, PRICE_DAYS * terms.real_time) + LENT_DAYS * lends
        keeps_prices = bool(days) and terms.hides_prices
        known = {}
        for position, readings in site["readings"].items():
            readings = readings.copy()
            if not keeps_prices:
                readings[..., PRICES] = np.nan
            known[position] = Known.of(readings, per_day, days, forecaster)
        return cls(site["origin_s"], known, forecaster, terms.real_time, keeps_prices)

    def to_json(self) -> dict[str, Any]:
        """As a policy's file stores it. Raises NoSavedFormError for a forecaster that has none."""
        known = {str(position): one for position, one in self.known.items()}
        own = self.forecaster != RunningMean()
        return {
            "origin_s": self.origin_s,
            "histories": {position: vars(one.history) for position, one in known.items()},
            "states": {position: dict(one.state) for position, one in known.items()},
            "windows": {position: one.window for position, one in known.items()},
            "forecaster": describe_plugin(self.forecaster) if own else None,
            "real_time": self.real_time,
            "keeps_prices": self.keeps_prices,
        }

    @classmethod
    def from_json(cls, past: dict[str, Any]) -> "Past":
        """The inverse of `to_json`. One that keeps only running means may lack the rest."""
        known = {}
        for position, history in past["histories"].items():
            state = past.get("states", {}).get(position, {})
            window = past.get("windows", {}).get(position, unread(1, 0))
            known[int(position)] = Known(History(**history), state, window)
        forecaster = restore_plugin(past["forecaster"]) if past.get("forecaster") else RunningMean()
        flags = (past.get(name, False) for name in ("real_time", "keeps_prices"))
        return cls(past["origin_s"], known, forecaster, *flags)

    @cached_property
    def issues(self) -> Issues:
        """The forecasts that have been made from it, and may serve again."""
        return Issues()

    @cached_property
    def _means(self) -> dict[int, History]:
        return {position: one.means(position) for position, one in self.known.items()}

    @property
    def highest_means_kw(self) -> np.ndarray:
        """The highest that the mean solar and load have been, by the step of the day, [D,2]."""
        return np.max([history.daily_kw[0] for history in self._means.values()], axis=0)

    def latest_for(self, position: int) -> int:
        """The last past that is not from the future; or else the first that knows anything."""
        earlier = [saved for saved in self.known if saved <= position]
        informed = [saved for saved, history in self._means.items() if history.days.any()]
        return max(earlier) if earlier else min(informed or self.known)
