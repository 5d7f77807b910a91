"""A home's state, as `ptrl decide` is given it, checked and brought within the site's limits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptrl.errors import InputError, check_number, whole_if_it_is
from ptrl.live.intervals import Intervals
from ptrl.live.policy_file import Bundle
from ptrl.live.values import check_keys, number_of, seconds_of, unavailable
from ptrl.scenario.episode_jobs import LONGEST_STAY, MOST_JOBS

JOB_KEYS = ("deadline", "remaining_kwh", "delivered_kwh")
KEYS = (
    *("time", "generation_kw", "load_kw", "battery_kwh", "peak_kw", "jobs", *JOB_KEYS),
    *("prices", "forecast", "memory", "plan_hours", "loads_kw"),
)
LONGEST_STAY_S = LONGEST_STAY.total_seconds()
MOST_PLAN_HOURS = 168
DONE_KWH = 1e-6
# Powers are judged against the largest that the site is known to have.
LEAST_SIZE_KW, ODD, IMPOSSIBLE = 5.0, 3, 10
BATTERY_DRIFT = 0.25  # of the capacity: how far past empty or full a reading is still one


@dataclass(frozen=True)
class LiveJob:
    name: str | int | None
    deadline_s: float  # now, if it is late or too little is known of it
    remaining_kwh: float
    delivered_kwh: float  # NaN if it is not given


@dataclass(frozen=True)
class HomeState:
    """A reading that is unavailable is NaN."""

    time_s: float
    solar_kw: float
    load_kw: float
    stored_kwh: float
    peak_kw: np.ndarray | None
    cars: list[LiveJob]
    prices: Any
    forecast: Intervals | None  # of solar and load
    memory: Any
    plan_hours: float
    loads_kw: np.ndarray | None  # what the flexible loads used at the last answer's price


def read_state(state: Any, bundle: Bundle, warnings: list[str]) -> HomeState:
    check_keys("The state", state, KEYS, ("time", "generation_kw"))
    if bundle.needs_load and "load_kw" not in state:
        raise InputError("The state needs load_kw, since this policy was made for a home's load.")
    reader, time_s = _Reader(bundle, warnings), seconds_of("time", state["time"])
    given = {key: value for key, value in state.items() if not unavailable(value)}
    plan_hours = number_of("plan_hours", given.get("plan_hours", 0))
    check_number("plan_hours", plan_hours, least=0, most=MOST_PLAN_HOURS)
    return HomeState(
        time_s=time_s,
        solar_kw=reader.power_kw("generation_kw", state["generation_kw"]),
        load_kw=reader.power_kw("load_kw", state.get("load_kw", 0)),
        stored_kwh=reader.stored_kwh(state),
        peak_kw=reader.peak_kw(given.get("peak_kw")),
        cars=reader.cars(state, time_s),
        prices=given.get("prices"),
        forecast=reader.forecast(given["forecast"]) if "forecast" in given else None,
        memory=given.get("memory"),
        plan_hours=plan_hours,
        loads_kw=reader.loads_kw(given["loads_kw"]) if "loads_kw" in given else None,
    )


def _size_kw(bundle: Bundle) -> float:
    site, histories = bundle.site, bundle.past.histories.values() if bundle.past else ()
    return max(
        LEAST_SIZE_KW,
        bundle.charger.max_kw,
        site.charging_limit_kw or 0,
        site.battery.max_kw if site.battery else 0,
        abs(bundle.high_kw).max(),
        *(history.daily_kw.max() for history in histories),
    )


class _Reader:
    def __init__(self, bundle: Bundle, warnings: list[str]) -> None:
        self.bundle, self.warn, self.size_kw = bundle, warnings.append, _size_kw(bundle)

    def number(self, key: str, value: Any) -> float:
        number = number_of(key, value)
        if isinstance(value, str) and not math.isnan(number):
            self.warn(f"{key} is text, and was read as {number:g}.")
        return number

    def power_kw(self, key: str, value: Any, sizes: float = 1) -> float:
        power_kw, size_kw = self.number(key, value), sizes * self.size_kw
        if abs(power_kw) > IMPOSSIBLE * size_kw:
            raise InputError(
                f"{key} is {power_kw:g}, far beyond this site's {size_kw:.3g} kW. "
                "If it is in watts, divide it by 1000."
            )
        if abs(power_kw) > ODD * size_kw:
            self.warn(f"{key} was taken as {power_kw:g} kW, which is high for this site. Is it W?")
        return power_kw

    def peak_kw(self, given: Any) -> np.ndarray | None:
        if given is None:
            return None
        sizes = 100 if self.bundle.site.many_jobs else 2  # many things at once set a peak
        values = given if isinstance(given, list) else [given]
        return np.array([self.power_kw("peak_kw", value, sizes) for value in values]).clip(min=0)

    def loads_kw(self, given: Any) -> np.ndarray | None:
        count = self.bundle.site.loads.count
        if self.bundle.estimate is None:
            self.warn("loads_kw was left out, since this policy does not estimate utilities.")
            return None
        if not isinstance(given, list) or len(given) != count:
            raise InputError(f"loads_kw must be a list with a power for each of {count} loads.")
        return np.array([self.power_kw("loads_kw", value) for value in given])

    def forecast(self, entries: Any) -> Intervals:
        columns, step_s = ("solar_kw", "load_kw"), round(60 * self.bundle.site.step_minutes)
        forecast = Intervals.of("forecast", entries, columns, step_s)
        for key, values_kw in zip(columns, forecast.values.T, strict=True):
            self.power_kw(f"forecast's highest {key}", np.fmax.reduce(abs(values_kw), initial=0))
        return forecast

    def stored_kwh(self, state: dict[str, Any]) -> float:
        if (battery := self.bundle.site.battery) is None:
            if not unavailable(state.get("battery_kwh")):
                self.warn("battery_kwh was left out, since this policy has no battery.")
            return 0.0
        if "battery_kwh" not in state:
            raise InputError("The state needs battery_kwh, since this policy runs a battery.")
        stored_kwh, full_kwh = (
            self.number("battery_kwh", state["battery_kwh"]),
            battery.capacity_kwh,
        )
        if math.isnan(stored_kwh):
            self.warn("battery_kwh is unavailable, so the battery rests.")
            return stored_kwh
        clipped_kwh = min(max(stored_kwh, 0.0), full_kwh)
        if abs(stored_kwh - clipped_kwh) > BATTERY_DRIFT * full_kwh:
            raise InputError(
                f"battery_kwh is {stored_kwh:g}, but the battery holds 0 to {full_kwh:g} kWh. "
                "If it is in percent or Wh, convert it."
            )
        if abs(stored_kwh - clipped_kwh) > DONE_KWH:
            self.warn(f"battery_kwh of {stored_kwh:g} was taken as {clipped_kwh:g}.")
        return clipped_kwh

    def cars(self, state: dict[str, Any], time_s: float) -> list[LiveJob]:
        site, short = self.bundle.site, {key: state[key] for key in JOB_KEYS if key in state}
        has_short = not all(map(unavailable, short.values()))
        if unavailable(jobs := state.get("jobs")):
            if not has_short and (short or "jobs" in state or not site.continuous):
                self.warn("Neither jobs nor a deadline is known, so no car is taken to be there.")
            return [self._car("", short, time_s)] if has_short else []
        if not isinstance(jobs, list) or has_short:
            raise InputError(
                "The state needs either a list of jobs, or one deadline and remaining_kwh."
            )
        if len(jobs) > (most := MOST_JOBS if site.many_jobs else 1):
            fix = "" if site.many_jobs else " Train one with household=fleet."
            raise InputError(
                f"jobs has {len(jobs)} entries, and this policy serves at most {most}.{fix}"
            )
        cars, names = [], set()
        for number, job in enumerate(jobs):
            cars.append(car := self._car(f"jobs[{number}].", job, time_s))
            if (name := number if car.name is None else car.name) in names:
                raise InputError(f"jobs[{number}].id must differ from the others.")
            names.add(name)
        return cars

    def _car(self, where: str, job: Any, time_s: float) -> LiveJob:
        check_keys(where.rstrip(".") or "The state", job, ("id", *JOB_KEYS), JOB_KEYS[:2])
        name: Any = whole_if_it_is(job.get("id"))
        if name is not None and type(name) not in (str, int):
            raise InputError(f"{where}id must be text or a whole number.")
        charger, deadline = self.bundle.charger, job["deadline"]
        full_kw = charger.max_kw * charger.efficiency
        remaining_kwh = self._energy_kwh(f"{where}remaining_kwh", job["remaining_kwh"], 0)
        delivered_kwh = self._energy_kwh(
            f"{where}delivered_kwh", job.get("delivered_kwh"), -charger.spare_kwh
        )
        deadline_s = time_s if unavailable(deadline) else seconds_of(f"{where}deadline", deadline)
        if math.isnan(remaining_kwh):
            self.warn(f"{where}remaining_kwh is unavailable, so the car charges at full power.")
            deadline_s, remaining_kwh = time_s, full_kw * self.bundle.site.step_hours
        elif deadline_s <= time_s:
            fault = "is unavailable" if unavailable(deadline) else "has passed"
            upshot = "so the car charges at full power" if remaining_kwh else "and the car is full"
            self.warn(f"{where}deadline {fault}, {upshot}.")
        elif deadline_s > time_s + LONGEST_STAY_S:
            self.warn(f"{where}deadline was taken as {LONGEST_STAY.days} days from now.")
        elif (short_kwh := remaining_kwh - full_kw * (deadline_s - time_s) / 3600) > 0.01:
            self.warn(f"{where}remaining_kwh is {short_kwh:.2f} more than fits by the deadline.")
        deadline_s = min(max(deadline_s, time_s), time_s + LONGEST_STAY_S)
        return LiveJob(name, deadline_s, remaining_kwh, delivered_kwh)

    def _energy_kwh(self, key: str, value: Any, least_kwh: float) -> float:
        energy_kwh = self.number(key, value)
        if abs(energy_kwh) > self.bundle.charger.max_kw * LONGEST_STAY_S / 3600:
            raise InputError(
                f"{key} is {energy_kwh:g}, more than the charger gives in {LONGEST_STAY.days} "
                "days. If it is in Wh, divide it by 1000."
            )
        if energy_kwh < least_kwh - DONE_KWH:
            self.warn(f"{key} of {energy_kwh:g} was taken as {least_kwh + 0:g}.")
        return least_kwh if energy_kwh < least_kwh + DONE_KWH else energy_kwh
