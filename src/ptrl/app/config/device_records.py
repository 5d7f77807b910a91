"""What happens to `household.devices` at a site: their sessions, and the heat that is drawn."""

import logging
import zlib
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ptrl.app.config.device_keys import CopFileConfig, HeatStoreConfig, JobsConfig
from ptrl.app.config.devices import curve_of, device_keys, outlet_of
from ptrl.app.config.schema import Config
from ptrl.app.config.sources import data_file, sessions_on
from ptrl.data.levels import read_cop, read_outdoor_c
from ptrl.data.series import read_power
from ptrl.data.sessions import read_sessions
from ptrl.errors import InputError
from ptrl.model.devices import Appliance, Outlet, cop_at
from ptrl.scenario.dates import whole_dates
from ptrl.scenario.habit import Habit
from ptrl.scenario.record import Record
from ptrl.scenario.site_jobs import SiteJobs
from ptrl.scenario.stated_utilities import by_hour
from ptrl.scenario.timeline import Timeline

log = logging.getLogger(__name__)

NOISE_KW = 0.05  # a meter's, around zero


class DeviceRecords:
    """Reads each device's files once, and lays them on any record. It adds to `notes`."""

    def __init__(self, config: Config, notes: list[str]) -> None:
        self._config = config
        self._notes = notes
        keys = device_keys(config.household)
        self._jobs = {name: x for name, x in keys.items() if isinstance(x, JobsConfig)}
        self._heat = {name: x for name, x in keys.items() if isinstance(x, HeatStoreConfig)}
        self._outlets = {name: outlet_of(_key(name), x) for name, x in self._jobs.items()}
        zone = config.data.timezone
        self._listed = {
            name: read_sessions(data_file(x.sessions, f"{_key(name)}.sessions", zone))
            for name, x in self._jobs.items()
            if x.sessions and x.sessions.path
        }
        self._draw_kw = {name: self._read_draw_kw(name) for name in self._heat}
        self._cop = {name: self._read_cop(name) for name in self._heat}

    def on(self, timeline: Timeline) -> Timeline:
        """The timeline with the devices, and without the days whose heat is not known."""
        if not (self._jobs or self._heat):
            return timeline
        records = [self._equipped(record) for record in timeline.records]
        kept = timeline.kept & np.stack([record.whole_days for record in records])
        if self._heat and (timeline.kept.any(1) & ~kept.any(1)).any():
            keys = " or ".join(_key(name) for name in self._heat)
            first, last = timeline.dates[timeline.kept][[0, -1]]
            raise InputError(
                f"{keys}: no day from {first} to {last} has its demand and its cop throughout. "
                "Give files for the dates of the solar and the load."
            )
        return replace(timeline, records=records, kept=kept, asked=timeline.wanted)

    def _equipped(self, record: Record) -> Record:
        stays = [self._stays(name, port, record) for port, name in enumerate(self._jobs)]
        stays += [record.stays] if record.stays else []
        heat = {
            name: np.column_stack([_on(x[name], record.times) for x in (self._draw_kw, self._cop)])
            for name in self._heat
        }
        return replace(record, stays=SiteJobs.joined(stays) if stays else None, heat=heat)

    def _stays(self, name: str, port: int, record: Record) -> SiteJobs:
        key = _key(name)
        outlet = self._outlets[name]
        dates = whole_dates(record.times)
        timezone = str(record.times.tz)
        if habit := None if name in self._listed else self._jobs[name].habit:
            diary = Habit(**asdict(habit), key=f"{key}.habit")
            _check_window(key, diary, outlet, record.step_minutes)
            seed = zlib.crc32(f"{name} {record.name} {dates[0].year}".encode())
            sessions = diary.diary(dates, timezone, np.random.default_rng(seed))
        else:
            notes: list[str] = []
            sessions = self._listed[name]
            sessions = sessions_on(
                sessions, dates, timezone, self._config, f"{key}.sessions", notes
            )
            sessions = _one_at_a_time(sessions, key, notes)
            self._notes += [note for note in notes if note not in self._notes]
        stated = self._config.household.driver.plans_for == "stated"
        return SiteJobs.of(sessions, record.times, outlet, stated, port)

    def _read_draw_kw(self, name: str) -> pd.Series | np.ndarray:
        key = f"{_key(name)}.demand"
        demand = self._heat[name].demand
        if demand.path is None:
            return np.array(by_hour(f"{key}.by_hour_kw", demand.by_hour_kw), float)
        file = data_file(demand, key, self._config.data.timezone)
        draw_kw = read_power(file, self._config.step_minutes, solar=False)
        if len(negative := draw_kw[draw_kw < -NOISE_KW]):
            raise file.error(
                f"the heat drawn is {negative.iloc[0]:g} kW at {negative.index[0]}, and cannot be "
                f"negative. Check {file.option('column')} and {file.option('scale')}."
            )
        return draw_kw.clip(lower=0)

    def _read_cop(self, name: str) -> pd.Series | np.ndarray:
        key = f"{_key(name)}.cop"
        cop = self._heat[name].cop
        if not isinstance(cop, CopFileConfig):
            return np.full(24, float(cop))
        file = data_file(cop, key, self._config.data.timezone)
        if not (curve := curve_of(key, cop)):
            return read_cop(file, self._config.step_minutes)
        outdoor_c = read_outdoor_c(file, self._config.step_minutes)
        return pd.Series(cop_at(curve, outdoor_c.to_numpy()), outdoor_c.index)


def _key(name: str) -> str:
    return f"household.devices.{name}"


def _on(series: pd.Series | np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """A file's series, or values by the hour, at these steps."""
    if isinstance(series, np.ndarray):
        return series[times.hour]
    within_a_step = times[1] - times[0] - pd.Timedelta(seconds=1)
    return series.reindex(times, method="ffill", tolerance=within_a_step).to_numpy(float)


def _check_window(key: str, habit: Habit, outlet: Outlet, step_minutes: int) -> None:
    """A car may well leave before it is full. An appliance that can never finish is a slip."""
    most_kwh = outlet.max_kw * habit.whole_minutes(step_minutes) / 60
    if isinstance(outlet, Appliance) and habit.demand_kwh > most_kwh * (1 + 1e-9):
        raise InputError(
            f"{key}.habit.demand_kwh is {habit.demand_kwh:g}, but max_kw={outlet.max_kw:g} gives "
            f"only {most_kwh:g} kWh in the whole steps from {habit.arrival} to {habit.departure}."
        )


def _one_at_a_time(sessions: pd.DataFrame, key: str, notes: list[str]) -> pd.DataFrame:
    """A device has one port, so a session that overlaps an earlier one waits for its end."""
    sessions = sessions.sort_values("arrival", kind="stable")
    free = sessions["departure"].cummax().shift().fillna(sessions["arrival"])
    if overlaps := int((sessions["arrival"] < free).sum()):
        notes.append(
            f"{overlaps:,} of {key}.sessions overlap an earlier one, and begin as that ends. For "
            "several at once, use further devices, or data.sessions."
        )
    return sessions.assign(arrival=sessions["arrival"].where(sessions["arrival"] > free, free))
