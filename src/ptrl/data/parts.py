"""One quantity from several columns or channels: what `plus` adds and `minus` subtracts."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from ptrl.data.cells.names import MAX_DISTINCT, listed, matches
from ptrl.data.cells.units import Unit
from ptrl.data.channels import SplitQuantityError, parts_beside
from ptrl.data.durations import HOUR
from ptrl.data.formats.table import Table
from ptrl.data.layout import Layout
from ptrl.data.readings import Readings, read_readings
from ptrl.data.rows import selection
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)
SPARSE_SHARE = 0.1  # a part that is blank for longer than this is written only when it is not zero
MAX_BLANK_HOURS = 96  # a long weekend, in which a peak rate has no readings
MAX_OVERLAP_SHARE = 0.01  # of the shorter one's hours; parts that overlap less take turns


@dataclass(frozen=True)
class Part:
    """One column or channel, to add (`sign` 1) or to subtract (−1)."""

    sign: int
    readings: Readings


def read_parts(
    table: Table,
    layout: Layout,
    choose_column: Callable[[DataFile], str],
    parse_unit: Callable[[str], Unit | None],
    file: DataFile,
) -> list[Part]:
    """The readings of the file's `column`, then of each name in its `plus` and `minus`.

    A name that fits all the rate periods or phases of one quantity gives a part for each.
    """
    first = read_readings(table, layout, choose_column(file), parse_unit, file)

    def further(name: str) -> Iterator[Readings]:
        try:
            if matches(name, layout.numbers):
                part = replace(file, column=name)
                yield read_readings(table, layout, choose_column(part), parse_unit, part)
            else:  # a channel, which takes the place of any that `select` names
                part = replace(file, column=name, select=_select_without(name, table, file))
                yield read_readings(table, layout, first.column, parse_unit, part)
        except SplitQuantityError as error:
            if name in error.parts:
                raise
            for each in error.parts:
                yield from further(each)

    parts = [Part(1, first)]
    for sign, names in ((1, file.plus), (-1, file.minus)):
        parts += [Part(sign, readings) for name in names or () for readings in further(name)]
    for one, other in combinations((part.readings for part in parts), 2):
        if one.column == other.column and one.frame.index.isin(other.frame.index).any():
            raise file.error(
                f"{other.source} is named twice. Check {file.option('column')}, "
                f"{file.option('plus')} and {file.option('minus')}."
            )
    return parts


def _select_without(channel: str, table: Table, file: DataFile) -> str | None:
    kept = [
        f"{name}={value}"
        for name, value in selection(table, file).items()
        if not matches(channel, table.head[name].unique())
    ]
    return ",".join(kept) or None


def warn_of_parts_left_out(parts: list[Part], table: Table, layout: Layout, file: DataFile) -> None:
    """Warn where a rate period or phase is read without its siblings, as it looks complete."""
    used = {name for part in parts for name in (part.readings.column, *part.readings.labels)}
    labels = [list(table.head[name].unique()[:MAX_DISTINCT]) for name in layout.labels]
    for part in parts:
        for names in (layout.numbers[:MAX_DISTINCT], *labels):
            for name in {part.readings.column, *part.readings.labels}.intersection(names):
                beside = parts_beside(name, names, numbered=False)
                if rest := [each for each in beside if each not in used]:
                    used.update(rest)
                    option = file.option("plus" if part.sign > 0 else "minus", rest)
                    message = f"{name!r} is read without {listed(rest)}. For the whole, add"
                    log.warning(file.about(f"{message} {option}"))


def in_words(parts: list[Part], measures: list[str]) -> str:
    """What was read. A part with the measure of the one before it does not repeat that."""
    texts = [
        f"{'plus' if part.sign > 0 else 'less'} {part.readings.source}"
        + ("" if measure == before else f" in {measure}")
        for part, measure, before in zip(parts, measures, ["", *measures], strict=False)
    ]
    return "; ".join(texts).removeprefix("plus ")


def align(series: list[pd.DataFrame], column: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Intervals cut at every series' edges, and each series' `column` in them, or NaN."""
    times = pd.concat([each[end] for each in series for end in ("start", "end")])
    edges = times.drop_duplicates().sort_values().reset_index(drop=True)
    intervals = pd.DataFrame({"start": edges, "end": edges.shift(-1)}).iloc[:-1]
    values = {}
    is_covered = np.zeros(len(intervals), bool)
    for number, each in enumerate(series):
        at = pd.Index(each.start).searchsorted(intervals.start, "right") - 1
        inside = (at >= 0) & np.asarray(each.end.array[at] > intervals.start.array)
        values[number] = np.where(inside, each[column].to_numpy(float)[at], np.nan)
        is_covered |= inside
    return intervals[is_covered], pd.DataFrame(values)[is_covered]


def zero_where_taking_turns(values: pd.DataFrame, intervals: pd.DataFrame) -> pd.DataFrame:
    """Where parts take turns, as day and night rates do, each is zero while another is known."""
    known = values.notna().to_numpy(float)
    hours = ((intervals.end - intervals.start) / HOUR).to_numpy()
    together = known.T @ (known * hours[:, None])
    alone = together.diagonal()
    take_turns = together < MAX_OVERLAP_SHARE * np.minimum.outer(alone, alone)
    return values.mask(values.isna() & (known @ take_turns > 0), 0.0)


def zero_where_sparse(
    values: pd.Series, intervals: pd.DataFrame, readings: Readings, file: DataFile
) -> pd.Series:
    """Fill with zeros the blanks of a part that is often blank, as exports are.

    That covers blanks before its first value and after its last, and runs of up to
    `MAX_BLANK_HOURS`. In a change log, only the former are filled. Rare blanks stay gaps.
    """
    hours = (intervals.end - intervals.start) / HOUR
    blank = values.isna()
    if hours[blank].sum() <= SPARSE_SHARE * hours.sum() and not readings.is_change_log:
        return values
    run_hours = hours.where(blank, 0).groupby((~blank).cumsum()).transform("sum")
    is_outside = values.ffill().isna() | values.bfill().isna()
    zero = blank & (is_outside | (run_hours <= MAX_BLANK_HOURS) & (not readings.is_change_log))
    if hours[zero].sum() >= 1:
        message = f"has no value for {hours[zero].sum():,.0f} hours, which count as zero."
        log.warning(file.about(f"{readings.source} {message}"))
    return values.mask(zero, 0.0)
