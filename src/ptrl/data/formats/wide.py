"""Tables with a column for each time, turned into a row for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ptrl.data import files
from ptrl.data.cells.names import words
from ptrl.data.cells.numbers import MISSING, is_number
from ptrl.data.formats.table import CLOCK_CELL, Table, is_data, numbered_hours, table_of
from ptrl.data.source import DataFile

MAX_LABELS = 10  # other columns that are kept; each is repeated in every new row
# A header of dates is sought in the top left corner, and checked against a few rows below it.
MAX_TITLE_ROWS = 30
MAX_COLUMNS_SAMPLED = 40
ROWS_CHECKED = 5


def melt_clock_columns(table: Table, file: DataFile) -> Table:
    """From a column for each time of day to a row for each, with `time` or `hour`, and `value`.

    A table with fewer than 24 such columns is returned as it is.
    """
    hours = numbered_hours(table.names)
    clocks = list(hours) or [name for name in table.names if re.fullmatch(CLOCK_CELL, name)]
    if len(clocks) < 24:
        return table
    labels = [name for name in table.names if name not in clocks and "total" not in words(name)]
    labels = labels[:MAX_LABELS]
    days = []
    for chunk in table.chunks(labels + clocks):
        days.append(chunk)
        files.check_shape(file.path, sum(map(len, days)) * len(clocks))
    frame = pd.concat(days)
    times = [*clocks[:-1], re.sub("^0?0:00(:00)?$", "24:00", clocks[-1])]
    cells = frame.loc[frame.index.repeat(len(clocks)), labels]
    when = {"hour": list(hours.values()) * len(frame)} if hours else {"time": times * len(frame)}
    cells = cells.assign(**when, value=frame[clocks].to_numpy().ravel())
    melted = table_of(cells.set_axis(range(1, len(cells) + 1)))
    return replace(melted, decimal_mark=table.decimal_mark)


def dated_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The index of a header whose names are dates or stamps, with numbers below them."""
    filled = [(at, row) for at, row in enumerate(rows[:MAX_TITLE_ROWS]) if any(row)]
    for number, (at, row) in enumerate(filled[:-1]):
        dated = [n for n, cell in enumerate(row[:MAX_COLUMNS_SAMPLED]) if _is_dated(cell)]
        if len(dated) < 2 or any(map(is_number, row[:MAX_COLUMNS_SAMPLED])):
            continue
        below = [lower for _, lower in filled[number + 1 : number + 1 + ROWS_CHECKED]]
        cells = [lower[n].strip() for lower in below for n in dated if n < len(lower)]
        if any(map(is_number, cells)) and all(
            is_number(c) or re.fullmatch(MISSING, c) for c in cells
        ):
            return at
    return None


def _is_dated(cell: str) -> bool:
    return (
        is_data(cell) and not is_number(cell.strip()) and not re.fullmatch(CLOCK_CELL, cell.strip())
    )


def melt_dated_columns(rows: Sequence[Sequence[str]], file: DataFile) -> Table:
    """From a column for each date or stamp to a row for each, with `date` and `value`.

    `rows` start at the header. Those below it are each a series, or a time of day.
    """
    header, *body = (row for row in rows if any(row))
    files.check_shape(file.path, len(header) * len(body))
    dated = [at for at, cell in enumerate(header) if _is_dated(cell)]
    labels = [name.strip() or "label" for name in header[: dated[0]][:MAX_LABELS]]
    taken = [*labels, "date", "value"]
    names = [name if taken.count(name) == 1 else f"{name} {n}" for n, name in enumerate(labels, 1)]
    records = [
        (*row[: len(labels)], header[at], row[at]) for at in dated for row in body if at < len(row)
    ]
    return table_of(pd.DataFrame(records, range(1, len(records) + 1), [*names, "date", "value"]))
