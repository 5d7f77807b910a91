"""The embedded sample and its fixed split. sample/NOTICE.md has the sources and licences."""

from pathlib import Path

import numpy as np
import pandas as pd

from ptrl.data.days import with_step
from ptrl.data.split import week_number

FOLDER = Path(__file__).parent / "sample"  # installed with the package
TIMEZONE = "America/Los_Angeles"  # the clock of the solar and the sessions
SOLAR_SCALE = 2  # makes the array a home's: 6.7 kW at its peak
MOST_FILLED_STEPS = 4  # missing quarter hours in a day of solar
YEAR_DAYS = 365  # of each home
SOLAR_TEST_YEAR = 2013  # and later
SOLAR_WEEKS_PER_VALIDATION = 6  # one week in so many validates, so that every season has some


def solar_days_kw(step_minutes: int) -> pd.DataFrame:
    """Solar by date and step on the local clock. Days that lack over an hour are left out."""
    watts = pd.read_csv(FOLDER / "solar_w.csv.gz", index_col=0, parse_dates=True)
    watts = watts[watts.isna().sum(axis=1) <= MOST_FILLED_STEPS].astype(float)
    has_gap = watts.isna().any(axis=1)
    watts[has_gap] = watts[has_gap].interpolate(axis=1, limit_direction="both")
    return with_step(watts * SOLAR_SCALE / 1000, step_minutes)


def home_days_kw() -> dict[int, tuple[pd.DataFrame, pd.DataFrame]]:
    """By home: its solar for each kW of panels, and its load, as 365 days of 24 clock hours."""
    watts = pd.read_csv(FOLDER / "homes.csv.gz").reindex(range(YEAR_DAYS * 24), method="ffill")
    days_kw = {name: pd.DataFrame(watts[name].to_numpy().reshape(-1, 24) / 1000) for name in watts}
    homes = [int(name.removeprefix("load_")) for name in watts.filter(like="load_")]
    return {home: (days_kw[f"solar_{home}"], days_kw[f"load_{home}"]) for home in homes}


def split_solar(dates: pd.DatetimeIndex) -> np.ndarray:
    """Each solar date's split: the test from 2013 on; before that, every sixth week validates."""
    validation = week_number(dates) % SOLAR_WEEKS_PER_VALIDATION == 0
    return np.select([dates.year >= SOLAR_TEST_YEAR, validation], ["test", "validation"], "train")


def sessions() -> pd.DataFrame:
    """The sample's charging sessions, with the columns that `read_sessions` gives."""
    stamps = ["arrival", "departure", "stated_departure"]
    return pd.read_csv(FOLDER / "sessions.csv.gz", parse_dates=stamps)


def split_sessions(dates: pd.DatetimeIndex) -> np.ndarray:
    """Each session date's split: October 2019 validates, and what comes after is the test."""
    later = [dates >= "2019-11-01", dates >= "2019-10-01"]
    return np.select(later, ["test", "validation"], "train")
