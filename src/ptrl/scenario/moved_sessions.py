"""A session list laid on other dates, by whole weeks, so that weekdays and order are kept."""

import numpy as np
import pandas as pd

from ptrl.scenario.episode_jobs import localized

EVENTS = ("arrival", "departure", "stated_departure")
DAY = pd.Timedelta(days=1)
WEEK = 7 * DAY
YEAR = pd.Timedelta(days=365.2425)


def arrival_dates(sessions: pd.DataFrame, timezone: str) -> pd.DatetimeIndex:
    """The local date of each session's arrival."""
    return _clock(sessions["arrival"], timezone).normalize()


def shares_dates(sessions: pd.DataFrame, dates: pd.DatetimeIndex, timezone: str) -> bool:
    """Whether the two periods overlap by half of the shorter."""
    own = arrival_dates(sessions, timezone)
    shared = min(own.max(), dates[-1]) - max(own.min(), dates[0]) + DAY
    return bool(2 * shared >= min(own.max() - own.min(), dates[-1] - dates[0]) + DAY)


def moved_to(
    sessions: pd.DataFrame, dates: pd.DatetimeIndex, timezone: str
) -> tuple[pd.DataFrame, list[int]]:
    """The sessions over these dates, and the weeks by which each copy of the list was moved.

    A list that is long enough keeps its season as nearly as it can. A shorter one is repeated.
    """
    own = arrival_dates(sessions, timezone)
    first = own.min()
    period = (own.max() - own.min()) // WEEK + 1
    latest = (dates[0] - first) // WEEK
    earliest = -((own.max() - dates[-1]) // WEEK)
    years = round(((dates[0] - first) + (dates[-1] - own.max())) / 2 / YEAR)
    same_season = round(years * (YEAR / WEEK))
    if earliest <= latest + 1:  # it covers the dates, but for some days at an end
        shifts = [int(np.clip(same_season, *sorted([earliest, latest])))]
    else:
        start = latest - (latest - same_season) % period
        shifts = list(range(start, (dates[-1] - first) // WEEK + 1, period))
        comes_again = _clock(sessions["arrival"], timezone).min() + period * WEEK
        sessions = sessions[_clock(sessions["departure"], timezone) <= comes_again]
    copies = [
        sessions.assign(
            **{x: localized(_clock(sessions[x], timezone) + weeks * WEEK, timezone) for x in EVENTS}
        )
        for weeks in shifts
    ]
    return pd.concat(copies, ignore_index=True), shifts


def one_car(sessions: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """A garage's sessions thinned to one a day, drawn at random, and none while one is there."""
    drawn = sessions.groupby(arrival_dates(sessions, timezone)).sample(1, random_state=0)
    return drawn[~(drawn["arrival"] < drawn["departure"].cummax().shift())]


def _clock(times: pd.Series, timezone: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_convert(timezone).tz_localize(None)
