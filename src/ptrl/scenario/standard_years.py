"""The embedded homes and the embedded garage as timelines, with their fixed splits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ptrl.data import embedded
from ptrl.data.days import with_step
from ptrl.data.split import week_number
from ptrl.scenario.episode_jobs import Charger, localized
from ptrl.scenario.habit import Habit
from ptrl.scenario.record import Record
from ptrl.scenario.site_jobs import SiteJobs
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.prices import Tariff
from ptrl.tariffs.replay import replayed

HOMES = {"train": (1, 2, 3, 4, 5, 6, 8), "validation": (9, 10), "test": (11, 13, 16, 17)}
HOMES_YEAR = 2016  # they were measured from its 1 August, a Monday
PANELS_KW = 6.0  # the homes' solar is stored per kW of panels
FORECASTS_PAST = pd.Timedelta(weeks=4)  # of the sample, kept before a split for its forecasts
GARAGE_DATES = "2019-05-01", "2019-12-31"
# The solar day that falls on the garage's first. A month has one peak, and the training months are
# summer's, so they and the validation month are each met under three seasons' sun.
GARAGE_SUN = {
    "train": ("2011-05-01", "2011-08-01", "2011-11-01"),
    "validation": ("2012-05-01", "2012-05-31", "2012-06-30"),
    "test": ("2013-05-01",),
}


def held_out_week(record: Record) -> np.ndarray:
    """Every fourth week of a home's year. Homes share their weather, so none trains on these."""
    week = week_number(pd.DatetimeIndex(record.dates))
    return (week - week[0]) % 4 == 3


def home_timelines(
    tariff: Tariff,
    timezone: str,
    step_minutes: int,
    charger: Charger,
    habit: Habit | None,
    *,
    solar_scale: float = 1.0,
    years: Mapping[str, Sequence[int]] | None = None,
) -> dict[str, Timeline]:
    """Each home's year, moved to start on the last Monday up to 1 August of each of `years`."""
    timelines = {}
    measured = embedded.home_days_kw()
    for split, homes in HOMES.items():
        records = []
        for year in years[split] if years else [HOMES_YEAR]:
            first = pd.offsets.Week(weekday=0).rollback(pd.Timestamp(year, 8, 1))
            for home in homes:
                solar, load = (
                    days.set_axis(pd.date_range(first, periods=len(days)))
                    for days in measured[home]
                )
                times, solar_kw = on_grid(
                    with_step(solar * PANELS_KW * solar_scale, step_minutes), timezone
                )
                _, load_kw = on_grid(with_step(load, step_minutes), timezone)
                rng = np.random.default_rng([home, year])
                diary = habit.diary(solar.index, timezone, rng) if habit else None
                stays = None if diary is None else SiteJobs.of(diary, times, charger, False)
                own = _tariff_at(tariff, times)
                records.append(Record(f"home_{home}", times, solar_kw, load_kw, stays, own))
        held_out = np.stack([held_out_week(record) for record in records])
        asked = ~held_out | (split == "test")
        kept = np.stack([record.whole_days for record in records]) & asked
        timelines[split] = Timeline(records, kept, asked=asked, held_out=held_out)
    return timelines


def garage_timelines(
    tariff: Tariff,
    timezone: str,
    step_minutes: int,
    charger: Charger,
    sessions: pd.DataFrame,
    *,
    solar_scale: float = 1.0,
    stated: bool = False,
) -> dict[str, Timeline]:
    """The sample's sessions on their own dates, under the sun of each split's own days.

    A day that the solar lacks takes the day before's, so that the months have no break.
    """
    dates = pd.date_range(*GARAGE_DATES)
    days_kw = embedded.solar_days_kw(step_minutes) * solar_scale
    timelines = {}
    for split, firsts in GARAGE_SUN.items():
        records = []
        for first in firsts:
            solar_dates = pd.date_range(first, periods=len(dates))
            sun = days_kw.reindex(solar_dates, method="ffill")
            times, solar_kw = on_grid(sun.set_axis(dates), timezone)
            stays = SiteJobs.of(sessions, times, charger, stated)
            lacking = dates[~solar_dates.isin(days_kw.index)]
            borrowed = times.tz_localize(None).normalize().isin(lacking)
            own = _tariff_at(tariff, times)
            records.append(Record("garage", times, solar_kw, 0 * solar_kw, stays, own, borrowed))
        in_split = embedded.split_sessions(pd.DatetimeIndex(records[0].dates)) == split
        asked = np.tile(in_split, (len(records), 1))
        timelines[split] = Timeline(records, asked & records[0].whole_days, asked=asked)
    return timelines


def sample_record(
    split: str, tariff: Tariff, timezone: str, step_minutes: int, *, solar_scale: float = 1.0
) -> tuple[Record, np.ndarray]:
    """The sample's solar up to a split's last day, with no load or car; and the split's steps."""
    days_kw = embedded.solar_days_kw(step_minutes) * solar_scale
    first, last = days_kw.index[embedded.split_solar(days_kw.index) == split][[0, -1]]
    times, solar_kw = on_grid(days_kw[first - FORECASTS_PAST : last], timezone)
    record = Record("sample", times, solar_kw, 0 * solar_kw, None, _tariff_at(tariff, times))
    return record, embedded.split_solar(pd.DatetimeIndex(record.dates)) == split


def _tariff_at(tariff: Tariff, times: pd.DatetimeIndex) -> Tariff:
    return replayed(tariff, np.datetime64(times[0].date()), str(times.tz))


def on_grid(days_kw: pd.DataFrame, timezone: str) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Days on the local clock as a regular series. A date that is missing is NaN."""
    step = pd.Timedelta(days=1) / days_kw.shape[1]
    start, end = localized(days_kw.index[[0, -1]] + pd.to_timedelta([0, 1], "D"), timezone)
    times = pd.date_range(start, end, freq=step, inclusive="left").tz_convert(timezone)
    clock = times.tz_localize(None)
    table_kw = days_kw.reindex(pd.date_range(days_kw.index[0], days_kw.index[-1])).to_numpy(float)
    return times, table_kw[
        (clock.normalize() - days_kw.index[0]).days, (clock - clock.normalize()) // step
    ]
