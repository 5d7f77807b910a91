"""A home's state, as `ptrl decide` is given it, checked and brought within the site's limits."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptrl.errors import InputError, check_number, whole_if_it_is
from ptrl.live.heat import HeatReading
from ptrl.live.intervals import Intervals
from ptrl.live.policy_file import Bundle
from ptrl.live.values import check_keys, number_of, seconds_of, unavailable
from ptrl.model.devices import COP_RANGE, OUTDOOR_RANGE_C, Appliance, HeatStore, Plug, cop_at
from ptrl.model.stores import Battery
from ptrl.scenario.episode_jobs import LONGEST_STAY, MOST_JOBS

NEEDED_JOB_KEYS = ("deadline", "remaining_kwh")
JOB_KEYS = (*NEEDED_JOB_KEYS, "delivered_kwh", "max_kw")
STORE_KEYS = ("stored_kwh",)
KEYS = (
    *("time", "generation_kw", "load_kw", "battery_kwh", "jobs", *JOB_KEYS),
    *("peak_kw", "daily_peaks_kw"),
    *("prices", "forecast", "memory", "plan_hours", "loads_kw", "devices", "carbon_g_per_kwh"),
)
LONGEST_STAY_S = LONGEST_STAY.total_seconds()
MOST_PLAN_HOURS = 168
MONTH_DAYS = 31
DONE_KWH = 1e-6  # energies that differ by less are the same
NOTABLE_KWH = 0.01  # a smaller shortfall would be shown as 0.00
# A power, as a multiple of the largest that the site is known to have:
ODD = 3  # gets a warning
IMPOSSIBLE = 10  # is refused
# Many things at once set a peak, so it may be so many times larger again.
PEAK_OF_HOME = 2
PEAK_OF_FLEET = 100
BATTERY_DRIFT = 0.25  # of the capacity: how far past empty or full a reading is still one


@dataclass(frozen=True)
class LiveJob:
    """A car that is plugged in, or an appliance that has work."""

    name: str | int | None
    deadline_s: float  # now, if it is late or too little is known of it
    remaining_kwh: float
    delivered_kwh: float  # NaN if it is not given
    max_kw: float
    outlet: int | None = None  # the port of the named device whose job it is

    @property
    def demand_kwh(self) -> float:
        """As it arrived, as far as this state tells."""
        return self.remaining_kwh + (self.delivered_kwh if self.delivered_kwh > 0 else 0.0)


@dataclass(frozen=True)
class HomeState:
    """A reading that is unavailable is NaN."""

    time_s: float
    solar_kw: float
    load_kw: float
    stored_kwh: list[float]  # of each of `site.batteries`
    peak_kw: np.ndarray | None
    jobs: list[LiveJob]  # those of named devices come last
    prices: Any
    forecast: Intervals | None  # of solar and load
    memory: Any
    plan_hours: float
    loads_kw: np.ndarray | None  # what the flexible loads used at the last answer's price
    daily_peaks_kw: list[np.ndarray] | None  # the month's, for one or each demand charge
    carbon_g_per_kwh: Any
    heat: HeatReading | None


def read_state(state: Any, bundle: Bundle, warnings: list[str]) -> HomeState:
    """Raises InputError, by key, for what cannot be understood; warns of what it had to assume."""
    check_keys("The state", state, KEYS, ("time", "generation_kw"))
    if bundle.needs_load and "load_kw" not in state:
        raise InputError("The state needs load_kw, since this policy was made for a home's load.")
    reader = _Reader(bundle, warnings)
    time_s = seconds_of("time", state["time"])
    given = {key: value for key, value in state.items() if not unavailable(value)}
    plan_hours = number_of("plan_hours", given.get("plan_hours", 0))
    check_number("plan_hours", plan_hours, least=0, most=MOST_PLAN_HOURS)
    devices = reader.devices(state)
    return HomeState(
        time_s=time_s,
        solar_kw=reader.power_kw("generation_kw", state["generation_kw"]),
        load_kw=reader.power_kw("load_kw", state.get("load_kw", 0)),
        stored_kwh=[*reader.battery_kwh(state), *reader.further_kwh(devices)],
        peak_kw=reader.peak_kw(given.get("peak_kw")),
        jobs=[*reader.jobs(state, time_s), *reader.device_jobs(devices, time_s)],
        heat=reader.heat(devices),
        prices=given.get("prices"),
        forecast=reader.forecast(given["forecast"]) if "forecast" in given else None,
        memory=given.get("memory"),
        plan_hours=plan_hours,
        loads_kw=reader.loads_kw(given["loads_kw"]) if "loads_kw" in given else None,
        daily_peaks_kw=reader.daily_peaks_kw(given.get("daily_peaks_kw")),
        carbon_g_per_kwh=given.get("carbon_g_per_kwh"),
    )


class _Reader:
    def __init__(self, bundle: Bundle, warnings: list[str]) -> None:
        self.bundle = bundle
        self.warn = warnings.append

    def number(self, key: str, value: Any) -> float:
        number = number_of(key, value)
        if isinstance(value, str) and not math.isnan(number):
            self.warn(f"{key} is text, and was read as {number:g}.")
        return number

    def power_kw(self, key: str, value: Any, sizes: float = 1) -> float:
        power_kw = self.number(key, value)
        size_kw = sizes * self.bundle.size_kw
        if abs(power_kw) > IMPOSSIBLE * size_kw:
            raise InputError(
                f"{key} is {power_kw:g}, far beyond this site's {size_kw:.3g} kW. "
                "If it is in watts, divide it by 1000."
            )
        if abs(power_kw) > ODD * size_kw:
            self.warn(f"{key} was taken as {power_kw:g} kW, which is high for this site. Is it W?")
        return power_kw

    def peak_kw(self, given: Any, key: str = "peak_kw") -> np.ndarray | None:
        if given is None:
            return None
        sizes = PEAK_OF_FLEET if self.bundle.site.many_jobs else PEAK_OF_HOME
        values = given if isinstance(given, list) else [given]
        return np.array([self.power_kw(key, value, sizes) for value in values]).clip(min=0)

    def daily_peaks_kw(self, given: Any) -> list[np.ndarray] | None:
        if given is None:
            return None
        nested = isinstance(given, list) and given and isinstance(given[0], list)
        by_charge = []
        for days in given if nested else [given]:
            days_kw = self.peak_kw(days, "daily_peaks_kw") if isinstance(days, list) else None
            if days_kw is None or not 0 < len(days_kw) <= MONTH_DAYS or np.isnan(days_kw).any():
                raise InputError(
                    f"daily_peaks_kw must be a list of 1 to {MONTH_DAYS} numbers: the peaks of "
                    "this month's days, with today's last."
                )
            by_charge.append(days_kw)
        return by_charge

    def loads_kw(self, given: Any) -> np.ndarray | None:
        count = self.bundle.site.loads.count
        if self.bundle.estimate is None:
            self.warn("loads_kw was left out, since this policy does not estimate utilities.")
            return None
        if not isinstance(given, list) or len(given) != count:
            raise InputError(f"loads_kw must be a list with a power for each of {count} loads.")
        return np.array([self.power_kw("loads_kw", value) for value in given])

    def forecast(self, entries: Any) -> Intervals:
        columns = "solar_kw", "load_kw"
        step_s = round(60 * self.bundle.site.step_minutes)
        forecast = Intervals.of("forecast", entries, columns, step_s)
        for key, values_kw in zip(columns, forecast.values.T, strict=True):
            self.power_kw(f"forecast's highest {key}", np.fmax.reduce(abs(values_kw), initial=0))
        return forecast

    def battery_kwh(self, state: dict[str, Any]) -> list[float]:
        if (battery := self.bundle.site.battery) is None:
            if not unavailable(state.get("battery_kwh")):
                self.warn("battery_kwh was left out, since this policy has no battery.")
            return []
        if "battery_kwh" not in state:
            raise InputError("The state needs battery_kwh, since this policy runs a battery.")
        return [self._level_kwh("battery_kwh", state["battery_kwh"], battery)]

    def devices(self, state: dict[str, Any]) -> dict[str, Any]:
        """Each device's entry, or None if it is unavailable. A car that is away may be left out."""
        site = self.bundle.site
        given: Any = state.get("devices")
        if not site.devices:
            if given and not unavailable(given):
                self.warn("devices was left out, since this policy has none.")
            return {}
        needed = tuple(name for name in site.devices if name not in site.outlets)
        if "devices" not in state:
            names = ", ".join(site.devices)
            raise InputError(f"The state needs devices, since this policy runs {names}.")
        given = dict.fromkeys(site.devices) if unavailable(given) else given
        check_keys("devices", given, tuple(site.devices), needed)
        return {name: None if unavailable(x := given.get(name)) else x for name in site.devices}

    def further_kwh(self, devices: dict[str, Any]) -> list[float]:
        batteries = self.bundle.site.further_batteries
        return [
            self._stored_kwh(name, devices[name], x, STORE_KEYS) for name, x in batteries.items()
        ]

    def heat(self, devices: dict[str, Any]) -> HeatReading | None:
        rows = []
        for name, store in self.bundle.site.heat_stores.items():
            keys = (*STORE_KEYS, "demand_kw", "cop", *["outdoor_c"] * bool(store.cop_curve))
            level_kwh = self._stored_kwh(name, devices[name], store, keys)
            entry = devices[name] or {}
            size = max(store.max_kw * store.cop, store.capacity_kwh) / self.bundle.size_kw
            key = f"devices.{name}.demand_kw"
            draw_kw = self.power_kw(key, entry.get("demand_kw"), max(size, 1))
            cop = self._cop(f"devices.{name}", entry, store)
            rows.append([level_kwh, np.maximum(draw_kw, 0), cop])
        return HeatReading(*np.array(rows).T) if rows else None

    def _cop(self, key: str, entry: dict[str, Any], store: HeatStore) -> float:
        cop = self._within(f"{key}.cop", entry.get("cop"), COP_RANGE)
        outdoor_c = self._within(f"{key}.outdoor_c", entry.get("outdoor_c"), OUTDOOR_RANGE_C)
        if not store.cop_varies:
            if abs(cop - store.cop) > DONE_KWH:
                self.warn(f"{key}.cop was left out, since this policy's is always {store.cop:g}.")
            return store.cop
        if math.isnan(cop) and store.cop_curve:
            cop = float(cop_at(store.cop_curve, outdoor_c))
        if math.isnan(cop):
            part = "outdoor_c" if store.cop_curve else "cop"
            self.warn(f"{key}.{part} is unavailable, so the COP is taken from the last days.")
        return cop

    def _within(self, key: str, value: Any, bounds: tuple[float, float]) -> float:
        if not math.isnan(number := self.number(key, value)):
            check_number(key, number, least=bounds[0], most=bounds[1])
        return number

    def _stored_kwh(
        self, name: str, entry: Any, store: Battery | HeatStore, keys: tuple[str, ...]
    ) -> float:
        entry = dict.fromkeys(STORE_KEYS) if entry is None else entry
        check_keys(f"devices.{name}", entry, keys, STORE_KEYS)
        return self._level_kwh(f"devices.{name}.stored_kwh", entry["stored_kwh"], store)

    def device_jobs(self, devices: dict[str, Any], time_s: float) -> list[LiveJob]:
        """Those of the cars that are here, and of the appliances that have work."""
        jobs = []
        for port, (name, outlet) in enumerate(self.bundle.site.outlets.items()):
            key = f"devices.{name}"
            if (entry := devices[name]) in (None, {}):
                continue
            check_keys(key, entry, JOB_KEYS, NEEDED_JOB_KEYS)
            remaining_kwh = number_of(f"{key}.remaining_kwh", entry["remaining_kwh"])
            if remaining_kwh > 0 or not unavailable(entry["deadline"]):
                job = self._job(f"{key}.", entry, time_s, outlet)
                jobs.append(replace(job, name=key, outlet=port))
        return jobs

    def _level_kwh(self, key: str, value: Any, store: Battery | HeatStore) -> float:
        stored_kwh = self.number(key, value)
        what, upshot = (
            ("battery", "rests") if isinstance(store, Battery) else ("store", "is taken as empty")
        )
        if math.isnan(stored_kwh):
            self.warn(f"{key} is unavailable, so the {what} {upshot}.")
            return stored_kwh
        full_kwh = store.capacity_kwh
        clipped_kwh = min(max(stored_kwh, 0.0), full_kwh)
        if abs(stored_kwh - clipped_kwh) > BATTERY_DRIFT * full_kwh:
            raise InputError(
                f"{key} is {stored_kwh:g}, but the {what} holds 0 to {full_kwh:g} kWh. "
                "If it is in percent or Wh, convert it."
            )
        if abs(stored_kwh - clipped_kwh) > DONE_KWH:
            self.warn(f"{key} of {stored_kwh:g} was taken as {clipped_kwh:g}.")
        return clipped_kwh

    def jobs(self, state: dict[str, Any], time_s: float) -> list[LiveJob]:
        site, charger = self.bundle.site, self.bundle.charger
        short = {key: state[key] for key in JOB_KEYS if key in state}  # one job, with no list
        has_short = not all(map(unavailable, short.values()))
        if unavailable(jobs := state.get("jobs")):
            if not has_short and (short or "jobs" in state or not site.continuous):
                self.warn("Neither jobs nor a deadline is known, so no car is taken to be there.")
            return [self._job("", short, time_s, charger)] if has_short else []
        if not isinstance(jobs, list) or has_short:
            raise InputError(
                "The state needs either a list of jobs, or one deadline and remaining_kwh."
            )
        if len(jobs) > (most := MOST_JOBS if site.many_jobs else 1):
            fix = "" if site.many_jobs else " Train one with household=fleet."
            raise InputError(
                f"jobs has {len(jobs)} entries, and this policy serves at most {most}.{fix}"
            )
        by_id: dict[str | int, LiveJob] = {}
        for number, entry in enumerate(jobs):
            job = self._job(f"jobs[{number}].", entry, time_s, charger)
            if (name := number if job.name is None else job.name) in by_id:
                raise InputError(f"jobs[{number}].id must differ from the others.")
            by_id[name] = job
        return list(by_id.values())

    def _job(self, where: str, job: Any, time_s: float, charger: Plug) -> LiveJob:
        check_keys(where.rstrip(".") or "The state", job, ("id", *JOB_KEYS), NEEDED_JOB_KEYS)
        name: Any = whole_if_it_is(job.get("id"))
        if name is not None and type(name) not in (str, int):
            raise InputError(f"{where}id must be text or a whole number.")
        deadline = job["deadline"]
        if math.isnan(max_kw := self.power_kw(f"{where}max_kw", job.get("max_kw"))):
            max_kw = charger.max_kw
        check_number(f"{where}max_kw", max_kw, above=0)
        full_kw = max_kw * charger.efficiency
        at_once = "the appliance runs" if isinstance(charger, Appliance) else "the car charges"
        remaining_kwh = self._energy_kwh(f"{where}remaining_kwh", job["remaining_kwh"], 0, max_kw)
        delivered_kwh = self._energy_kwh(
            f"{where}delivered_kwh", job.get("delivered_kwh"), -charger.spare_kwh, max_kw
        )
        deadline_s = time_s if unavailable(deadline) else seconds_of(f"{where}deadline", deadline)
        if math.isnan(remaining_kwh):
            self.warn(f"{where}remaining_kwh is unavailable, so {at_once} at full power.")
            deadline_s = time_s
            remaining_kwh = full_kw * self.bundle.site.step_hours
        elif deadline_s <= time_s:
            fault = "is unavailable" if unavailable(deadline) else "has passed"
            done = "it is done" if isinstance(charger, Appliance) else "the car is full"
            upshot = f"so {at_once} at full power" if remaining_kwh else f"and {done}"
            self.warn(f"{where}deadline {fault}, {upshot}.")
        elif deadline_s > time_s + LONGEST_STAY_S:
            self.warn(f"{where}deadline was taken as {LONGEST_STAY.days} days from now.")
        elif (short_kwh := remaining_kwh - full_kw * (deadline_s - time_s) / 3600) > NOTABLE_KWH:
            self.warn(f"{where}remaining_kwh is {short_kwh:.2f} more than fits by the deadline.")
        deadline_s = min(max(deadline_s, time_s), time_s + LONGEST_STAY_S)
        return LiveJob(name, deadline_s, remaining_kwh, delivered_kwh, max_kw)

    def _energy_kwh(self, key: str, value: Any, least_kwh: float, max_kw: float) -> float:
        energy_kwh = self.number(key, value)
        if abs(energy_kwh) > max_kw * LONGEST_STAY_S / 3600:
            raise InputError(
                f"{key} is {energy_kwh:g}, more than the charger gives in {LONGEST_STAY.days} "
                "days. If it is in Wh, divide it by 1000."
            )
        if energy_kwh < least_kwh - DONE_KWH:
            self.warn(f"{key} of {energy_kwh:g} was taken as {least_kwh + 0:g}.")
        return least_kwh if energy_kwh < least_kwh + DONE_KWH else energy_kwh
