"""Tables stacked in one file, each under its own title or header, as one table with a label."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ptrl.data.cells.names import MAX_QUOTED
from ptrl.data.cells.numbers import is_number
from ptrl.data.cells.units import power_unit, price_unit
from ptrl.data.files import MAX_CELL_CHARACTERS
from ptrl.data.formats.table import TOTAL, Table, is_data
from ptrl.data.source import DataFile

BLOCK = "block"  # the name of the added column
MAX_BLOCKS = 20_000  # past this the search gives up, and the file is read as one table
# Blocks with identical headings are numbered up to this many. More are pages of one table.
MAX_UNNAMED = 3
DATED = r"\d+[-./]\d+[-./]\d+|\d+:\d\d(:\d\d)?"  # dates and times, which titles lose
SAME_DIGITS = str.maketrans("0123456789", "1" * 10)  # gives all of a column's stamps one form


@dataclass(frozen=True)
class Block:
    """The rows of text between two runs of data."""

    first_row: int  # of the data below
    titles: list[str]
    header: list[str]
    row_numbers: list[int]


def find_blocks(rows: Iterable[tuple[int, Sequence[str]]], sample: Sequence[str]) -> list[Block]:
    """The blocks among numbered rows whose data looks like the sample; none if only one."""
    data_columns = [at for at, cell in enumerate(sample) if is_data(cell)]
    if not data_columns:
        return []
    stamp_at = next((at for at in data_columns if not is_number(sample[at])), data_columns[0])
    known: dict[str, bool] = {}  # by the cell's form, since parsing each would be slow
    blocks: list[Block] = []
    above: dict[int, list[str]] = {}
    for number, row in rows:
        cell = row[stamp_at] if stamp_at < len(row) else ""
        if (form := cell.translate(SAME_DIGITS)) not in known:
            known[form] = is_data(cell)
        if not known[form]:
            if re.match(r"\W*[^\W\d]", "".join(row)):
                above[number] = [" ".join(text.split()) for text in row]
        elif above:
            blocks.append(_block(number, above, data_columns))
            above = {}
        if len(blocks) + len(above) > MAX_BLOCKS:
            return []
    return blocks if len(blocks) > 1 else []


def _block(first_row: int, above: dict[int, list[str]], data_columns: list[int]) -> Block:
    def is_header(row: list[str]) -> bool:
        names = [cell for at, cell in enumerate(row) if at in data_columns and cell]
        return len(names) >= max(2, len(data_columns) - 1) and not any(map(is_data, names))

    at = max((number for number, row in above.items() if is_header(row)), default=None)
    # Without a header, text beside a number is more likely a malformed row than a title.
    rows = {n: row for n, row in above.items() if at or not any(map(is_number, row))}
    texts = (
        " ".join(re.sub(DATED, "", " ".join(row)).split()) for n, row in rows.items() if n != at
    )
    titles = [text for text in texts if not (re.match(TOTAL, text) and re.search(r"\d", text))]
    return Block(first_row, titles, above[at] if at else [], list(rows))


def with_blocks(table: Table, blocks: list[Block], file: DataFile) -> Table:
    """Adds the column `block`, which holds what sets each row's block apart from the others."""
    labels = _labels(blocks, file) if blocks and BLOCK not in table.names else []
    if len(set(labels)) < 2:
        return table
    first_rows = [block.first_row for block in blocks]
    label = np.array(labels, object)
    headings = [number for block in blocks for number in block.row_numbers]

    def chunks(wanted: list[str]) -> Iterator[pd.DataFrame]:
        for chunk in table.chunks([name for name in wanted if name != BLOCK] or table.names[:1]):
            rows = chunk[~chunk.index.isin(headings)]
            at = np.searchsorted(first_rows, rows.index, "right") - 1
            yield rows.assign(**{BLOCK: pd.array(label[at.clip(0)], dtype="str")})

    sample = np.resize(list(dict.fromkeys(labels)), len(table.head))
    return replace(table, head=table.head.assign(**{BLOCK: sample}), chunks=chunks)


def _labels(blocks: list[Block], file: DataFile) -> list[str]:
    """Each block's name: the parts of its titles and header that not all the blocks share."""
    depth = min(len(block.titles) for block in blocks)  # the first also has the file's own titles
    header = blocks[0].header
    texts = []
    for block in blocks:
        header = block.header or header
        _check_columns(header, blocks[0].header, block.first_row, file)
        texts.append([*block.titles[len(block.titles) - depth :], *header])
    shared = set(texts[0]).intersection(*texts)
    if all(each == texts[0] for each in texts):
        return [str(n) for n in range(1, len(texts) + 1)] if len(texts) <= MAX_UNNAMED else []
    own = (" / ".join(text for text in each if text and text not in shared) for each in texts)
    return [label[:MAX_CELL_CHARACTERS] or "other" for label in own]


def _check_columns(header: list[str], first: list[str], row: int, file: DataFile) -> None:
    """Refuse a block whose columns are in another order or unit than the first block's."""
    for name, first_name in zip(header, first, strict=False):
        moved = name != first_name and name and name in first
        units = [(power_unit(text), price_unit(text)) for text in (name, first_name)]
        if (
            moved
            or (units[0] != units[1] and all(map(any, units)))
            or _has_other_unit(name, first_name)
        ):
            raise file.error(
                f"another table starts here, with {name[:MAX_QUOTED]!r} where the first has "
                f"{first_name[:MAX_QUOTED]!r}. Save each table as a file of its own.",
                row,
            )


def _has_other_unit(name: str, first_name: str) -> bool:
    """As gas in (m³) below electricity in (kWh)."""
    return bool(
        power_unit(first_name) and not power_unit(name) and re.search(r"[(\[].+[)\]]", name)
    )
