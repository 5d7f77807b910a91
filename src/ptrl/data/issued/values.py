"""One series' forecasts as checked numbers. Each table is indexed by the file's row numbers."""

import logging
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ptrl.data import rows
from ptrl.data.cells.names import listed, quoted, says
from ptrl.data.cells.numbers import MISSING, read_numbers
from ptrl.data.cells.units import Unit, power_unit, price_unit
from ptrl.data.durations import HOUR, ZERO
from ptrl.data.issued.names import IN_WORDS, POWERS, Channel, split_quantile
from ptrl.data.issued.sheet import Sheet
from ptrl.data.prices import MAX_LIKELY_PRICE
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)

MAX_UNSTATED_KW = 1000  # larger numbers without a unit are likely watts
MAX_KW = 100_000  # with a stated unit; 100 MW is past any site behind one meter
# A forecast is refused if it is so many times a high quantile of the rows with power, given enough.
MAX_OUTLIER = 20
HIGH_QUANTILE = 0.95
MIN_ROWS_WITH_POWER = 10
NOISE_SHARE = 0.01  # of the peak: fitted models dip this far below zero at night
MEDIAN = 0.5
ROUNDING = 1e-6  # by which quantiles may cross, in kW or per kWh
BARE = r"\d*[.,]?\d+([eE][-+]?\d+)?"  # a quantile as a plain number
POINT = r"^(mean|average|avg|point|expected)$"  # in a column of quantiles


def series_of(
    sheet: Sheet, series: str, times: pd.DataFrame, stamp: str, file: DataFile
) -> tuple[pd.DataFrame, str]:
    """Rows of `issued`, `time`, `series`, `quantile` and `value`; and the unit's name."""
    what = IN_WORDS[series]
    channels = [channel for channel in sheet.channels if channel.series == series]
    if not _takes_unit(series, sheet, file):
        file = replace(file, unit=None)
    parts, units = zip(*(_numbers(sheet, each, times, file) for each in channels), strict=True)
    # Quantiles are often headed without the unit that their mean has.
    unit = next(filter(None, units), None)
    for part, own in zip(parts, units, strict=True):
        if own is None and unit:
            part["value"] *= unit.factor
        if (own or unit or Unit("kW", 1)).is_energy:
            part["value"] /= _interval_of(part, file) / HOUR
    forecasts = pd.concat(parts)
    if stamp == "end":
        forecasts["time"] -= _interval_of(forecasts, file)
    forecasts = _without_empty(forecasts, what, file)
    titles = listed(channel.title for channel in channels)
    if series in POWERS:
        forecasts = forecasts.assign(value=_plausible_kw(forecasts, what, bool(unit), file))
    elif unit is None and forecasts.value.abs().max() > MAX_LIKELY_PRICE:
        raise file.error(
            f"nothing states the unit of {titles}. Give {file.option('unit')} as the likes of "
            "EUR/MWh, ct/kWh, p/kWh or USD/kWh."
        )
    assumed = "kW" if series in POWERS else "money per kWh"
    if unit is None:
        message = f"nothing states the unit of {titles}, so it is read as {assumed}."
        log.warning(file.about(f"{message} {file.option('unit')} sets it."))
    forecasts = _without_repeats(forecasts, what, file)
    _check_order(forecasts, what, file)
    forecasts = _with_lone_quantile_as_point(forecasts, what, file)
    return forecasts.assign(series=series), unit.name if unit else assumed


def _takes_unit(series: str, sheet: Sheet, file: DataFile) -> bool:
    """In a file of both powers and prices, the option `unit` is of the kind that it names."""
    kinds = {channel.series in POWERS for channel in sheet.channels}
    return len(kinds) == 1 or bool(power_unit(file.unit or "")) == (series in POWERS)


def _numbers(
    sheet: Sheet, channel: Channel, times: pd.DataFrame, file: DataFile
) -> tuple[pd.DataFrame, Unit | None]:
    cells = sheet.cells
    if channel.label is not None:
        cells = cells[cells[sheet.series_column] == channel.label]
    numbers = read_numbers(cells[channel.column], file, sheet.table.decimal_mark)
    parse = power_unit if channel.series in POWERS else price_unit
    sources = sheet.table, sheet.layout
    unit, factors = rows.unit_factors(cells, channel.name, numbers.unit, sources, parse, file)
    quantile: pd.Series | float = np.nan if channel.quantile is None else channel.quantile
    if sheet.quantile_column and channel.quantile is None:
        quantile = _quantiles(cells[sheet.quantile_column], file)
    value = numbers.value * factors * (1 if file.scale is None else file.scale)
    return times.loc[cells.index].assign(quantile=quantile, value=value), unit


def _quantiles(cells: pd.Series, file: DataFile) -> pd.Series:
    """Each row's quantile; NaN for a blank or a mean. Numbers are percent if any is above 1."""
    texts = [x for x in cells.unique() if not (re.fullmatch(MISSING, x) or says(x, POINT))]
    bare = {x: float(x.replace(",", ".")) for x in texts if re.fullmatch(BARE, x)}
    whole = 100 if max(bare.values(), default=0) > 1 else 1
    levels = {x: round(bare[x] / whole, 9) if x in bare else split_quantile(x)[1] for x in texts}
    for text, level in levels.items():
        if level is None or not 0 < level < 1:
            raise file.error(
                f"{quoted(text)} in {quoted(cells.name)} is no quantile. Write those like 0.1, "
                "p10 or 10%, between 0 and 100%, and leave the cell blank for the mean.",
                (cells == text).idxmax(),
            )
    return cells.map(levels).astype(float)


def _with_lone_quantile_as_point(
    forecasts: pd.DataFrame, what: str, file: DataFile
) -> pd.DataFrame:
    """One quantile gives no spread, so it stands as the forecast."""
    levels = forecasts["quantile"].unique()
    if len(levels) != 1 or np.isnan(levels[0]):
        return forecasts
    if levels[0] != MEDIAN:
        message = f"the {what} has only its {levels[0]:g} quantile, which stands as its forecast."
        log.warning(file.about(message))
    return forecasts.assign(quantile=np.nan)


def _interval_of(forecasts: pd.DataFrame, file: DataFile) -> pd.Timedelta:
    """The commonest spacing within an issue, or between issues if each has one row."""
    ordered = forecasts.sort_values("time")
    for spacing in (ordered.groupby("issued").time.diff(), ordered.time.diff()):
        if len(commonest := spacing[spacing > ZERO].mode()):
            return commonest[0]
    raise file.error("has a single stamp, which gives no interval. More rows are needed.")


def _without_empty(forecasts: pd.DataFrame, what: str, file: DataFile) -> pd.DataFrame:
    """The rows that have a value."""
    if (empty := forecasts.value.isna()).any():
        message = f"left out {empty.sum():,} rows with no value of the {what}."
        log.warning(file.about(message, empty.idxmax()))
    return forecasts[~empty]


def _plausible_kw(forecasts: pd.DataFrame, what: str, has_unit: bool, file: DataFile) -> pd.Series:
    """The powers, with slight negatives as zero. Impossible powers are refused."""
    power_kw = forecasts.value
    most_kw = MAX_KW if has_unit else MAX_UNSTATED_KW
    some_kw = power_kw[power_kw > NOISE_SHARE * power_kw[power_kw > 0].median()]
    if len(some_kw) >= MIN_ROWS_WITH_POWER:
        most_kw = min(most_kw, MAX_OUTLIER * some_kw.quantile(HIGH_QUANTILE, interpolation="lower"))
    if len(wrong := power_kw[power_kw > most_kw]):
        raise file.error(
            f"{wrong.iloc[0]:,.6g} kW is too much for a forecast of this site's {what}. "
            f"Correct the row, or give {file.option('unit')}.",
            wrong.index[0],
        )
    # A symmetric band around a small power rightly reaches below zero.
    central_kw = power_kw[~(forecasts["quantile"] < MEDIAN)]
    if len(wrong := central_kw[central_kw < -NOISE_SHARE * max(power_kw.max(), 0)]):
        raise file.error(
            f"the forecast of {wrong.iloc[0]:g} kW is negative. Correct the row, or give "
            f"{file.option('scale', -1)} if the file counts the {what} so.",
            wrong.index[0],
        )
    if (below := power_kw < 0).any():
        message = f"{below.sum():,} forecasts just below zero count as zero."
        log.warning(file.about(message, below.idxmax()))
    return power_kw.clip(lower=0)


def _without_repeats(forecasts: pd.DataFrame, what: str, file: DataFile) -> pd.DataFrame:
    """Each row once. Two values for one issue, time and quantile are refused."""
    distinct = forecasts.drop_duplicates()
    if len(clashes := distinct[distinct.duplicated(["issued", "time", "quantile"])]):
        first = clashes.iloc[0]
        raise file.error(
            f"the issue of {first.issued} has two values of the {what} for {first.time}. Remove "
            "one, or if the file holds several sites, choose one with "
            f"{file.option('select', 'COLUMN=VALUE')}.",
            clashes.index[0],
        )
    if len(distinct) < len(forecasts):
        log.warning(file.about(f"dropped {len(forecasts) - len(distinct):,} repeated rows."))
    return distinct


def _check_order(forecasts: pd.DataFrame, what: str, file: DataFile) -> None:
    """Refuse quantiles that cross."""
    ordered = forecasts.dropna().sort_values(["issued", "time", "quantile"])
    lower = ordered.groupby(["issued", "time"])[["quantile", "value"]].shift()
    if (crossed := ordered.value.to_numpy() < lower.value.to_numpy() - ROUNDING).any():
        high = ordered[crossed].iloc[0]
        low = lower[crossed].iloc[0]
        raise file.error(
            f"the quantiles of the {what} cross: {high.value:g} at {high['quantile']:g} is below "
            f"{low.value:g} at {low['quantile']:g}. Sort each forecast's quantiles. If P90 means "
            "what is exceeded nine times in ten, call it p10.",
            ordered.index[crossed][0],
        )
