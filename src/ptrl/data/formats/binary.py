"""Parquet files and Excel workbooks. Both are compressed, so sizes are checked before reading."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ptrl.data.cells.names import listed, matches
from ptrl.data.files import MAX_CELL_CHARACTERS, MAX_DOCUMENT_BYTES, MB, check_shape, check_size
from ptrl.data.formats.blocks import find_blocks, with_blocks
from ptrl.data.formats.nem12 import NEM12_START, open_nem12
from ptrl.data.formats.table import (
    HEAD_ROWS,
    Table,
    as_text,
    find_header,
    frame_of,
    is_data,
    table_of,
)
from ptrl.data.formats.wide import dated_header, melt_dated_columns
from ptrl.data.source import DataFile
from ptrl.errors import InputError

MAX_COLUMN_BYTES = 256 * MB  # one column of one Parquet row group, unpacked
MAX_GROUP_BYTES = 4 * MAX_COLUMN_BYTES  # all its columns
SELECT_ALLOWANCE = 20  # times the limit on rows, if `select` will keep only some of them
MAX_SHEET_CELLS = 5_000_000  # openpyxl is slow, so this is lower than for other formats
MAX_SHEET_ROWS = 2**20  # Excel's own limit
BATCH_ROWS = 2**16  # of Parquet, turned into text at a time
MAX_COLUMNS_SAMPLED = 50  # in counting a sheet's rows of data
SHEET_LEAD = 4  # a sheet is chosen unasked if it has over so many times any other's rows of data
NEM12_ROWS = 3  # enough to hold the records that show the format
MAX_REASON_CHARACTERS = 100  # of a library's error, in a message


@contextmanager
def _reading(file: DataFile, what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # on damaged files these libraries raise errors of every kind
        raise file.error(
            f"is not a readable {what} ({str(error)[:MAX_REASON_CHARACTERS]!r}). Export it again."
        ) from None


def open_parquet(stream: IO[bytes], file: DataFile) -> Table:
    """The file's columns as text, without the nested ones. The stream must stay open."""
    with _reading(file, "Parquet file"):
        schema = pq.read_schema(stream)
        names = [column.name for column in schema if not pa.types.is_nested(column.type)]
        check_shape(file.path, 0, len(names))
        # As dictionaries, one long text that is repeated a million times stays small.
        parquet = pq.ParquetFile(stream, read_dictionary=names, pre_buffer=False)
        check_shape(
            file.path, parquet.metadata.num_rows // (SELECT_ALLOWANCE if file.select else 1)
        )
        for group in map(parquet.metadata.row_group, range(parquet.num_row_groups)):
            sizes = [group.column(at).total_uncompressed_size for at in range(group.num_columns)]
            check_size(file.path, max(sizes), MAX_COLUMN_BYTES)
            check_size(file.path, sum(sizes), MAX_GROUP_BYTES)

    def chunks(wanted: list[str], rows: int = BATCH_ROWS) -> Iterator[pd.DataFrame]:
        first = 1
        with _reading(file, "Parquet file"):
            for batch in parquet.iter_batches(rows, columns=wanted, use_threads=False):
                cells = pa.table({name: _column_text(batch[name]) for name in wanted})
                yield as_text(cells.to_pandas().set_axis(range(first, first + len(batch))))
                first += len(batch)

    return Table(next(chunks(names, HEAD_ROWS), pd.DataFrame()), chunks)


def _column_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        short = pc.utf8_slice_codeunits(_column_text(cells.dictionary), 0, MAX_CELL_CHARACTERS)
        return short.take(cells.indices)
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        utc = cells.cast(pa.timestamp(cells.type.unit)).cast(pa.string())
        return pc.binary_join_element_wise(utc, "Z", "")
    if pa.types.is_duration(cells.type):
        return pa.array([_cell_text(cell) for cell in cells.to_pylist()], pa.string())
    return cells.cast(pa.string())


def open_workbook(stream: IO[bytes], file: DataFile) -> Table:
    """The table on the sheet that `file.sheet` names, or else on the one with by far most data."""
    import openpyxl  # slow to import; it parses XML through defusedxml

    with _reading(file, "Excel workbook"):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        check_size(file.path, unpacked, MAX_DOCUMENT_BYTES)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if file.sheet:
            found = matches(file.sheet, sheets)
        else:
            sizes = {name: _data_rows(sheet, file) for name, sheet in sheets.items()}
            found = [
                name for name, size in sizes.items() if SHEET_LEAD * size >= max(sizes.values())
            ]
        if len(found) != 1:
            raise file.error(
                f"has the sheets {listed(sheets)}. Name one with {file.option('sheet')}."
            )
        rows = _rows(sheets[found[0]], file)
    if re.search(NEM12_START, "\n".join(map(",".join, rows[:NEM12_ROWS]))):
        return open_nem12("\n".join(map(",".join, rows)), file)
    if (header := dated_header(rows)) is not None:
        return melt_dated_columns(rows[header:], file)
    names, first = find_header(rows[:HEAD_ROWS], file)
    _check_cells(len(rows) * len(names), file)
    table = table_of(frame_of(rows[first:], names, range(first + 1, len(rows) + 1)))
    return with_blocks(table, find_blocks(enumerate(rows, 1), rows[first]), file)


def _data_rows(sheet: Any, file: DataFile) -> int:
    rows = _rows(sheet, file, HEAD_ROWS)
    return sum(sum(map(is_data, row[:MAX_COLUMNS_SAMPLED])) > 1 for row in rows)


def _rows(sheet: Any, file: DataFile, most: int | None = None) -> list[list[str]]:
    sheet.reset_dimensions()  # exporters often state them wrongly
    rows = []
    cells = 0
    for row in sheet.iter_rows(max_row=most, values_only=True):
        cells += max(len(row), MAX_SHEET_CELLS // MAX_SHEET_ROWS)
        _check_cells(cells, file)
        rows.append([_cell_text(cell) for cell in row])
    return rows


def _check_cells(cells: int, file: DataFile) -> None:
    if cells > MAX_SHEET_CELLS:
        raise file.error(f"has more than the limit of {MAX_SHEET_CELLS:,} cells. Save it as CSV.")


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):  # stored as a fraction of a day, so 00:15 may be 00:14:59.997
        return f"{cell + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if cell is None else str(cell)[:MAX_CELL_CHARACTERS]
