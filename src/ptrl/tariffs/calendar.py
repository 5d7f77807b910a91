"""Read the hours, weekdays and seasons of a tariff as people write them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ptrl.data.durations import DAY_MINUTES
from ptrl.errors import InputError, check_number

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
MONTH_DAYS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)  # a season may end on 29 February
SATURDAY = WEEKDAYS.index("saturday")  # the first day of the weekend


def date_code(month: Any, day: Any) -> Any:
    """A date without its year as one number that sorts: 15 June is 615. Takes arrays too."""
    return 100 * month + day


def listed(key: str, value: Any) -> list[Any]:
    """One entry or several, as a list."""
    entries = list(value) if is_list(value) else [value]
    if not entries:
        raise InputError(f"{key} is empty, so it would never apply. Fill it or leave it out.")
    return entries


def is_list(value: Any) -> bool:
    """Whether the value is a sequence other than text, such as a list from YAML or Hydra."""
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def parse_hours(key: str, text: Any) -> tuple[int, int]:
    """Start and end in minutes from midnight, of "16:00-21:00". Overnight, the end is past 1440."""
    clock = r"\s*([0-9]{1,2}):([0-5][0-9])\s*"
    found = re.fullmatch(f"{clock}[-–]{clock}", text) if isinstance(text, str) else None
    if found is None:
        trap = " YAML reads a bare 16:00 as the number 960." if isinstance(text, int) else ""
        raise InputError(f'{key} must be quoted hours like "16:00-21:00", not {text!r}.{trap}')
    start_hour, start_minute, end_hour, end_minute = map(int, found.groups())
    start = 60 * start_hour + start_minute
    end = 60 * end_hour + end_minute
    if start >= DAY_MINUTES or end > DAY_MINUTES:
        raise InputError(f"{key}: {text!r} must start before 24:00 and end by 24:00.")
    if start == end:
        raise InputError(f'{key}: {text!r} has no length. A whole day is "00:00-24:00".')
    return start, end if end > start else end + DAY_MINUTES


def parse_clock(key: str, value: Any) -> int | None:
    """Minutes from midnight, of "13:00" or of the 780 that YAML makes of it when it is bare."""
    if value is None:
        return None
    # YAML gives no number below 1:00's 60, and 1300 is likelier 13:00 than 21:40.
    if type(value) is int and 60 <= value < DAY_MINUTES and (value % 100 or not value % 60):
        return value
    found = re.fullmatch(r"\s*([01]?[0-9]|2[0-3]):([0-5][0-9])\s*", str(value))
    if found is None:
        raise InputError(f'{key} must be a quoted time of day like "13:00", not {value!r}.')
    return 60 * int(found[1]) + int(found[2])


def parse_weekdays(key: str, entry: Any) -> list[int]:
    """The days (Monday is 0) of "sat" or "mon-fri". Numbers are refused: conventions differ."""
    ends = [position(name, WEEKDAYS) for name in re.split("[-–]", str(entry))]
    if len(ends) > 2 or -1 in ends:
        raise InputError(f"{key} must name days, like sat or mon-fri, not {entry!r}.")
    return [(ends[0] + ahead) % 7 for ahead in range((ends[-1] - ends[0]) % 7 + 1)]


def parse_season(key: str, entry: Any) -> tuple[int, int]:
    """The first and last `date_code` of 6, "jun", "nov-mar" or "jun 15 - sep 14"."""
    if isinstance(entry, int):
        check_number(key, entry, least=1, most=12, whole=True)
        entry = MONTHS[entry - 1]
    ends = re.split("[-–]", str(entry))
    first = _month_day(ends[0], last=False)
    last = _month_day(ends[-1], last=True)
    if len(ends) > 2 or first is None or last is None:
        raise InputError(
            f'{key} must be a month or a range, like jun, nov-mar or "jun 15 - sep 14", '
            f"not {entry!r}."
        )
    return first, last


def in_season(dates: np.ndarray, season: tuple[int, int]) -> np.ndarray:
    """Which `date_code`s lie in the season, both ends included. It may span the new year."""
    first, last = season
    after = dates >= first
    before = dates <= last
    return after & before if first <= last else after | before


def _month_day(text: str, *, last: bool) -> int | None:
    """The `date_code` of "jun 15". A month alone gives its first day, or its `last`."""
    found = re.fullmatch(r"\s*([A-Za-z]+)\s*([0-9]{1,2})?\s*", text)
    if found is None or (month := position(found[1], MONTHS)) < 0:
        return None
    day = int(found[2] or (MONTH_DAYS[month] if last else 1))
    return date_code(month + 1, day) if 1 <= day <= MONTH_DAYS[month] else None


def position(name: str, names: Sequence[str]) -> int:
    """Where a name, or at least its first three letters, stands among `names`; else -1."""
    name = name.strip().lower()
    return next((i for i, full in enumerate(names) if len(name) > 2 and full.startswith(name)), -1)
