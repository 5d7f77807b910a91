"""Plain values, as YAML and JSON give them, to dataclasses whose annotations are checked.

Nothing is coerced, so `overwrite=2` is refused, and a 3 stays a 3 in every digest.
"""

import difflib
import math
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, asdict, dataclass, fields, is_dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from ptrl.errors import MAX_MAGNITUDE, InputError, check_choice, check_number

Record = TypeVar("Record")


@dataclass(frozen=True)
class Range:
    """A number's bounds, as in `Annotated[float, Range(above=0)]`."""

    least: float = -MAX_MAGNITUDE
    most: float = MAX_MAGNITUDE
    above: float | None = None


def record_of(kind: type[Record], given: Any, key: str = "", *, strict: bool = True) -> Record:
    """The dataclass `kind`, built from a mapping whose values are checked against its fields.

    `key` is where `given` sits in the config, for messages. An unknown key is refused if `strict`,
    and ignored otherwise. A field that has a default may be left out.
    """
    _check_mapping(given, key)
    parts = {part.name: part for part in fields(kind) if part.init}  # type: ignore[arg-type]
    if strict:
        refuse_unknown(given, list(parts), key)
    values = {}
    for name, part in parts.items():
        if name in given:
            values[name] = _value(part.type, given[name], _joined(key, name), strict)
        elif part.default is MISSING and part.default_factory is MISSING:
            raise InputError(f"{_joined(key, name)} is missing.")
    return kind(**values)


def refuse_unknown(given: Iterable[str], known: Sequence[str], key: str) -> None:
    """Raise an `InputError` for the first unknown name under `key`, with the nearest known one."""
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(str(name), known, 1)
            fix = f"Did you mean {near[0]}?" if near else f"The keys are {', '.join(known)}."
            raise InputError(f"{_joined(key, name)} is not a config key. {fix}")


def _value(kind: Any, given: Any, key: str, strict: bool) -> Any:
    """`given`, checked against the annotation `kind`, with nested dataclasses built."""
    origin = get_origin(kind)
    inner = get_args(kind)
    if origin in (Union, UnionType):
        if given is None and NoneType in inner:
            return None
        # Of `float | list[float]`, the one that has the value's shape.
        fitting = [one for one in inner if (get_origin(one) is list) == isinstance(given, list)]
        fitting.sort(key=lambda one: is_dataclass(one) != isinstance(given, dict))
        return _value(next(x for x in [*fitting, *inner] if x is not NoneType), given, key, strict)
    if is_dataclass(kind):
        return record_of(kind, given, key, strict=strict)  # type: ignore[arg-type]
    if origin is dict:
        _check_mapping(given, key)
        _, value_kind = inner
        return {
            name: _value(value_kind, one, _joined(key, name), strict) for name, one in given.items()
        }
    if origin in (list, tuple):
        if not isinstance(given, list | tuple) or (origin is tuple and len(given) != len(inner)):
            shape = "a list in brackets" if origin is list else f"a list of {len(inner)}"
            raise InputError(f"{key} must be {shape}, not {given!r}.")
        return origin(_value(inner[0], one, key, strict) for one in given)
    return _scalar(kind, given, key)


def _scalar(kind: Any, given: Any, key: str) -> Any:
    origin = get_origin(kind)
    inner = get_args(kind)
    if origin is Annotated:
        number_kind, bounds, *_ = inner
        check_number(key, given, whole=number_kind is int, **asdict(bounds))
    elif kind in (int, float):
        check_number(key, given, whole=kind is int, least=-math.inf, most=math.inf)
    elif origin is Literal or kind is bool:
        check_choice(key, given, *inner or (True, False))
    elif kind is str:
        if type(given) not in (str, int) or given == "":  # YAML reads the name 2024 as a number
            raise InputError(f"{key} must be some text, not {given!r}.")
        return str(given)
    elif kind is not Any:
        raise TypeError(f"{key}: a field of type {kind} cannot be checked.")
    return given


def _check_mapping(given: Any, key: str) -> None:
    if not isinstance(given, dict):
        raise InputError(f"{key} holds keys, so it cannot be {given!r}. Set one: {key}.KEY=VALUE.")


def _joined(key: str, name: object) -> str:
    return f"{key}.{name}" if key else str(name)
