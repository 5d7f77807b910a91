"""An answer's `memory` as JSON: named numbers and arrays, compressed, under their policy's name.

`data` is base64 of zlib, whose checksum shows damage. Within are a line of JSON, which gives each
number and each array's type and shape, and then the arrays' bytes in that order. `days` is
written alike. It holds a forecaster's older past, which changes only once a day. Format 2
had that past within `data`.
"""

import base64
import json
import math
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT = 3
KEYS = {"format", "policy", "data"}
DAYS = "days"  # the one part that comes as a `text` already, and has a key of its own
MOST_BYTES = 16 * 2**20  # unpacked; the forecasts take 0.4 MB at steps of one minute
NUMBER_TYPE = re.compile(r"[<>|][biuf]\d{1,2}")
LARGEST = 1e10  # past any time in seconds, and any power
DAMAGED = "it is damaged"
UNREADABLE = (
    *(KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError),
    zlib.error,
)

Part = dict[str, Any]  # floats and arrays, by name
Parts = dict[str, Part]


class BadMemoryError(ValueError):
    """Says why a state's memory cannot be used."""


def pack(parts: Parts, sha256: str) -> dict[str, Any]:
    """The memory of the policy with this digest."""
    data = text_of({name: part for name, part in parts.items() if name != DAYS})
    days = {DAYS: parts[DAYS]["text"]} if DAYS in parts else {}
    return {"format": FORMAT, "policy": _name(sha256), "data": data, **days}


def text_of(parts: Parts) -> str:
    """Numbers and arrays, compressed."""
    contents = []

    def set_aside(array: np.ndarray) -> list[Any]:
        contents.append(array.tobytes())
        return [array.dtype.str, array.shape]

    header = json.dumps(parts, default=set_aside, separators=(",", ":")).encode()
    packed = zlib.compress(b"".join([header, b"\n", *contents]), level=1)
    return base64.b64encode(packed).decode()


def unpack(given: Any, sha256: str, steps_per_day: int) -> Parts:
    """The inverse of `pack`, for any released format. Raises BadMemoryError."""
    if not isinstance(given, dict) or given.get("format") not in range(1, FORMAT + 1):
        raise BadMemoryError("it is not what an answer of this version gives")
    if given.get("policy") != _name(sha256):
        raise BadMemoryError("it is another policy's")
    if given["format"] == 1:
        from ptrl.legacy.live_memory import parts_of_format_1

        try:
            return parts_of_format_1(given, steps_per_day)
        except UNREADABLE:
            raise BadMemoryError(DAMAGED) from None
    if given.keys() - {DAYS} != KEYS or not isinstance(given.get(DAYS, ""), str):
        raise BadMemoryError(DAMAGED)
    parts = parts_in(given["data"])
    return parts | ({DAYS: {"text": given[DAYS]}} if DAYS in given else {})


def parts_in(text: str) -> Parts:
    """The inverse of `text_of`. Raises BadMemoryError."""
    try:
        return _parts_in(text)
    except UNREADABLE:
        raise BadMemoryError(DAMAGED) from None


def checked(
    part: Part | None, shapes: Mapping[str, tuple[int, ...]], largest: float = LARGEST
) -> Part:
    """A part, if it has just these names and shapes, and floats of sane size. () is a number."""
    if part is None or part.keys() != shapes.keys():
        raise BadMemoryError(DAMAGED)
    arrays = []
    for name, value in part.items():
        if shapes[name]:
            sound = type(value) is np.ndarray and (value.shape, value.dtype) == (
                shapes[name],
                float,
            )
            arrays.append(value)
        else:
            sound = type(value) is float and abs(value) < largest
        if not sound:
            raise BadMemoryError(DAMAGED)
    if arrays and not (abs(np.concatenate(arrays, axis=None)) < largest).all():
        raise BadMemoryError(DAMAGED)
    return part


def rows_of(part: Part | None, columns: int) -> list[list[float]]:
    """The rows of a part that is one `table`, `checked`. A part that is missing has none."""
    if part is None or not (size := np.size(part.get("table", ()))):
        return []
    return checked(part, {"table": (size // columns, columns)})["table"].tolist()


def _parts_in(text: str) -> Parts:
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(base64.b64decode(text), MOST_BYTES)
    header, _, content = content.partition(b"\n")
    parts = json.loads(header)
    offset = 0
    for part in parts.values():
        for name, entry in part.items():
            if isinstance(entry, list):
                part[name] = _array_at(content, offset, *entry)
                offset += part[name].nbytes
            else:
                part[name] = float(entry)
    if not unpacker.eof or offset != len(content) or DAYS in parts:
        raise BadMemoryError(DAMAGED)
    return dict(parts)


def _array_at(content: bytes, offset: int, dtype: str, shape: list[int]) -> np.ndarray:
    if not NUMBER_TYPE.fullmatch(dtype):
        raise BadMemoryError(DAMAGED)
    return np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape).copy()


def _name(sha256: str) -> str:
    return f"policy-{sha256[:12]}"  # a prefix, or a template might read it as a number
