"""An answer's `memory` of format 1, brought to the named parts of the later formats.

It had two forms: one run of numbers for the forecasts, and plain JSON for hidden utilities.
"""

import base64
import math
import zlib
from typing import Any

import numpy as np

Parts = dict[str, dict[str, Any]]

HEADER = (
    *("position", "asked_s", "count"),
    *("solar_kw", "load_kw", "arrivals", "arriving_kwh", "arriving_kwh_hours"),
)
JOB_COLUMNS = ("key", "deadline_s", "remaining_kwh", "demand_kwh")
MOST_JOBS = 5_000


def parts_of_format_1(given: dict[str, Any], steps_per_day: int) -> Parts:
    """The caller checks the values, and takes any error to mean that the memory is damaged."""
    if "data" in given:
        return _of_forecasts(given["data"], steps_per_day)
    return {
        "estimate": {name: np.array(given[name], dtype=float) for name in ("gram", "moments")},
        "posted": {name: float(given[name]) for name in ("time_s", "share_of_day", "price")},
    }


def _of_forecasts(data: str, steps_per_day: int) -> Parts:
    """The numbers are the header, the history's tables, and then a row for each job."""
    day = (1, steps_per_day)
    week = (1, 7 * steps_per_day)
    shapes = {
        "daily_kw": (*day, 2),
        "days": day,
        "weekly": (*week, 3),
        "weeks": week,
        "recent_kw": (1, 5),
    }
    ends = np.cumsum([len(HEADER), *map(math.prod, shapes.values())])
    most_numbers = int(ends[-1]) + len(JOB_COLUMNS) * MOST_JOBS
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(base64.b64decode(data), 8 * most_numbers + 1)
    if not unpacker.eof:
        raise ValueError("It is cut off, or too long.")
    header, *tables, jobs = np.split(np.frombuffer(content, "<f8").astype(float), ends)
    step = dict(zip(HEADER, header.tolist(), strict=True))
    return {
        "jobs": {"asked_s": step.pop("asked_s"), "table": jobs.reshape(-1, len(JOB_COLUMNS))},
        "step": step,
        "history": {name: x.reshape(shapes[name]) for name, x in zip(shapes, tables, strict=True)},
    }
