"""The one shape that every format is opened as, and how a header is found above its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd

from ptrl.data.cells.dates import is_date
from ptrl.data.cells.numbers import UNIT, is_number
from ptrl.data.cells.stamps import HOUR_RANGE
from ptrl.data.files import check_shape
from ptrl.data.source import DataFile

HEAD_ROWS = 300  # the sample in which the header is sought and the columns are judged
OVERFLOW = "\0overflow"  # a column for cells beyond the header's last
# A cell of a row of units or formats below the names, such as [kWh] or dd.mm.yyyy.
UNIT_CELL = rf"|-+|\[.*\]|\(.*\)|{UNIT}|%|°?[CFVA]|(?i:[dmyh]{{2,4}}[-./:].*|text|utc)"
TOTAL = r"(?i)total|sum|gesamt|totaal|average|mean"  # marks a row that sums up the others
CLOCK_CELL = r"\d\d?:\d\d(:00)?( ?- ?\d\d?:\d\d(:00)?)?"  # 00:15, or 00:00 - 00:15
MAX_DATA_CHARACTERS = 90  # a longer cell is text; this leaves room for a range of two stamps
MAX_HEADER_ROWS = 6  # the rows above the data that may hold names, groups and units


@dataclass(frozen=True)
class Table:
    """Cells as text, indexed by row number.

    `head` is a sample of rows, which is enough to choose the columns to load. `chunks(names)` then
    gives all the rows of those columns, a part at a time.
    """

    head: pd.DataFrame
    chunks: Callable[[list[str]], Iterable[pd.DataFrame]]
    decimal_mark: str | None = "."  # the usual one in such a file
    timezone: str | None = None  # fixed by the format
    unit: str | None = None  # fixed by the format
    title: str = ""  # what the file calls the table
    is_change_log: bool = False  # whether a row is written only when the value changes

    @property
    def names(self) -> list[str]:
        """The columns' names, in the file's order."""
        return list(self.head.columns)


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Every cell as text without padding; a missing cell is empty."""
    cells = {name: frame[name].astype("str").fillna("").str.strip(' \t\n\0"\xa0') for name in frame}
    return pd.DataFrame(cells, index=frame.index)


def table_of(frame: pd.DataFrame, timezone: str | None = None, unit: str | None = None) -> Table:
    """A table that is already in memory. Its head is drawn from all along it."""
    frame = as_text(frame)
    head = pd.concat([frame[:HEAD_ROWS], frame[HEAD_ROWS :: len(frame) // HEAD_ROWS + 1]])
    return Table(head, lambda names: [frame[names]], timezone=timezone, unit=unit)


def frame_of(rows: Sequence[Sequence[str]], names: list[str], index: Iterable[int]) -> pd.DataFrame:
    """Ragged rows, padded or cut to fit the names."""
    columns = dict(zip(names, zip_longest(*rows, fillvalue=""), strict=False))
    return as_text(pd.DataFrame(columns, index=list(index), dtype="str").reindex(columns=names))


def is_data(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, and so no column's name."""
    cell = cell.strip(' \t\0"')
    if len(cell) > MAX_DATA_CHARACTERS or not re.search(r"\d", cell):
        return False
    if (hours := re.fullmatch(HOUR_RANGE, cell)) and (not hours[1] or is_date(hours[1])):
        return True
    timed = re.fullmatch(r"([^:;|\t]*?)[Tt ]*\d\d?[:.]\d\d[^;|\t,]*(,\d{3}Z)?", cell)
    year = cell[-len(" 2025") :]  # C's ctime puts it after the time
    dated = timed and (not timed[1] or is_date(timed[1]) or is_date(timed[1] + year))
    return bool(is_number(cell) or dated or is_date(cell) or re.fullmatch(r"\d{8}[T:]\d+Z?", cell))


def find_header(rows: Sequence[Sequence[str]], file: DataFile) -> tuple[list[str], int]:
    """The columns' names, and the index of the first row of data, below any titles.

    A row's *shape* is the set of its columns that hold numbers or dates. The body has the commonest
    shape, weighted by the square of its size so that a long list of notes does not win.
    """
    check_shape(file.path, 0, max(map(len, rows), default=0))
    rows = [[" ".join(cell.strip('\0" ').split()) for cell in row] for row in rows]
    shapes = [_data_columns(row) for row in rows]
    common = Counter(filter(None, shapes))
    if not common:
        raise file.error("has no rows of data. Expected a table of dates and numbers.")
    body = max(common, key=lambda shape: common[shape] * len(shape) ** 2)
    first = shapes.index(body)
    below = next((at for at in range(first + 1, len(rows)) if any(rows[at])), first)
    if not any(map(is_number, rows[first])) and not shapes[below] and body in shapes[below:]:
        first = shapes.index(body, below)  # that was a title of dates
    for above in reversed(range(first)):  # the first rows may lack some values
        if shapes[above] & body:
            first = above
        elif sum(map(bool, rows[above])) > 1 or any(rows[above][1:]):
            break
    width = max(len(row) for row, shape in zip(rows, shapes, strict=True) if shape == body)
    header_rows = [row for row in rows[:first] if any(row)][-MAX_HEADER_ROWS:]
    return _distinct(_names(header_rows, body, width)), first


def _data_columns(row: Sequence[str]) -> frozenset[int]:
    if sum(re.fullmatch(CLOCK_CELL, cell) is not None for cell in row) >= 24:
        return frozenset()  # the header of a table with a column for each time of day
    columns = frozenset(column for column, cell in enumerate(row) if is_data(cell))
    return frozenset() if len(columns) == 24 and numbered_hours(row) else columns


def numbered_hours(names: Sequence[str]) -> dict[str, str]:
    """The hour of each name, if there is one for every hour of the day, as H1 to H24."""
    found = (re.fullmatch(r"(?i)(?:h|he|hr|hour|hora|stunde)?[ _]?(\d\d?)", name) for name in names)
    hours = {hour[0]: hour[1] for hour in found if hour}
    is_whole_day = list(map(int, hours.values())) in (list(range(24)), list(range(1, 25)))
    return hours if is_whole_day else {}


def _names(above: Sequence[Sequence[str]], body: frozenset[int], width: int) -> list[str]:
    """The lowest row that names the most columns, with the units below it and groups above."""
    filled = [sum(bool(row[column]) for column in body if column < len(row)) for row in above]
    rank = [
        (any(row[1:]), not all(re.fullmatch(UNIT_CELL, cell) for cell in row), count, index)
        for index, (row, count) in enumerate(zip(above, filled, strict=True))
    ]
    if not rank:
        return [""] * width
    has_several_cells, *_, at = max(rank)
    if not has_several_cells:
        return [""] * width
    while at and not (above[at][0] or above[at - 1][0] or _data_columns(above[at - 1])):
        at -= 1  # names stacked over several rows, beside an empty corner
    lines = zip_longest(*above[at:], fillvalue="")
    names = [" ".join(cell for cell in cells if cell.strip("-")) for cells in lines]
    counts = Counter(filter(None, names))
    if at and max(counts.values(), default=0) > 1:
        groups = _forward_filled([*above[at - 1], *[""] * len(names)])
        names = [
            f"{g} {n}".strip() if counts[n] > 1 else n for g, n in zip(groups, names, strict=False)
        ]
    return names


def _forward_filled(cells: Iterable[str]) -> Iterator[str]:
    last = ""
    for cell in cells:
        yield (last := cell or last)


def _distinct(names: list[str]) -> list[str]:
    """The names, with the column's number added to each that is empty or repeated."""
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} column {number}".strip()
        for number, name in enumerate(names, 1)
    ]
