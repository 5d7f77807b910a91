"""Forecasts as they were issued: the time of issue, the time forecast, and the values."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ptrl.data import clock, rows
from ptrl.data.cells.names import listed, quoted, says
from ptrl.data.formats.detect import open_table
from ptrl.data.issued.names import IN_WORDS
from ptrl.data.issued.sheet import Sheet, solar_sheet, whole_sheet
from ptrl.data.issued.values import series_of
from ptrl.data.layout import Layout, TimeColumn, layout_of, named_time_column, names_of
from ptrl.data.source import DataFile

# Words in the name of the time of issue.
ISSUED = (
    r"\w*issu\w*|publi\w*|creat\w*|generated|made|run\w*|init\w*|origin|ref(erence)? ?time|"
    r"base ?time|as ?of|vintage|fetched|retrieved|updated|erstell\w*|ausgabe\w*"
)
COLUMNS = ["issued", "time", "series", "quantile", "value"]


def read_issued(file: DataFile) -> pd.DataFrame:
    """Every forecast in the file, in long form, sorted by its first four columns.

    They are `issued` and `time` (UTC, the start of the interval), `series` (solar_kw,
    fixed_load_kw, import_price or export_price), `quantile` (NaN for the mean or a point
    forecast) and `value` (kW, or a price per kWh).
    """
    return describe_issued(file)[0]


def describe_issued(file: DataFile) -> tuple[pd.DataFrame, str]:
    """The forecasts of `read_issued`, and how the file was understood, in words."""
    return _read(file, whole_sheet)


def read_forecasts(file: DataFile) -> pd.DataFrame:
    """One column as solar, whatever its name: `issued`, `time` and `power_kw`, in that order."""
    return describe_forecasts(file)[0]


def describe_forecasts(file: DataFile) -> tuple[pd.DataFrame, str]:
    """The forecasts of `read_forecasts`, and how the file was understood, in words."""
    forecasts, reading = _read(file, solar_sheet)
    return forecasts[["issued", "time"]].assign(power_kw=forecasts.value), reading


def _read(file: DataFile, load: Callable[..., Sheet]) -> tuple[pd.DataFrame, str]:
    if file.plus or file.minus:
        raise file.error(
            f"forecasts take neither {file.option('plus')} nor {file.option('minus')}."
        )
    with open_table(file) as table:
        layout = layout_of(table, file)
        issue, target = time_columns = _issue_and_target(layout, file)
        sheet = load(table, layout, names_of(time_columns), file)
    times = _times(sheet, issue, target, file)
    sheet = replace(sheet, cells=sheet.cells.loc[times.index])
    stamp = file.stamp or ("end" if target.is_end else "start")
    names = list(dict.fromkeys(str(channel.series) for channel in sheet.channels))
    if file.scale is not None and len(names) > 1:
        raise file.error(
            f"{file.option('scale')} is for one series, but the file has {listed(names)}. "
            f"Choose one with {file.option('column')}."
        )
    parts = []
    readings = []
    for name in names:
        part, unit = series_of(sheet, name, times, stamp, file)
        titles = listed(channel.title for channel in sheet.channels if channel.series == name)
        parts.append(part)
        readings.append(f"{titles} as {IN_WORDS[name]} in {unit}")
    forecasts = pd.concat(parts)[COLUMNS].sort_values(COLUMNS[:-1], na_position="first")
    if forecasts.empty:
        raise file.error("has no forecast with a value.")
    reading = (
        f"{'; '.join(readings)}, issued at {quoted(issue.name)} "
        f"for intervals that {stamp} at {quoted(target.name)}"
    )
    return forecasts.reset_index(drop=True), reading


def _issue_and_target(layout: Layout, file: DataFile) -> tuple[TimeColumn, TimeColumn]:
    named = named_time_column(layout, "time", file)
    others = [each for each in layout.time_columns if each != named]
    issues = [each for each in others if says(each.name, ISSUED)]
    if not issues and named:
        issues = others
    if not issues and any(
        says(each.name, r"valid\w*|target\w*|period|delivery") for each in others
    ):
        issues = [each for each in others if says(each.name, r"forecast\w*")]
    targets = [named] if named else [each for each in others if each not in issues[:1]]
    if not issues or not targets:
        raise file.error(
            "a forecast needs a time of issue and a time that it is for, but the columns of "
            f"times are {listed(each.name for each in layout.time_columns)}. "
            "Head the columns issued, time and power_kw."
        )
    return issues[0], min(targets, key=lambda each: each.is_end)


def _times(sheet: Sheet, issue: TimeColumn, target: TimeColumn, file: DataFile) -> pd.DataFrame:
    """`issued` and `time` in UTC, for each row that holds data."""
    issue_times, target_times = clock.read_times(sheet.cells, [issue, target], file)
    cells = rows.data_rows(sheet.cells, sheet.channels[0].column, target_times, file)
    issue_times = issue_times.loc[cells.index]
    target_times = target_times.loc[cells.index]
    clock.check_read(issue_times, issue.name, file)
    clock.check_read(target_times, target.name, file)
    issue_zone = clock.zone_of(issue, sheet.table.timezone, file)
    target_zone = clock.zone_of(target, sheet.table.timezone, file)
    written = pd.concat([issue_times.text, target_times.text, cells[sheet.keys]], axis=1)
    times = pd.DataFrame(
        {
            # An issue in the repeated hour takes the later pass, so that it is never known early.
            "issued": clock.to_utc(issue_times, issue_zone, file, later=True),
            "time": clock.to_utc(target_times, target_zone, file, later=written.duplicated()),
        }
    )
    if not (times.time >= times.issued).any():
        raise file.error(
            f"every time in {quoted(target.name)} is before its issue in {quoted(issue.name)}. "
            "Check the columns' names and their time zones.",
            cells.index[0],
        )
    return times
