"""Solar forecasts as they were issued: the time of issue, the time forecast, and the power."""

import logging

import pandas as pd

from ptrl.data import clock, rows
from ptrl.data.cells.names import listed, quoted, says
from ptrl.data.cells.numbers import read_numbers
from ptrl.data.cells.units import power_unit
from ptrl.data.channels import choose_column
from ptrl.data.durations import HOUR, ZERO
from ptrl.data.formats.detect import open_table
from ptrl.data.layout import Layout, TimeColumn, layout_of, named_time_column, names_of
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)
# Words in the name of the time of issue.
ISSUED = (
    r"\w*issu\w*|publi\w*|creat\w*|generated|made|run\w*|init\w*|origin|ref(erence)? ?time|"
    r"base ?time|as ?of|vintage|fetched|retrieved|updated|erstell\w*|ausgabe\w*"
)
MAX_UNSTATED_KW = 1000  # larger numbers without a unit are likely watts
MAX_KW = 100_000  # with a stated unit; 100 MW is past any site behind one meter
# A forecast is refused if it is so many times a high quantile of the sunny rows, given enough.
MAX_OUTLIER = 20
HIGH_QUANTILE = 0.95
MIN_SUNNY_ROWS = 10
NOISE_SHARE = 0.01  # of the peak: fitted models dip this far below zero at night


def read_forecasts(file: DataFile) -> pd.DataFrame:
    """`issued`, `time` (UTC, the start of the interval) and `power_kw`, sorted in that order."""
    return describe_forecasts(file)[0]


def describe_forecasts(file: DataFile) -> tuple[pd.DataFrame, str]:
    """The forecasts, and how the file was understood, in words."""
    if file.plus or file.minus:
        raise file.error(
            f"forecasts take neither {file.option('plus')} nor {file.option('minus')}."
        )
    with open_table(file) as table:
        layout = layout_of(table, file)
        issue, target = time_columns = _issue_and_target(layout, file)
        column = choose_column(
            table,
            layout,
            file,
            power_unit,
            lambda name: says(name, "power|pv|solar|generation|value"),
            lambda name: not says(name, "horizon|lead|step|column 1"),
        )
        timed = names_of(time_columns)
        cells = rows.load_rows(table, [*timed, column, *layout.units], file)
    issue_times, target_times = clock.read_times(cells, list(time_columns), file)
    cells = rows.data_rows(cells, column, target_times, file)
    issue_times = issue_times.loc[cells.index]
    target_times = target_times.loc[cells.index]
    clock.check_read(issue_times, issue.name, file)
    clock.check_read(target_times, target.name, file)
    issue_zone = clock.zone_of(issue, table.timezone, file)
    target_zone = clock.zone_of(target, table.timezone, file)
    second_pass = pd.concat([issue_times.text, target_times.text], axis=1).duplicated()
    numbers = read_numbers(cells[column], file, table.decimal_mark)
    unit, factors = rows.unit_factors(
        cells, column, numbers.unit, (table, layout), power_unit, file
    )
    forecasts = pd.DataFrame(
        {
            # An issue in the repeated hour takes the later pass, so that it is never known early.
            "issued": clock.to_utc(issue_times, issue_zone, file, later=True),
            "time": clock.to_utc(target_times, target_zone, file, later=second_pass),
            "power_kw": numbers.value * factors * (1 if file.scale is None else file.scale),
        }
    )
    if not (forecasts.time >= forecasts.issued).any():
        raise file.error(
            f"every time in {quoted(target.name)} is before its issue in {quoted(issue.name)}. "
            "Check the columns' names and their time zones.",
            cells.index[0],
        )
    stamp = file.stamp or ("end" if target.is_end else "start")
    if stamp == "end":
        forecasts["time"] -= _interval(forecasts, file)
    if unit and unit.is_energy:
        forecasts["power_kw"] /= _interval(forecasts, file) / HOUR
    forecasts = _plausible(forecasts, MAX_KW if unit else MAX_UNSTATED_KW, file)
    if unit is None:
        message = f"nothing states the unit of {quoted(column)}, so it is read as kW."
        log.warning(file.about(f"{message} {file.option('unit')} sets it."))
    reading = (
        f"{quoted(column)} in {unit.name if unit else 'kW'}, issued at {quoted(issue.name)} "
        f"for intervals that {stamp} at {quoted(target.name)}"
    )
    return _without_repeats(forecasts, file), reading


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


def _interval(forecasts: pd.DataFrame, file: DataFile) -> pd.Timedelta:
    """The commonest spacing within an issue, or between issues if each has one row."""
    ordered = forecasts.sort_values("time")
    for spacing in (ordered.groupby("issued").time.diff(), ordered.time.diff()):
        if len(commonest := spacing[spacing > ZERO].mode()):
            return commonest[0]
    raise file.error("has a single stamp, which gives no interval. More rows are needed.")


def _plausible(forecasts: pd.DataFrame, most_kw: float, file: DataFile) -> pd.DataFrame:
    """Without empty rows, and with slight negatives as zero. Impossible powers are refused."""
    if forecasts.power_kw.isna().all():
        raise file.error("has no forecast with a value.")
    if (empty := forecasts.power_kw.isna()).any():
        log.warning(file.about(f"left out {empty.sum():,} rows with no value.", empty.idxmax()))
    power_kw = forecasts.power_kw.dropna()
    sunny_kw = power_kw[power_kw > NOISE_SHARE * power_kw[power_kw > 0].median()]
    if len(sunny_kw) >= MIN_SUNNY_ROWS:
        most_kw = min(
            most_kw, MAX_OUTLIER * sunny_kw.quantile(HIGH_QUANTILE, interpolation="lower")
        )
    if len(wrong := power_kw[power_kw > most_kw]):
        raise file.error(
            f"{wrong.iloc[0]:,.6g} kW is too much for a forecast of this site's solar. "
            f"Correct the row, or give {file.option('unit')}.",
            wrong.index[0],
        )
    if len(wrong := power_kw[power_kw < -NOISE_SHARE * max(power_kw.max(), 0)]):
        raise file.error(
            f"the forecast of {wrong.iloc[0]:g} kW is negative. Correct the row, or give "
            f"{file.option('scale', -1)} if the file counts generation so.",
            wrong.index[0],
        )
    if (below := power_kw < 0).any():
        message = f"{below.sum():,} forecasts just below zero count as zero."
        log.warning(file.about(message, below.idxmax()))
    return forecasts[~empty].assign(power_kw=power_kw.clip(lower=0))


def _without_repeats(forecasts: pd.DataFrame, file: DataFile) -> pd.DataFrame:
    distinct = forecasts.drop_duplicates()
    if len(clashes := distinct[distinct.duplicated(["issued", "time"])]):
        first = clashes.iloc[0]
        raise file.error(
            f"the issue of {first.issued} has two values for {first.time}. Remove one, or if the "
            f"file holds several sites, choose one with {file.option('select', 'COLUMN=VALUE')}.",
            clashes.index[0],
        )
    if len(distinct) < len(forecasts):
        log.warning(file.about(f"dropped {len(forecasts) - len(distinct):,} repeated rows."))
    return distinct.sort_values(["issued", "time"]).reset_index(drop=True)
