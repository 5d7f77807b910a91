"""The values of a state, as sensors send them: numbers may be text, and any may be unavailable."""

import math
import re
import reprlib
from datetime import datetime
from numbers import Real
from typing import Any

from ptrl.errors import InputError

UNAVAILABLE = ("", "unavailable", "unknown", "none", "null", "nan")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
LARGEST = 1e9


def unavailable(value: Any) -> bool:
    """Whether this is what a sensor sends when it has no reading."""
    if isinstance(value, str):
        return value.strip().lower() in UNAVAILABLE
    return value is None or (isinstance(value, float) and math.isnan(value))


def number_of(key: str, value: Any) -> float:
    """A number, which may come as text; NaN if it is unavailable."""
    if type(value) is float and abs(value) <= LARGEST:  # by far the commonest
        return value
    if unavailable(value):
        return math.nan
    number = float(value) if isinstance(value, str) and NUMBER.fullmatch(value.strip()) else value
    if isinstance(number, bool) or not isinstance(number, Real) or not abs(number) <= LARGEST:  # type: ignore[operator]
        raise InputError(f"{key} must be a number, or null if unknown, not {reprlib.repr(value)}.")
    return float(number)


def seconds_of(key: str, value: Any) -> float:
    """A time, as seconds since 1970."""
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)
        if moment.tzinfo is not None and 1970 <= moment.year <= 2200:
            return moment.timestamp()
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{key} must be a time with its UTC offset, such as 2026-06-01T17:00:00-07:00, "
        f"not {reprlib.repr(value)}."
    )


def check_keys(what: str, given: Any, known: tuple[str, ...], needed: tuple[str, ...]) -> None:
    """Refuse all but a JSON object that has each `needed` key, and only `known` ones."""
    if not isinstance(given, dict):
        raise InputError(f"{what} must be a JSON object with {' and '.join(needed)}.")
    for key in given:
        if key not in known:
            raise InputError(
                f"{what} has the unknown key {reprlib.repr(key)}. The keys are {', '.join(known)}."
            )
    for key in needed:
        if key not in given:
            raise InputError(f"{what} needs {key}.")
