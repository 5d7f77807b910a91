"""The cells of a file of forecasts that matter, and the channels among them."""

import logging
from dataclasses import dataclass, replace

import pandas as pd

from ptrl.data import rows
from ptrl.data.cells.names import MAX_DISTINCT, listed, matches, quoted, says
from ptrl.data.cells.numbers import MISSING
from ptrl.data.cells.units import power_unit
from ptrl.data.channels import SITE_ID, choose_column
from ptrl.data.formats.table import Table
from ptrl.data.issued.names import BESIDE, SOLAR, Channel, check_meaning, recognised, series_named
from ptrl.data.layout import Layout
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)

# The headings of a long file's columns that say what each row holds.
QUANTILE_HEADING = r"^(q|tau|(quantile|percentile)s?( level)?)$"
SERIES_HEADING = r"series|variable|quantity|parameter|metric|type|kind|name|channel|target"
SITE_HEADING = rf"{SITE_ID}|plant|resource"


@dataclass(frozen=True)
class Sheet:
    """A file's rows, with the columns that say which series and quantile each one holds."""

    table: Table
    layout: Layout
    cells: pd.DataFrame
    channels: list[Channel]
    series_column: str | None = None
    quantile_column: str | None = None

    @property
    def keys(self) -> list[str]:
        """The columns that, with the two times, tell rows apart."""
        return [name for name in (self.series_column, self.quantile_column) if name]


def solar_sheet(table: Table, layout: Layout, timed: list[str], file: DataFile) -> Sheet:
    """One column, as solar whatever its name. `timed` are the columns of the two times."""
    column = _lone_column(table, layout, file)
    cells = rows.load_rows(table, [*timed, column, *layout.units], file)
    return Sheet(table, layout, cells, [Channel(column, column, SOLAR)])


def whole_sheet(table: Table, layout: Layout, timed: list[str], file: DataFile) -> Sheet:
    """Every series and quantile of one site."""
    quantile_column = next((name for name in table.names if says(name, QUANTILE_HEADING)), None)
    series_column = next((name for name in layout.labels if _names_series(table, name)), None)
    sites = [name for name in layout.labels if says(name, SITE_HEADING) and name != series_column]
    layout = replace(layout, numbers=[name for name in layout.numbers if name != quantile_column])
    # A series that begins late in the file has no numbers in its head.
    blank = [name for name in table.names if table.head[name].str.fullmatch(MISSING).all()]
    columns = [*layout.numbers, *filter(series_named, blank)]
    if file.column:
        columns = matches(file.column, columns)
    columns = columns or [_lone_column(table, layout, file)]
    beside = [*timed, *layout.units, *sites, *filter(None, [series_column, quantile_column])]

    if series_column:
        cells = rows.load_rows(table, [*beside, *columns], file)
        labels = [x for x in cells[series_column].unique()[:MAX_DISTINCT] if x]
        offered = [Channel.of(column, label) for label in labels for column in columns]
        channels = _channels(offered, table, layout, file)
    else:
        channels = _channels([Channel.of(column) for column in columns], table, layout, file)
        cells = rows.load_rows(table, [*beside, *(each.column for each in channels)], file)
    for name in sites:
        if len(found := sorted(set(cells[name].unique()) - {"", name})) > 1:
            raise file.error(
                f"holds several sites, with {quoted(name)} {listed(found)}. Choose one, as in "
                f"{file.option('select', f'{name}={found[0]}')}"
            )
    return Sheet(table, layout, cells, channels, series_column, quantile_column)


def _channels(
    offered: list[Channel], table: Table, layout: Layout, file: DataFile
) -> list[Channel]:
    """Those that name their series; or else a lone one, which is solar unless it is in money."""
    lone = offered[0] if len(offered) == 1 else None
    channels = [] if lone else recognised(offered, file)
    if not channels:
        lone = lone or Channel.of(_lone_column(table, layout, file))
        units = [file.unit or "", *(table.head[name].iloc[0] for name in layout.units)]
        series = lone.series or next(filter(None, map(series_named, units)), SOLAR)
        channels = [replace(lone, series=series)]
    for channel in channels:
        check_meaning(channel, file)
    read = [each.title for each in channels]
    likely = [each for each in offered if each.has_unit or each.series or each.label]
    if unread := [x.title for x in likely if x.title not in read and not says(x.name, BESIDE)]:
        log.warning(file.about(f"left out {listed(unread)}, and read {listed(read)}."))
    return channels


def _lone_column(table: Table, layout: Layout, file: DataFile) -> str:
    return choose_column(
        table,
        layout,
        file,
        power_unit,
        lambda name: says(name, "power|pv|solar|generation|value"),
        lambda name: not says(name, "horizon|lead|step|column 1"),
    )


def _names_series(table: Table, column: str) -> bool:
    labels = table.head[column].unique()[:MAX_DISTINCT]
    return says(column, SERIES_HEADING) and any(map(series_named, labels))
