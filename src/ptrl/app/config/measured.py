"""A user's solar and load files, on one regular grid of steps."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptrl.app.config.both_ways import both_ways_kw
from ptrl.app.config.schema import Config
from ptrl.app.config.sources import check_daylight, data_file, load_power_kw
from ptrl.data.days import by_day
from ptrl.data.resample import MAX_GAP
from ptrl.data.series import Energy, read_energy, read_power
from ptrl.data.source import DataFile
from ptrl.errors import InputError
from ptrl.scenario.dates import whole_dates
from ptrl.scenario.standard_years import on_grid

log = logging.getLogger(__name__)

MOST_YEARS = 30
NOISE_KW = 0.05  # a meter's, around zero
OFTEN = 0.01  # the share of steps past which a negative load is no glitch


@dataclass(frozen=True)
class Measured:
    """Solar and inflexible load at each step's start, with sentences on what was assumed."""

    times: pd.DatetimeIndex
    solar_kw: np.ndarray
    fixed_load_kw: np.ndarray
    bridged: np.ndarray  # the steps that a file has no reading for, and that were filled in
    notes: list[str]
    both_ways_kw: np.ndarray | None = None  # imported and exported within a step, and billed so
    load_minutes: float | None = None  # the usual length of the load's readings


def measured_of(
    config: Config, timezone: str, other_dates: pd.DatetimeIndex | None, netting: str = "step"
) -> Measured:
    """With neither file, the site has no solar and no load, over `other_dates`."""
    data = config.data
    minutes = config.step_minutes
    notes: list[str] = []
    files = {
        name: data_file(data.files[name], f"data.{name}", data.timezone)
        for name in ("solar", "load")
        if data.files[name].path
    }
    energies = {name: read_energy(file) for name, file in files.items()}
    series = {}
    if "solar" in files:
        series["solar"] = read_power(files["solar"], minutes, solar=True, energy=energies["solar"])
        clock = series["solar"].index.tz_convert(timezone)
        check_daylight(series["solar"].groupby(clock.hour).mean(), files["solar"], timezone)
    if "load" in files:
        series["load"] = load_power_kw(config, energies["load"])
    filled = {
        name: _bridged(energies[name], power_kw, minutes) for name, power_kw in series.items()
    }

    spans = [whole_dates(power_kw.index.tz_convert(timezone)) for power_kw in series.values()]
    dates = spans[0].intersection(spans[-1]) if spans else other_dates
    assert dates is not None
    if len(dates) < min(2, *map(len, spans or [dates])):
        if data.load.nets_solar:
            raise InputError("data.solar and the net meter of data.load share no dates.")
        _, dates = spans  # the load's
        notes.append("Solar and load share no dates, and are matched by month and day.")
        series["solar"] = _by_month_and_day(
            series["solar"], files["solar"], dates, config, timezone
        )
    if len(dates) > 366 * MOST_YEARS:
        raise InputError(f"data spans {len(dates):,} days; the limit is {MOST_YEARS} years.")
    times, zeros = on_grid(pd.DataFrame(0.0, dates, range(1440 // minutes)), timezone)

    def on_times(values: pd.Series) -> np.ndarray:
        within_a_step = pd.Timedelta(minutes=minutes, seconds=-1)
        return values.reindex(times, method="ffill", tolerance=within_a_step).to_numpy(float)

    solar_kw, load_kw = (on_times(series[x]) if x in series else zeros for x in ("solar", "load"))
    solar_kw, load_kw = _apart(config, solar_kw, load_kw, notes)
    bridged = sum((on_times(steps) == 1 for steps in filled.values()), zeros) > 0
    solar_kw = solar_kw * config.household.solar_scale
    both_kw = both_ways_kw(config, energies, times, netting, notes)
    if both_kw is not None and config.household.solar_scale < 1:
        both_kw = np.fmin(both_kw, solar_kw)  # fewer panels cannot export what the meter saw
    load_minutes = _usual_minutes(energies["load"]) if "load" in energies else None
    return Measured(times, solar_kw, load_kw, bridged, notes, both_kw, load_minutes)


def _usual_minutes(energy: Energy) -> float:
    lengths = energy.intervals.end - energy.intervals.start
    return round(lengths.median() / pd.Timedelta(minutes=1))


def _apart(
    config: Config, solar_kw: np.ndarray, load_kw: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Solar and load, neither below zero, with the same difference as was measured."""
    data = config.data
    if data.load.path is None:
        notes.append("No load is assumed: data.load.path is not set.")
    if data.load.nets_solar and data.solar.path:
        load_kw = load_kw + solar_kw
    elif data.load.nets_solar:
        if config.household.solar_scale != 1:
            raise InputError(
                "household.solar_scale needs data.solar.path: a net meter does not show the solar."
            )
        notes.append(
            "A net meter shows no solar that is used as it is made, so self-sufficiency is "
            "understated. Add data.solar.path to mend that."
        )
    else:
        if data.solar.path is None:
            notes.append("No solar is assumed: data.solar.path is not set.")
        if (load_kw < -NOISE_KW).mean() > OFTEN:
            log.warning(
                "data.load is often negative. For a net meter, set data.load.nets_solar=true."
            )
    return solar_kw.clip(min=0) - load_kw.clip(max=0), load_kw.clip(min=0) - solar_kw.clip(max=0)


def _bridged(energy: Energy, power_kw: pd.Series, minutes: int) -> pd.Series:
    """1 in the steps that have a power although no reading covers their middle."""
    read = energy.intervals.dropna()
    read = read[read.end - read.start <= MAX_GAP]
    middle = power_kw.index + pd.Timedelta(minutes=minutes) / 2
    begun, ended = (
        pd.DatetimeIndex(read[x]).searchsorted(middle, "right") for x in ("start", "end")
    )
    return (power_kw.notna() & (begun == ended)).astype(float)


def _by_month_and_day(
    solar_kw: pd.Series, file: DataFile, dates: pd.DatetimeIndex, config: Config, timezone: str
) -> pd.Series:
    days_kw = by_day(solar_kw, timezone, config.step_minutes, str(file.path))
    days_kw = days_kw.groupby(days_kw.index.strftime("%m-%d")).last()
    times, power_kw = on_grid(days_kw.reindex(dates.strftime("%m-%d")).set_axis(dates), timezone)
    return pd.Series(power_kw, times)
