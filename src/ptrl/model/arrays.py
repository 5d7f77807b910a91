"""What lets one piece of code serve NumPy arrays and torch tensors alike."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from array_api_compat import array_namespace

Array = Any  # a NumPy array, or a torch tensor while a learner differentiates an episode
Record = TypeVar("Record")

TINY = 1e-9  # keeps a ratio of two zeros at zero
LONG_COLUMN = 256  # from about this size on, the layout matters more than a call's overhead


def namespace(array: Array) -> Any:
    """NumPy or torch, whichever made this array, under the names of the array API standard."""
    return np if isinstance(array, np.ndarray) else array_namespace(array)


def as_numpy(array: Array) -> np.ndarray:
    """The values alone, with no gradient."""
    return array if isinstance(array, np.ndarray) else array.detach().cpu().numpy()


def like(reference: Array, values: np.ndarray) -> Array:
    """NumPy's values in the library of a reference, and floats in its precision."""
    if isinstance(reference, np.ndarray):
        return values
    dtype = reference.dtype if values.dtype.kind == "f" else None
    return namespace(reference).asarray(values, dtype=dtype, device=reference.device)


def straight_through(value: Array, slope_of: Array) -> Array:
    """`value`, which a learner differentiates as if it were `slope_of`."""
    if isinstance(value, np.ndarray):
        return value
    return value.detach() + (slope_of - slope_of.detach())


def between(value: Array, low: Array, high: Array) -> Array:
    """Clip to bounds that are arrays; `high` wins where they cross."""
    xp = namespace(value)
    return xp.minimum(xp.maximum(value, low), high)


def running_max(table: Array) -> Array:
    """The highest value so far, along the last axis."""
    if isinstance(table, np.ndarray):
        return np.maximum.accumulate(table, axis=-1)
    return table.cummax(-1).values


def row_sums(table: Array) -> Array:
    """table.sum(-1). NumPy's own is slow along the one or two columns that most sites have."""
    if isinstance(table, np.ndarray) and 0 < table.shape[-1] <= 2:
        return table[..., 0] if table.shape[-1] == 1 else table[..., 0] + table[..., 1]
    return table.sum(-1)


def row_means(table: np.ndarray) -> np.ndarray:
    """table.mean(-1), whose checks take longer than a small table's sums."""
    return table.sum(-1) / table.shape[-1]


def side_by_side(tables: Sequence[Array]) -> Array:
    """Tables [...,·] joined along their last axis, with each column contiguous, as is fastest."""
    if not isinstance(tables[0], np.ndarray):
        return namespace(tables[0]).concat(tables, axis=-1)
    return np.concatenate([table.T for table in tables]).T


def appended(table: Array, values: np.ndarray) -> Array:
    """A table [...,N] with these further columns [M], the same in each row."""
    if not isinstance(table, np.ndarray):
        return side_by_side([table, like(table, values).expand(*table.shape[:-1], -1)])
    wider = np.empty((*table.shape[:-1], table.shape[-1] + len(values)), table.dtype, order="F")
    wider[..., : table.shape[-1]] = table
    wider[..., table.shape[-1] :] = values
    return wider


def columns_of(table: Array, columns: Array) -> Array:
    """table[:, columns], which NumPy's `take` does several times faster."""
    return table.take(columns, axis=1) if isinstance(table, np.ndarray) else table[:, columns]


def less_each(column: Array, rows: Array) -> Array:
    """rows − column[..., None]. NumPy is slow along a short axis, unless it lies outermost."""
    if not isinstance(column, np.ndarray) or column.size < LONG_COLUMN:
        return rows - column[..., None]
    if column.ndim == 1 and rows.ndim <= 2:
        return np.subtract(rows, column[:, None], order="F")
    *shape, last = np.broadcast_shapes((*column.shape, 1), rows.shape)
    return np.subtract(rows, column[..., None], out=np.moveaxis(np.empty((last, *shape)), 0, -1))


def map_arrays(record: Record, change: Callable[[Array], Array]) -> Record:
    """A copy of nested dataclasses and dicts with each array changed.

    Derived fields are changed like the others, and not worked out again.
    """
    values = dict(record if isinstance(record, dict) else vars(record))
    for name, value in values.items():
        if getattr(value, "ndim", 0):
            values[name] = change(value)
        elif isinstance(value, dict) or hasattr(value, "__dataclass_fields__"):
            values[name] = map_arrays(value, change)
    return values if isinstance(record, dict) else made_like(record, values)  # type: ignore[return-value]


def with_fields(record: Record, **changes: Any) -> Record:
    """As `dataclasses.replace`, for a caller that gives the derived fields too."""
    return made_like(record, vars(record) | changes)


def made_like(model: Record, values: dict[str, Any]) -> Record:
    """A record of the model's class, with just these attributes and no checks."""
    copy = object.__new__(type(model))
    object.__setattr__(copy, "__dict__", values)
    return copy


def stacked(records: Sequence[Record]) -> Record:
    """Flat dataclasses of arrays as one, along a new first axis."""
    parts = zip(*(vars(record).values() for record in records), strict=True)
    return type(records[0])(*map(np.array, parts))


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row and column of each entry of rows with these lengths, so that padding costs nothing."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
