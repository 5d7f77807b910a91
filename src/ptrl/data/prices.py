"""Series of spot prices and export rates, per kWh."""

import logging
import re
from dataclasses import replace
from functools import partial

import pandas as pd

from ptrl.data import parts
from ptrl.data.cells.names import MAX_DISTINCT, matches, quoted, says, words
from ptrl.data.cells.units import ENERGY, PRICE, is_money, names_price, power_unit, price_unit
from ptrl.data.channels import SERIES_ID, choose_column
from ptrl.data.formats.detect import open_table
from ptrl.data.formats.table import Table
from ptrl.data.intervals import to_intervals
from ptrl.data.layout import Layout, layout_of
from ptrl.data.readings import Readings
from ptrl.data.rows import load_rows, selection
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)
MAX_LIKELY_PRICE = 2.0  # per kWh, for a file that states no unit
DEAR_PRICE = 5.0  # per kWh; a median price above it suggests cents, or a price per MWh
MAX_SERIES_NAMES = 20  # of each label, that are checked for a price's name


def is_price_column(name: str, table: Table, layout: Layout, file: DataFile) -> bool | None:
    """Whether the column holds prices; None if that is in doubt. A bare kWh proves nothing."""
    if (named := names_price(name)) is not False:
        return named
    if power_unit(name) or (says(name, f"{ENERGY}|power|costs?") and not says(name, "energy")):
        return False
    head = table.head
    for label, value in selection(table, file).items():
        head = head[head[label].isin(matches(value, head[label].unique()))]
    for label in layout.labels if file.column else []:
        if found := matches(file.column or "", head[label].unique()[:MAX_DISTINCT]):
            head = head[head[label].isin(found)]
    units = [text for unit in layout.units for text in head[unit].unique() if text]
    units += filter(None, [table.unit])
    if any(unit and not unit.is_energy for unit in map(power_unit, units)):
        return False
    series = [
        text
        for n in layout.labels
        if says(n, SERIES_ID)
        for text in head[n].unique()[:MAX_SERIES_NAMES]
    ]
    series = [re.sub("(?i)tariff?|rate", "", text) for text in series]  # as meters are named too
    if any(texts and all(map(names_price, texts)) for texts in (units, series)):
        return True
    # A currency is the values' own only if there is no cost or price beside them.
    has_currency = any(says(n, "currency|valuta|wahrung") for n in table.names)
    is_alone = not any(is_money(n) or says(n, "costs?|amount") for n in layout.numbers)
    return (has_currency and is_alone) or says(table.title, PRICE)


def read_prices(file: DataFile) -> pd.DataFrame:
    """`start`, `end` (UTC) and `price` per kWh: sorted, not overlapping, with holes left open."""
    return describe_prices(file)[0]


def describe_prices(file: DataFile) -> tuple[pd.DataFrame, str]:
    """The prices, and how the file was understood, in words."""
    with open_table(file) as table:
        layout = layout_of(table, file)
        choose = partial(_column, table, layout)
        found = parts.read_parts(table, layout, choose, price_unit, _with_rate_parts(table, file))
    series = [_prices(part.readings, file) for part in found]
    prices = series[0]
    if len(series) > 1:
        intervals, values = parts.align(series, "price")
        if file.plus:
            values = parts.zero_where_taking_turns(values, intervals)
        price = (values * [part.sign for part in found]).sum(axis=1, skipna=False)
        prices = intervals.assign(price=price).set_axis(range(1, len(price) + 1))
    if len(empty := prices.index[prices.price.isna()]):
        log.warning(file.about(f"{len(empty):,} rows have no price and were left out.", empty[0]))
    prices = prices.dropna().reset_index(drop=True)
    if prices.empty:
        raise file.error("the prices to add have no hour in common.")
    if len(holes := prices.end[prices.end < prices.start.shift(-1)]):
        fix = f" If a price is listed only when it changes, give {file.option('hold', 'true')}."
        message = f"the prices have {len(holes):,} gaps, from {holes.iloc[0]} on."
        log.warning(file.about(message + ("" if file.hold else fix)))
    if prices.price.median() > DEAR_PRICE:
        message = f"the median price is {prices.price.median():g} per kWh. If it is in cents or per"
        log.warning(file.about(f"{message} MWh, give {file.option('unit')}."))
    units = [part.readings.unit.name if part.readings.unit else "money per kWh" for part in found]
    return prices, parts.in_words(found, units)


def _column(table: Table, layout: Layout, file: DataFile) -> str:
    return choose_column(
        table,
        layout,
        file,
        lambda name: names_price(name) is not False,
        lambda name: says(name, "value"),
        is_money,
    )


def _prices(readings: Readings, file: DataFile) -> pd.DataFrame:
    """One part's `start`, `end` and `price`. With no unit stated, small numbers are per kWh."""
    if readings.unit is None:
        doubt = (
            f"nothing states the unit of {quoted(readings.column)}. "
            f"Give {file.option('unit')} as the likes of EUR/MWh, ct/kWh, p/kWh or USD/kWh."
        )
        if readings.frame.value.abs().max() > MAX_LIKELY_PRICE:
            raise file.error(doubt)
        log.warning(file.about(f"{doubt} The numbers are small, so they are read as per kWh."))
    return to_intervals(readings, "price", file).rename(columns={"value": "price"})


def _with_rate_parts(table: Table, file: DataFile) -> DataFile:
    """California's MIDAS files give one rate in two parts to add, each under its own RIN.

    A RIN such as USCA-PGXX-NB25-0000 names the distributor, then the supplier; XX is neither.
    """
    name = next((name for name in table.names if words(name) == ["rin"]), None)
    if name is None or file.select or file.plus:
        return file
    rins = [rin for rin in load_rows(table, [name], file)[name].unique() if "-" in rin]
    found = [re.fullmatch(r"\w{4}-(?:XX\w\w|\w\w(XX))-(.*)", rin.upper()) for rin in rins]
    shapes = {part.groups() for part in found if part}
    if len(rins) != 2 or len(shapes) != 2 or len({rate for _, rate in shapes}) != 1:
        return file
    if file.column and not matches(file.column, table.names):  # it names one RIN
        return file
    return replace(file, select=f"{name}={rins[0]}", plus=rins[1])
