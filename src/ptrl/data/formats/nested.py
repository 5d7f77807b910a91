"""The table inside a JSON document, wherever it sits and however it is laid out."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import pandas as pd

from ptrl.data.cells.names import says, words
from ptrl.data.files import MAX_CELL_CHARACTERS, check_shape
from ptrl.data.formats.table import Table, is_data, table_of
from ptrl.data.source import DataFile

Record = dict[str, Any]
MAX_INHERITED = 12  # labels that rows take from the objects around them
MAX_KEY_CHARACTERS = 80  # of each key in a path
LONG_LIST = 20  # a list with more rows may be the table even if its first row lacks values
NESTING_DISCOUNT = 4  # per enclosing list, on the rows: a short list in each row is only a detail
KEYS_CHECKED = 3  # to tell a mapping from stamps


def open_json(document: Any, file: DataFile) -> Table:
    """The likeliest list of records as a table, joined by its siblings that have the same keys.

    A list is likelier if it holds data, then if it has stamps, then if `file.column` names its
    path, and then if it is longer.
    """
    found: dict[str, list[tuple[Record, list[Record]]]] = defaultdict(list)
    for path, labels, records in _tables(document, "", {}):
        found[path].append((labels, records))
    if not found:
        raise file.error("holds no list of records with dates and numbers.")

    def first_record(path: str) -> Record:
        _, records = found[path][0]
        return records[0]

    def asked(path: str) -> bool:
        return bool(path) and "".join(words(file.column or "")).startswith("".join(words(path)))

    def rank(path: str) -> tuple[bool, bool, bool, float]:
        first = [str(cell) for cell in _flat(first_record(path)).values()]
        rows = sum(len(records) for _, records in found[path])
        return (
            sum(map(is_data, first)) > 1 or rows > LONG_LIST,
            any(map(_is_stamp, first)),
            asked(path),
            rows / NESTING_DISCOUNT ** path.count("[]"),
        )

    def shape(path: str) -> tuple[str, list[str]]:
        return path.rpartition(".")[0], list(first_record(path))

    best = max(found, key=rank)
    alike = [best] if asked(best) else [path for path in found if shape(path) == shape(best)]
    rows = _joined(
        {
            path: [labels | _flat(record) for labels, records in found[path] for record in records]
            for path in alike
        }
    )
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    check_shape(file.path, len(rows), len(names))
    cells = {name: [_text(row.get(name)) for row in rows] for name in names}
    return replace(table_of(pd.DataFrame(cells, index=range(1, len(rows) + 1))), title=best)


def _joined(lists: dict[str, list[Record]]) -> list[Record]:
    """Lists side by side follow on (today, tomorrow), or are channels over the same times."""
    firsts = [
        next((str(cell) for cell in rows[0].values() if _is_stamp(str(cell))), "")
        for rows in lists.values()
    ]
    if len(set(firsts)) == len(firsts):
        return list(chain.from_iterable(lists.values()))
    return [{"channel": path.rpartition(".")[2]} | row for path in lists for row in lists[path]]


def _tables(node: Any, path: str, labels: Record) -> Iterator[tuple[str, Record, list[Record]]]:
    """Every list of records, with its path and the labels around it, such as a unit."""
    if records := _records(node):
        yield path, labels, records
    if isinstance(node, list):
        for item in node:
            if isinstance(item, dict | list):
                yield from _tables(item, f"{path}[]", labels)
    elif isinstance(node, dict):
        children = {key: child for key, child in node.items() if isinstance(child, dict | list)}
        if children:
            own = (
                (key, cell)
                for key, cell in node.items()
                if isinstance(cell, str)
                and (path.endswith("[]") or says(key, "units?|uom|currency"))
            )
            labels = dict(islice(chain(labels.items(), own), MAX_INHERITED))
        for key, child in children.items():
            yield from _tables(child, f"{path}.{key[:MAX_KEY_CHARACTERS]}", labels)


def _records(node: Any) -> list[Record]:
    """Rows from objects, arrays, parallel lists or a mapping from stamps; none from the rest."""
    if isinstance(node, list):
        if node and all(_is_row(item) for item in node):
            return [{f"column {n}": cell for n, cell in enumerate(item, 1)} for item in node]
        return [item for item in node if isinstance(item, dict)]
    if not isinstance(node, dict) or not node:
        return []
    names = node.get("columns", "")
    rows = node.get("data", node.get("values"))
    if _is_row(names) and isinstance(rows, list) and all(map(_is_row, rows)):
        index = node["index"] if _is_row(node.get("index")) else []
        stamps = chain(({"time": at} for at in index if _is_stamp(str(at))), [{}] * len(rows))
        return [
            s | dict(zip(map(str, names), row, strict=False))
            for row, s in zip(rows, stamps, strict=False)
        ]
    if all(map(_is_stamp, islice(node, KEYS_CHECKED))):
        return [
            {"time": key} | (cell if isinstance(cell, dict) else {"value": cell})
            for key, cell in node.items()
        ]
    if all(isinstance(cell, dict) and is_data(next(iter(cell), "")) for cell in node.values()):
        rows = defaultdict(dict)
        for name, column in node.items():
            for key, cell in column.items():
                rows[key][name] = cell
        return [({"time": key} if _is_stamp(key) else {}) | row for key, row in rows.items()]
    lists = {key: cell for key, cell in node.items() if _is_row(cell)}
    longest = max(map(len, lists.values()), default=0)
    lists = {key: cell for key, cell in lists.items() if len(cell) == longest}
    if len(lists) < 2:
        return []
    unit = {"unit": node["unit"]} if "unit" in node else {}
    return [unit | dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _is_row(node: Any) -> bool:
    return isinstance(node, list) and not any(isinstance(cell, dict | list) for cell in node)


def _is_stamp(text: str) -> bool:
    is_fraction = re.fullmatch(r"-?\d{0,8}\.\d*(e-?\d+)?", text)
    return len(text) >= len("yyyymmdd") and is_data(text) and not is_fraction


def _flat(record: Record, prefix: str = "") -> Record:
    """Nested keys joined by points. Of a list, the first entry: what was known at the start."""
    flat = {}
    for key, cell in record.items():
        if isinstance(cell, list):
            cell = cell[0] if cell and isinstance(cell[0], dict) else None
        name = _text(prefix + key)
        flat.update(_flat(cell, f"{name}.") if isinstance(cell, dict) else {name: cell})
    return flat


def _text(cell: Any) -> str:
    """The cell as short text. A lone surrogate, which JSON allows and Arrow refuses, becomes ?."""
    text = "" if cell is None else str(cell)[:MAX_CELL_CHARACTERS]
    return text if text.isascii() else text.encode(errors="replace").decode()
