"""A tariff's holidays: dates, countries' public holidays, and a plan's own yearly rules."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptrl.errors import InputError
from ptrl.tariffs.calendar import MONTHS, SATURDAY, WEEKDAYS, is_list, listed, position

ORDINALS = ("first", "second", "third", "fourth")  # as in "third mon of jan"
FROM_EASTER_DAYS = {"good friday": -2, "easter": 0, "easter monday": 1}
# The days by which a holiday on Saturday, and one on Sunday, moves.
OBSERVED = {"next weekday": (2, 1), "nearest weekday": (-1, 1), "monday if sunday": (0, 1)}
TRIAL_YEAR = 2001  # for checking rules; not a leap year, so that "feb 29" is refused at once


def parse_holidays(value: Any) -> tuple[str, ...]:
    """Checked entries, such as "2026-12-24", "DE-BY" or "jul 1 or next weekday"."""
    if value is None or (is_list(value) and not value):
        return ()
    entries = tuple(str(entry) for entry in listed("tariff.holidays", value))
    holiday_dates(entries, years=[TRIAL_YEAR])
    return entries


def holiday_dates(entries: Sequence[str], years: Sequence[int]) -> np.ndarray:
    """The holidays of these years, with the weekdays on which those of a weekend are observed."""
    dates: set[dt.date] = set()
    moves: set[tuple[dt.date, int]] = set()
    for entry in entries:
        rule, _, observed = entry.partition(" or ")
        try:
            if observed:  # New Year's Day can be observed in the year before
                around = {year + ahead for year in years for ahead in (-1, 0, 1)}
                found = _dates(rule, sorted(around), observed=False)
                shifts = dict(enumerate(OBSERVED[observed], start=SATURDAY))
                moves |= {(day, shifts[day.weekday()]) for day in found if day.weekday() in shifts}
            else:
                found = _dates(rule, years, observed=True)
        except (ValueError, KeyError, OverflowError, NotImplementedError):
            trap = ' YAML reads a bare NO as false: write "NO".' if entry == "False" else ""
            raise InputError(
                f"tariff.holidays: {entry!r} is neither a date like 2026-12-25, a known country "
                "code like US or DE-BY, nor a rule like 'first mon of aug' or 'jul 1 or next "
                f"weekday'.{trap}"
            ) from None
        dates.update(found)
    for day, days_ahead in sorted(moves):
        while days_ahead and (day.weekday() >= SATURDAY or day in dates):
            day += dt.timedelta(1 if days_ahead > 0 else -1)
        dates.add(day)
    return np.array(sorted(dates), dtype="datetime64[D]")


def _dates(rule: str, years: Sequence[int], observed: bool) -> list[dt.date]:
    if rule[:1].isdigit():
        return [dt.date.fromisoformat(rule)]
    country, _, region = rule.partition("-")
    if re.fullmatch("[A-Z]{2,3}", country):
        import holidays  # slow to import, and most tariffs never need it

        return list(
            holidays.country_holidays(country, region or None, years=years, observed=observed)
        )
    return [_date_in(year, rule.lower().split()) for year in years]


def _date_in(year: int, words: list[str]) -> dt.date:
    """The date of a yearly rule, such as "jul 4", "mon before may 25" or "last mon of may"."""
    if (name := " ".join(words)) in FROM_EASTER_DAYS:
        easter = (pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).date()
        return easter + dt.timedelta(FROM_EASTER_DAYS[name])
    match words:
        case [month, day]:
            return dt.date(year, position(month, MONTHS) + 1, int(day))
        case [weekday, "before", month, day]:
            return _last_before(_date_in(year, [month, day]), weekday)
        case ["last", weekday, "of", month]:
            next_month = (_date_in(year, [month, "1"]) + dt.timedelta(31)).replace(day=1)
            return _last_before(next_month, weekday)
        case [ordinal, weekday, "of", month]:
            weeks = ORDINALS.index(ordinal) + 1
            day_after = 7 * weeks + 1  # the second Monday is the last one before the 15th
            return _last_before(_date_in(year, [month, str(day_after)]), weekday)
    raise ValueError(name)


def _last_before(date: dt.date, weekday: str) -> dt.date:
    if (wanted := position(weekday, WEEKDAYS)) < 0:
        raise ValueError(weekday)
    return date - dt.timedelta((date.weekday() - wanted - 1) % 7 + 1)
