"""The backtest's forecaster at a live site: its past as saved, as remembered, and as it grows.

This is the only live code that knows the forecaster. A step's readings are averaged over the
questions asked in it, and enter the history once it is over. So the history is the backtest's,
however often the policy is asked. A *position* is a number of steps since `Past.origin_s`.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ptrl.forecasting.calendar import Calendar
from ptrl.forecasting.forecasts import RecordForecasts
from ptrl.forecasting.protocol import Forecaster
from ptrl.forecasting.readings import LOAD_KW, last_steps, unread
from ptrl.forecasting.running_mean import OF_THE_LAST_HOURS, History
from ptrl.live.forecasts import Flows, LiveForecasts
from ptrl.live.packing import Part, Parts, checked
from ptrl.live.plugins import restore_plugin
from ptrl.model.arrays import map_arrays

if TYPE_CHECKING:
    from ptrl.live.price_calendar import Clock

STALE_DAYS = 7  # after so long a gap, the recent errors say nothing


@dataclass(frozen=True)
class Past:
    """What a site's forecasts knew as its test began, and as its data ended."""

    origin_s: int  # the time of position 0, in seconds since 1970
    histories: dict[int, History]  # by position, rising
    forecaster: Forecaster | None
    earlier: dict[int, np.ndarray]  # by the same positions: the readings that a forecaster wants

    @classmethod
    def from_json(cls, past: dict[str, Any]) -> "Past":
        """As a policy file stores it."""
        histories = {int(position): History(**x) for position, x in past["histories"].items()}
        forecaster = restore_plugin(past["forecaster"]) if "forecaster" in past else None
        earlier = {x: past["earlier"][str(x)] if forecaster else unread(1, 0) for x in histories}
        return cls(past["origin_s"], histories, forecaster, earlier)

    @property
    def largest_kw(self) -> float:
        """The highest mean of solar or load at any time of day."""
        return float(max(history.daily_kw.max() for history in self.histories.values()))

    def latest_for(self, position: int) -> int:
        """The last history that is not from the future; or else the first that knows anything."""
        earlier = [saved for saved in self.histories if saved <= position]
        informed = [saved for saved, history in self.histories.items() if history.days.any()]
        return max(earlier) if earlier else min(informed or self.histories)


@dataclass
class StepReadings:
    """What has been read in one step so far."""

    count: float = 0.0  # of the readings behind the two means
    solar_kw: float = 0.0
    load_kw: float = 0.0
    arrivals: float = 0.0
    arriving_kwh: float = 0.0
    arriving_kwh_hours: float = 0.0

    def add_powers(self, solar_kw: float, load_kw: float) -> None:
        """Take a pair of readings into the means, unless either is unavailable."""
        if math.isfinite(solar_kw + load_kw):
            self.count += 1
            self.solar_kw += (solar_kw - self.solar_kw) / self.count
            self.load_kw += (load_kw - self.load_kw) / self.count

    def add_arrival(self, demand_kwh: float, stay_hours: float) -> None:
        """Count a car that came in this step."""
        self.arrivals += 1
        self.arriving_kwh += demand_kwh
        self.arriving_kwh_hours += demand_kwh * stay_hours

    def table(self) -> np.ndarray:
        """As `History.record` takes them: one site, one step, and NaN for what was never read."""
        powers_kw = (self.solar_kw, self.load_kw) if self.count else (math.nan, math.nan)
        return np.array([[[*powers_kw, self.arrivals, self.arriving_kwh, self.arriving_kwh_hours]]])


STEP_NAMES = ("position", *(field.name for field in fields(StepReadings)))


@dataclass
class ForecastMemory:
    """What the forecaster knows at one step."""

    history: History  # of the steps before
    earlier: np.ndarray  # the last of their readings, as many as the forecaster wants
    position: int
    readings: StepReadings
    forecaster: Forecaster | None

    @classmethod
    def saved(cls, past: Past, clock: "Clock", time_s: float) -> "ForecastMemory":
        """From the policy's folder alone, at this time."""
        position = past.latest_for(_position_at(past, clock, time_s))
        history = map_arrays(past.histories[position], np.copy)
        memory = cls(history, past.earlier[position], position, StepReadings(), past.forecaster)
        return memory._moved_on(past, clock, time_s)

    @classmethod
    def from_parts(cls, parts: Parts, past: Past) -> "ForecastMemory":
        """The inverse of `parts`. Raises BadMemoryError."""
        tables = vars(next(iter(past.histories.values())))
        history = checked(parts.get("history"), {name: x.shape for name, x in tables.items()})
        step: Part = dict(checked(parts.get("step"), dict.fromkeys(STEP_NAMES, ())))
        earlier = next(iter(past.earlier.values()))
        if past.forecaster:
            own = checked(parts.get("earlier"), {"readings": earlier.shape, "read": earlier.shape})
            earlier = np.where(own["read"], own["readings"], np.nan)
        position = int(step.pop("position"))
        return cls(History(**history), earlier, position, StepReadings(**step), past.forecaster)

    def parts(self) -> Parts:
        """As the live memory stores it."""
        step = {"position": self.position, **vars(self.readings)}
        parts = {"history": vars(self.history), "step": step}
        if self.forecaster:  # a part with NaN counts as damaged
            read = np.isfinite(self.earlier)
            parts["earlier"] = {"readings": np.where(read, self.earlier, 0), "read": 1.0 * read}
        return parts

    def at(
        self, past: Past, clock: "Clock", time_s: float, warnings: list[str]
    ) -> "ForecastMemory":
        """The last answer's memory at this time. A step that is over enters the history."""
        days = (_position_at(past, clock, time_s) - self.position) / self._steps_per_day
        if not days:
            return self
        if days < 0:
            warnings.append("memory is from a later time. Check the clock.")
        elif days > 1:
            warnings.append(f"memory is {days:.1f} days old. Send back each answer's.")
        self.history.record(self.position, self.readings.table())
        earlier = self._followed_by(self.readings.table())
        after = replace(self, earlier=earlier, position=self.position + 1)
        return after._moved_on(past, clock, time_s)

    def _followed_by(self, readings: np.ndarray) -> np.ndarray:
        return last_steps(np.concatenate([self.earlier, readings], axis=1), self.earlier.shape[1])

    def _moved_on(self, past: Past, clock: "Clock", time_s: float) -> "ForecastMemory":
        history = self.history
        position = _position_at(past, clock, time_s)
        if abs(position - self.position) > STALE_DAYS * self._steps_per_day:
            history.recent_kw[:, OF_THE_LAST_HOURS] = 0
            # People follow the clock into summer time, and the sun does not.
            then_s = past.origin_s + self.position * clock.step_s
            shift = round((clock.utc_offset_s(then_s) - clock.utc_offset_s(time_s)) / clock.step_s)
            for table in (history.daily_kw[..., LOAD_KW], history.weekly, history.weeks):
                table[:] = np.roll(table, shift, axis=1)
        kept = self.earlier.shape[1]
        missed = position - self.position
        earlier = self._followed_by(unread(1, missed if 0 <= missed < kept else kept))
        return ForecastMemory(history, earlier, position, StepReadings(), self.forecaster)

    @property
    def _steps_per_day(self) -> int:
        return int(self.history.days.shape[1])

    @property
    def knows_a_whole_day(self) -> bool:
        return bool(self.history.days.all())

    def expected_kw(self) -> tuple[float, float]:
        """The best guess at the present solar and load: this step's mean, or that of past days."""
        if self.readings.count:
            return self.readings.solar_kw, self.readings.load_kw
        solar_kw, load_kw = self.history.daily_kw[0, self.position % self._steps_per_day]
        return solar_kw, load_kw

    def flows(self, solar_kw: float, load_kw: float, known: LiveForecasts) -> Flows:
        """The forecast, given these readings, for as long as the `known` prices.

        Past the forecaster's horizon, its last day repeats.
        """
        steps = np.arange(len(known.slot))
        horizon = known.horizon
        rows = np.arange(horizon + 1)[None].clip(max=len(steps) - 1)
        first = np.zeros(1, dtype=int)  # of the sites, and of the positions
        calendar = Calendar(
            prices=np.column_stack([known.import_price, known.export_price])[rows],
            published=first[None] + horizon,
            slot=known.slot[rows],
            demand_price=known.demand_price[rows],
            month_steps_left=first[None],
        )
        readings = StepReadings(count=1, solar_kw=solar_kw, load_kw=load_kw).table()
        history = map_arrays(self.history, np.copy)  # the step is not over, so it is not kept
        ahead = RecordForecasts(
            calendar,
            readings,
            history,
            self.position,
            forecaster=self.forecaster,
            earlier=self.earlier,
        ).at(first, first)
        per_day = self._steps_per_day
        source = np.where(steps < horizon, steps, horizon - per_day + steps % per_day)
        return Flows(
            solar_kw=ahead.solar_kw[0][source],
            fixed_load_kw=ahead.fixed_load_kw[0][source],
            arrivals=ahead.arrivals[0][source],
            arriving_kwh=ahead.arriving_kwh[0][source],
            arriving_kwh_hours=ahead.arriving_kwh_hours[0][source],
            clearness=float(ahead.clearness[0]),
            mean_error_kw=tuple(ahead.mean_error_kw[0]),
        )


def _position_at(past: Past, clock: "Clock", time_s: float) -> int:
    return (clock.step_start_s(time_s) - past.origin_s) // clock.step_s
