"""The errors that a command shows as a message, without a traceback."""

import math
from numbers import Integral, Real
from typing import Any

MAX_MAGNITUDE = 1e9  # the default bound on a number: past any real setting, and far from overflow


class InputError(ValueError):
    """Bad input. The message names the file, row or key, and the fix."""


class TooLargeError(InputError):
    """A sound problem that is past the limits of the exact methods."""


class RunError(RuntimeError):
    """Sound input, but the work failed: training diverged, or a solver or the disk gave up."""


class Stopped(BaseException):
    """Ctrl-C or SIGTERM ended the work. Its one argument is the signal's number."""


def check_number(
    key: str,
    value: Any,
    *,
    least: float = -MAX_MAGNITUDE,
    most: float = MAX_MAGNITUDE,
    above: float | None = None,
    whole: bool = False,
) -> None:
    """Raise an `InputError` that names `key`, unless the value is a finite number in range.

    `least` and `most` are allowed, and `above` is not. True and False are no numbers, and with
    `whole` neither is 3.0.
    """
    kind = "a whole number" if whole else "a number"
    if isinstance(value, bool) or not issubclass(type(value), Integral if whole else Real):
        raise InputError(f"{key} must be {kind}, not {value!r}.")
    if value != value or value in (math.inf, -math.inf):
        raise InputError(f"{key} must be finite, not {value}.")
    if above is not None and value <= above:
        raise InputError(f"{key} must be above {above:g}, not {value}.")
    if value < least:
        raise InputError(f"{key} must be at least {least:g}, not {value}.")
    if value > most:
        raise InputError(f"{key} must be at most {most:g}, not {value}.")


def whole_if_it_is(value: object) -> object:
    """3.0 as 3, and anything else unchanged. Some JSON writers give whole numbers so."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def check_choice(key: str, value: object, *choices: object) -> None:
    """Raise an `InputError` unless the value equals a choice of its own type: 1 is not True."""
    if not any(value == choice and type(value) is type(choice) for choice in choices):
        raise InputError(f"{key} must be one of {', '.join(map(str, choices))}, not {value!r}.")
