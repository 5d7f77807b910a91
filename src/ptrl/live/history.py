"""The backtest's forecaster at a live site: what it remembers, and what it then expects.

A step's readings are averaged over the questions asked in it, and become known once it is over. So
the forecaster knows what the backtest's did, however often the policy is asked. A *position* is a
number of steps since `Past.origin_s`.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ptrl.forecasting.calendar import Calendar
from ptrl.forecasting.fitted import FittedForecaster
from ptrl.forecasting.forecasts import RecordForecasts
from ptrl.forecasting.readings import PRICES, unread
from ptrl.live.forecasts import Flows, LiveForecasts
from ptrl.live.known import Known
from ptrl.live.packing import Part, Parts, checked
from ptrl.live.past import Past
from ptrl.model.forecast import SiteForecast

if TYPE_CHECKING:
    from ptrl.live.price_calendar import Clock

STALE_DAYS = 7  # after so long a gap, the recent errors say nothing
REISSUE_KW = 0.1  # within a step, a forecast is made again once the means have moved by this,
REISSUE_SHARE = 0.05  # and by this share of themselves


@dataclass
class StepReadings:
    """What has been read in one step so far."""

    count: float = 0.0  # of the readings behind the two means
    solar_kw: float = 0.0
    load_kw: float = 0.0
    arrivals: float = 0.0
    arriving_kwh: float = 0.0
    arriving_kwh_hours: float = 0.0
    # What the forecast is made from. It follows only a real change, and so is steady.
    issued_solar_kw: float = 0.0
    issued_load_kw: float = 0.0

    def add_powers(self, solar_kw: float, load_kw: float) -> None:
        """Take a pair of readings into the means, unless either is unavailable."""
        if not math.isfinite(solar_kw + load_kw):
            return
        self.count += 1
        self.solar_kw += (solar_kw - self.solar_kw) / self.count
        self.load_kw += (load_kw - self.load_kw) / self.count
        # A load that has stopped says nothing of the next hours. One that has begun may be brief.
        step_load_kw = min(self.load_kw, load_kw)
        moved_kw = abs(self.solar_kw - self.issued_solar_kw) + abs(
            step_load_kw - self.issued_load_kw
        )
        if self.count == 1 or moved_kw > REISSUE_KW + REISSUE_SHARE * (
            self.solar_kw + self.load_kw
        ):
            self.issued_solar_kw = self.solar_kw
            self.issued_load_kw = step_load_kw

    def add_arrival(self, demand_kwh: float, stay_hours: float) -> None:
        """Count a car that came in this step."""
        self.arrivals += 1
        self.arriving_kwh += demand_kwh
        self.arriving_kwh_hours += demand_kwh * stay_hours

    def table(self, prices: np.ndarray) -> np.ndarray:
        """With the step's prices, as readings: one site, one step, and NaN if never read."""
        powers_kw = (self.solar_kw, self.load_kw) if self.count else (math.nan, math.nan)
        cars = self.arrivals, self.arriving_kwh, self.arriving_kwh_hours
        return np.array([[[*powers_kw, *cars, *prices]]])


STEP_NAMES = ("position", *(field.name for field in fields(StepReadings)))
NO_PRICES = np.broadcast_to(np.nan, 2)  # read-only


@dataclass
class ForecastMemory:
    """What the forecaster knows at one step."""

    past: Past
    known: Known  # of the steps before
    position: int
    readings: StepReadings
    prices: np.ndarray  # the step's import and export price, as the last answer took them
    a_step_before: Known | None = None  # if `known` has just come from it

    @classmethod
    def saved(cls, past: Past, clock: "Clock", time_s: float) -> "ForecastMemory":
        """From the policy's folder alone, at this time."""
        position = past.latest_for(_position_at(past, clock, time_s))
        memory = cls(past, past.known[position], position, StepReadings(), NO_PRICES)
        return memory._moved_on(clock, time_s)

    @classmethod
    def from_parts(cls, parts: Parts, past: Past) -> "ForecastMemory":
        """The inverse of `parts`. Raises BadMemoryError."""
        step: Part = parts.get("step", {})
        means = {f"issued_{name}": step.get(name) for name in ("solar_kw", "load_kw")}
        step = checked(means | step, dict.fromkeys(STEP_NAMES, ()))  # format 1 has only the means
        position = int(step.pop("position"))
        known = past.known_in(parts)
        prices = NO_PRICES
        if "prices" in parts:
            prices = checked(parts["prices"], {"step": (2,)})["step"]
        return cls(past, known, position, StepReadings(**step), prices)

    def parts(self) -> Parts:
        """As the live memory stores it."""
        parts = self.known.parts() | {"step": {"position": self.position, **vars(self.readings)}}
        return parts | ({"prices": {"step": self.prices}} if self.past.keeps_prices else {})

    def at(self, clock: "Clock", time_s: float, warnings: list[str]) -> "ForecastMemory":
        """The last answer's memory at this time. A step that is over becomes known."""
        days = (_position_at(self.past, clock, time_s) - self.position) / self.known.steps_per_day
        if not days:
            return self
        if days < 0:
            warnings.append("memory is from a later time. Check the clock.")
        elif days > 1:
            warnings.append(f"memory is {days:.1f} days old. Send back each answer's.")
        step = self.readings.table(self.prices)
        known = self.known.after(step, self.position, self.past.forecaster)
        moved = replace(self, known=known, position=self.position + 1)._moved_on(clock, time_s)
        return replace(moved, a_step_before=self.known if moved.known is known else None)

    def _moved_on(self, clock: "Clock", time_s: float) -> "ForecastMemory":
        """Across steps with no readings. A long gap counts only for its part of a week, so that
        the last days that were read still serve."""
        past = self.past
        known = self.known
        position = _position_at(past, clock, time_s)
        if missed := (position - self.position) % (7 * known.steps_per_day):
            known = known.after(unread(1, missed), self.position, past.forecaster)
        if abs(position - self.position) > STALE_DAYS * known.steps_per_day:
            then_s = past.origin_s + self.position * clock.step_s
            shift = round((clock.utc_offset_s(then_s) - clock.utc_offset_s(time_s)) / clock.step_s)
            known = known.gone_stale(shift)
        return ForecastMemory(past, known, position, StepReadings(), NO_PRICES)

    @property
    def knows_a_whole_day(self) -> bool:
        return self.known.has_a_whole_day

    def expected_kw(self) -> tuple[float, float]:
        """The best guess at the present solar and load: this step's, or that of past days."""
        if self.readings.count:
            return self.readings.issued_solar_kw, self.readings.issued_load_kw
        daily_kw = self.known.means(self.position).daily_kw
        solar_kw, load_kw = daily_kw[0, self.position % self.known.steps_per_day]
        return solar_kw, load_kw

    def expected(
        self, solar_kw: float, load_kw: float, given: LiveForecasts, clock: "Clock"
    ) -> LiveForecasts:
        """The forecast, given these readings, for as long as the `given` prices. It notes the
        present ones. Past the forecaster's horizon, its last day repeats."""
        known = self.known
        if self.past.keeps_prices:
            self.prices = np.array([given.import_price[0], given.export_price[0]])
        present = replace(self.readings, count=1, solar_kw=solar_kw, load_kw=load_kw)
        reading = present.table(self.prices)
        told = reading, given.earlier_prices, given.import_price, given.export_price, given.priced
        inputs = self.position, known.fingerprint, *(table.tobytes() for table in told)
        ahead = self.past.issues.latest(inputs, partial(self._issue, reading, given, clock))

        steps = np.arange(len(given.slot))
        per_day = known.steps_per_day
        source = np.where(steps < given.horizon, steps, given.horizon - per_day + steps % per_day)
        flows = Flows(
            solar_kw=ahead.solar_kw[0][source],
            fixed_load_kw=ahead.fixed_load_kw[0][source],
            arrivals=ahead.arrivals[0][source],
            arriving_kwh=ahead.arriving_kwh[0][source],
            arriving_kwh_hours=ahead.arriving_kwh_hours[0][source],
            clearness=float(ahead.clearness[0]),
            mean_error_kw=tuple(ahead.mean_error_kw[0]),
        )
        expected = replace(given, flows=flows, issue=ahead if known.window.size else None)
        if not self.past.keeps_prices:
            return expected
        return replace(
            expected,
            import_price=np.where(given.priced, given.import_price, ahead.import_price[0][source]),
            export_price=np.where(given.priced, given.export_price, ahead.export_price[0][source]),
        )

    def _issue(self, reading: np.ndarray, given: LiveForecasts, clock: "Clock") -> SiteForecast:
        known, issues = self.known, self.past.issues
        now = known.window.shape[1]
        # Only the fitted forecaster is known to read no prices, which a later state may revise.
        if isinstance(self.past.forecaster, FittedForecaster):
            before = self.a_step_before
            issues.follow(self.position, known.fingerprint, before and before.fingerprint)
        return RecordForecasts(
            self._calendar(given, clock),
            np.concatenate([known.window, reading], axis=1),
            known.days.history,
            forecaster=self.past.forecaster,
            state=known.days.state,
            means=known.means_by_step(self.position, reading),
            around_predict=partial(issues.remembering, self.position - now, now),
        ).at(np.array([0]), np.array([now]))

    def _calendar(self, given: LiveForecasts, clock: "Clock") -> Calendar:
        """Over the known window and the steps ahead. Each earlier day knew as much as this one."""
        window = self.known.window[0]
        now = len(window)
        per_day = self.known.steps_per_day
        first_s = self.past.origin_s + (self.position - now) * clock.step_s
        slot = clock.slots(first_s, now + given.horizon + 1)
        # A past step whose price is not known takes that of the next with its time of day.
        by_slot = np.zeros(per_day, dtype=int)
        ahead = np.arange(given.horizon + 1)
        by_slot[slot[now:][::-1]] = ahead[::-1]
        rows = np.concatenate([by_slot[slot[:now]], ahead]).clip(max=len(given.slot) - 1)
        prices = np.array([given.import_price, given.export_price]).T.take(rows, axis=0)
        for earlier in window[:, PRICES], given.earlier_prices[-now:].astype(np.float32)[:now]:
            own = prices[now - len(earlier) : now]
            np.copyto(own, earlier, where=~np.isnan(earlier))
        lead = given.horizon
        if self.past.keeps_prices and not given.priced[: given.horizon].all():
            lead = 0 if self.past.real_time else max(int(given.priced.argmin()) - 1, 0)
        published = np.arange(now + 1) + lead
        if not self.past.real_time:  # a price to come is taken from a day that there is
            published = np.maximum(published, per_day - 1)
        return Calendar(
            prices=prices[None],
            published=published[None],
            slot=slot[None],
            demand_price=given.demand_price[None, rows],
            month_steps_left=given.month_steps_left[0] + np.arange(now, -1, -1)[None],
            real_time=np.array([self.past.real_time]),
        )


def _position_at(past: Past, clock: "Clock", time_s: float) -> int:
    return (clock.step_start_s(time_s) - past.origin_s) // clock.step_s
