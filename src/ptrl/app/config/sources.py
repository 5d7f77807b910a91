"""The config's `data` section to clean tables: days of net generation, and sessions."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ptrl.app.config.schema import Config, DataConfig, FileConfig
from ptrl.data import embedded
from ptrl.data.days import by_day
from ptrl.data.series import Energy, read_power
from ptrl.data.sessions import read_sessions
from ptrl.data.source import DataFile
from ptrl.data.split import FEWEST_DAYS
from ptrl.errors import InputError
from ptrl.scenario.dates import whole_dates
from ptrl.scenario.episode_jobs import localized, powers_kw
from ptrl.scenario.habit import Habit
from ptrl.scenario.moved_sessions import moved_to, shares_dates

log = logging.getLogger(__name__)

DAYLIGHT_HOURS = 7, 18  # in which solar may peak, at any latitude and with panels facing any way
NEGATIVE_LOAD_KW = -0.5  # beyond what a meter's noise or a rounded arrival time explains
DAYS_AWAY = 7  # that a session list may leave uncovered without a note, as for a holiday
SHORTEST_CHARGE_HOURS = 1e-3  # so that a session of no length has a finite power


@contextmanager
def only_errors_logged(logger_name: str) -> Iterator[None]:
    """For the second reading of a file, whose warnings should come once."""
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def site_timezone(data: DataConfig) -> str:
    """`data.timezone`, checked, or else the embedded sample's."""
    if (zone := data.timezone) is None:
        if data.has_files:
            log.warning(
                "data.timezone is not set, so the site's clock is taken as %s. Set it if the site "
                "is elsewhere.",
                embedded.TIMEZONE,
            )
        return embedded.TIMEZONE
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"data.timezone must be an IANA time zone such as Europe/Berlin, not {zone!r}."
        ) from None
    return str(zone)


def data_file(options: FileConfig, key: str, timezone: str | None) -> DataFile:
    """The file at this config key. Its stamps are in `timezone`, unless it has its own."""
    names = {field.name for field in fields(DataFile)}
    given: dict[str, Any] = {
        name: value for name, value in asdict(options).items() if name in names
    }
    given |= {"timezone": options.timezone or timezone, "key": key}
    return DataFile(**given)


def read_days(
    file: DataFile, timezone: str, step_minutes: int, *, solar: bool = False
) -> pd.DataFrame:
    """Mean power in kW: a row for each whole local day, and a column for each step."""
    return by_day(
        read_power(file, step_minutes, solar=solar), timezone, step_minutes, str(file.path)
    )


def generation_days(config: Config, timezone: str) -> tuple[pd.DataFrame, bool]:
    """Solar less inflexible load (Remark 1), and whether its dates are the embedded sample's."""
    data = config.data
    minutes = config.step_minutes
    scale = config.household.solar_scale
    refuse_options_without_files(data)
    if data.load.nets_solar:
        if data.solar.path:
            log.info("data.load already nets the solar, so data.solar is not added to it.")
        return -_load_days(config, timezone), False

    if data.solar.path is None:
        if data.load.path or data.sessions.path:
            log.warning(
                "data.solar.path is not set, so the sample's solar stands in. For a home "
                "without solar, set household.solar_scale=0."
            )
        solar_kw = embedded.solar_days_kw(minutes) * scale
    else:
        file = data_file(data.solar, "data.solar", data.timezone)
        solar_kw = read_days(file, timezone, minutes, solar=True) * scale
        check_daylight(solar_kw.mean(), file, timezone)
    if data.load.path is None:
        return solar_kw, data.solar.path is None
    return _less_load(solar_kw, _load_days(config, timezone)), False


def refuse_options_without_files(data: DataConfig) -> None:
    """An option without a path would leave the embedded sample in place, unnoticed."""
    for name, file in data.files.items():
        options = [
            key for key, value in asdict(file).items() if value is not None and value is not False
        ]
        if options and file.path is None:
            raise InputError(
                f"data.{name}.{options[0]} describes a file. Set data.{name}.path too."
            )


def check_daylight(by_time_of_day_kw: pd.Series, file: DataFile, timezone: str) -> None:
    """Refuses negative solar, and warns of a peak at night: the sign of a wrong time zone."""
    profile_kw = by_time_of_day_kw.to_numpy()
    if profile_kw.sum() < 0:
        raise file.error(f"the solar is negative. Set {file.option('scale', -1)} to turn its sign.")
    hour = 24 * profile_kw.argmax() / len(profile_kw)
    has_a_peak = profile_kw.max() > 2 * profile_kw.mean()
    earliest, latest = DAYLIGHT_HOURS
    if has_a_peak and not earliest <= hour <= latest:
        log.warning(
            file.about(
                f"the solar peaks at {hour:.0f}:00 in {timezone}. Check data.timezone and "
                f"{file.option('timezone')}."
            )
        )


def _load_days(config: Config, timezone: str) -> pd.DataFrame:
    return by_day(load_power_kw(config), timezone, config.step_minutes, str(config.data.load.path))


def load_power_kw(config: Config, energy: Energy | None = None) -> pd.Series:
    """The load's file, without the car. `energy` is that file, if it has been read already."""
    data = config.data
    minutes = config.step_minutes
    file = data_file(data.load, "data.load", data.timezone)
    power_kw = read_power(file, minutes, solar=False, energy=energy)
    if data.load.car_column is not None:
        car = replace(file, column=data.load.car_column, plus=None, minus=None)
        power_kw = power_kw - read_power(car, minutes, solar=False).reindex(power_kw.index)
    elif data.load.includes_car:
        if data.sessions.path is None:
            raise InputError(
                "data.load.includes_car needs to know when the car charged. Set "
                "data.sessions.path, or data.load.car_column if the file meters the car."
            )
        car_kw = _charged_on_arrival_kw(session_list(data), power_kw.index, config)
        log.info(
            f"Took {car_kw.sum() * minutes / 60:,.0f} kWh of charging out of data.load, as "
            "if each session ran at full power from its arrival."
        )
        power_kw = power_kw - car_kw
        negative_steps = (power_kw < NEGATIVE_LOAD_KW).sum()
        if negative_steps and not data.load.nets_solar:
            log.warning(
                f"data.load is negative in {negative_steps:,} steps without the car, so "
                "the car did not charge as assumed. Check household.charger.max_kw."
            )
    return power_kw


def _charged_on_arrival_kw(
    sessions: pd.DataFrame, steps: pd.DatetimeIndex, config: Config
) -> np.ndarray:
    """The mean power in each step, had every session run at full power from its arrival."""
    charger = config.household.charger
    step_hours = config.step_minutes / 60
    start_h, leave_h = (
        ((sessions[event] - steps[0]) / pd.Timedelta(hours=1)).to_numpy()
        for event in ("arrival", "departure")
    )
    drawn_kwh = sessions["demand_kwh"].to_numpy() / charger.efficiency
    end_h = np.minimum(start_h + drawn_kwh / powers_kw(sessions, charger.max_kw), leave_h)
    end_h = np.maximum(end_h, start_h + SHORTEST_CHARGE_HOURS)
    # The energy drawn so far is piecewise linear in time, with a corner at each start and end.
    corners_h = np.r_[start_h, end_h]
    power_kw = drawn_kwh / (end_h - start_h)
    order = corners_h.argsort()
    total_kw = np.r_[power_kw, -power_kw][order].cumsum()
    so_far_kwh = np.r_[0, (total_kw[:-1] * np.diff(corners_h[order])).cumsum()]
    return (
        np.diff(np.interp(np.arange(len(steps) + 1) * step_hours, corners_h[order], so_far_kwh))
        / step_hours
    )


def _less_load(solar_kw: pd.DataFrame, load_kw: pd.DataFrame) -> pd.DataFrame:
    shared = solar_kw.index.intersection(load_kw.index)
    if len(shared) >= FEWEST_DAYS:
        if len(shared) < max(len(solar_kw), len(load_kw)):
            log.info(
                f"Solar ({len(solar_kw)} days) and load ({len(load_kw)}) share {len(shared)} "
                "days, which are used."
            )
        return solar_kw.loc[shared] - load_kw.loc[shared]
    log.warning(
        "Solar and load share too few dates, so they are matched by month and day across years."
    )
    solar_kw = solar_kw.set_axis(solar_kw.index.strftime("%m-%d")).groupby(level=0).last()
    load_kw = load_kw[~load_kw.index.strftime("%m-%d").duplicated()]  # no solar day in two splits
    matched_kw = solar_kw.reindex(load_kw.index.strftime("%m-%d")).set_axis(load_kw.index)
    return (matched_kw - load_kw).dropna()


def sessions_of(
    data: DataConfig, dates: pd.DatetimeIndex, timezone: str
) -> tuple[pd.DataFrame, str]:
    """The sessions, and where they came from: a `file`, a `habit` or the `sample`."""
    if data.sessions.path is not None:
        return session_list(data), "file"
    if data.habit.is_given:
        return Habit(**asdict(data.habit)).sessions(dates, timezone), "habit"
    return sample_sessions(timezone), "sample"


def session_list(data: DataConfig) -> pd.DataFrame:
    """The user's sessions: `arrival`, `departure` and `demand_kwh`, among other columns."""
    return read_sessions(data_file(data.sessions, "data.sessions", data.timezone))


def session_dates(sessions: pd.DataFrame, timezone: str) -> pd.DatetimeIndex:
    """Every local date from the first arrival to the last departure."""
    ends = [sessions["arrival"].min(), sessions["departure"].max()]
    return whole_dates(pd.DatetimeIndex(ends).tz_convert(timezone))


def sessions_on(
    listed: pd.DataFrame,
    dates: pd.DatetimeIndex,
    timezone: str,
    config: Config,
    key: str,
    notes: list[str],
) -> pd.DataFrame:
    """The list at this key, moved to these dates if it is of others. Adds to `notes`."""
    own = session_dates(listed, timezone)
    is_main = key == "data.sessions"
    if "max_kw" in listed:
        notes.append(f"Each session of {key} has the power in its max_kw column, unless blank.")
    if config.data.pairing == "replay" or shares_dates(listed, dates, timezone):
        if (without := (~dates.isin(own)).sum()) > DAYS_AWAY:
            what = "car" if is_main else "job"
            notes.append(f"No {what} comes on the {without} days that {key} does not cover.")
        return listed
    moved, shifts = moved_to(listed, dates, timezone)
    how = f"moved by {shifts[0]:+} weeks" if len(shifts) == 1 else "repeated by whole weeks"
    which = "The sessions" if is_main else key
    notes.append(f"{which}, of {own[0]:%Y-%m-%d} to {own[-1]:%Y-%m-%d}, are {how}.")
    return moved


def sample_sessions(timezone: str) -> pd.DataFrame:
    """The embedded garage's sessions, at the same clock times in the site's zone."""
    sessions = embedded.sessions()
    if timezone != embedded.TIMEZONE:
        for event in ("arrival", "departure", "stated_departure"):
            clock = sessions[event].dt.tz_convert(embedded.TIMEZONE).dt.tz_localize(None)
            sessions[event] = localized(pd.DatetimeIndex(clock), timezone)
    return sessions
