"""Australia's NEM12 meter data."""

import csv
import io
import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptrl.data.cells.dates import to_date
from ptrl.data.cells.names import quoted
from ptrl.data.cells.numbers import read_numbers
from ptrl.data.cells.units import power_unit
from ptrl.data.durations import DAY_MINUTES
from ptrl.data.files import check_shape
from ptrl.data.formats.table import Table, table_of
from ptrl.data.source import DataFile
from ptrl.errors import InputError

log = logging.getLogger(__name__)
# A 100 record, or else a 200 and a 300. Whichever group matches is the separator.
NEM12_START = r'(?i)(?:^|[\r\n])"?(?:100"?([,;\t|]) ?"?NEM12|200"?([,;\t|]).*[\r\n]+"?300\2\d{8}\2)'
START_CHARACTERS = 4096  # in which NEM12_START is sought
RECORDS = ("100", "200", "300", "400", "500", "900")  # each row's first cell says which it is
# Where the fields are, in a 200 record...
NMI_AT = 1
SUFFIX_AT = 4
UNIT_AT = 7
MINUTES_AT = 8
# ...in a 300 record, whose quality flag follows its last value...
DATE_AT = 1
VALUES_AT = 2
# ...and in a 400 record, which counts intervals from 1.
FIRST_INTERVAL_AT = 1
LAST_INTERVAL_AT = 2
FLAG_AT = 3
FLOWS = {"E": " (import, taken from the grid)", "B": " (export, sent to the grid)"}  # by the suffix
QUALITIES = {"E": "estimated", "S": "substituted", "F": "substituted", "N": "null"}  # by the flag
MARKET_TIME = "Etc/GMT-10"  # UTC+10 all year; these names have the sign reversed
MARKET_TIME_ZONES = (MARKET_TIME, "Australia/Brisbane", "Australia/Queensland")
OWN_CLOCKS = r"Etc/GMT-\d+|Australia/(Perth|West)"  # Western Australia is outside the market


@dataclass(frozen=True)
class Nem12Channel:
    """What a 200 record says of the days below it."""

    nmi: str
    name: str
    kwh_per_unit: float  # 0 for reactive power
    minutes: int


def open_nem12(text: str, file: DataFile) -> Table:
    """A row for each interval: `start`, `end`, `value` (kWh), `nmi`, `channel` and `quality`.

    A 200 record opens a channel, each 300 record is a day of it, and 400s flag parts of that day.
    """
    start = re.search(NEM12_START, text[:START_CHARACTERS])
    separator = start[1] or start[2] if start else ","
    check_shape(file.path, max(text.count(separator), text.count("\n")))
    days: list[tuple[str, str, float, int, np.datetime64, list[str]]] = []
    flags: list[list[str]] = []
    lines = []
    channel = None
    reader = csv.reader(io.StringIO(text, None), delimiter=separator, skipinitialspace=True)
    try:
        for row in filter(None, reader):
            row[:2] = [cell.removesuffix(".0") for cell in row[:2]]  # as a spreadsheet may write
            if re.match(r"\d", row[0]) and row[0] not in RECORDS:
                raise file.error(f"{quoted(row[0])} is no kind of NEM12 record.", reader.line_num)
            if row[0] == "200":
                channel = _channel(row, file, reader.line_num)
            elif row[0] == "300" and channel and channel.kwh_per_unit:
                day, values, flag = _day(row, DAY_MINUTES // channel.minutes, file, reader.line_num)
                days.append(
                    (channel.nmi, channel.name, channel.kwh_per_unit, channel.minutes, day, values)
                )
                flags.append([flag] * len(values))
                lines.append(reader.line_num)
            elif row[0] == "400" and row[FLAG_AT:] and flags and channel and channel.kwh_per_unit:
                first = max(int(row[FIRST_INTERVAL_AT]), 1)
                last = min(int(row[LAST_INTERVAL_AT]), len(flags[-1]))
                for at in range(first - 1, last):
                    flags[-1][at] = row[FLAG_AT][:1].upper()
    except InputError:
        raise
    except (csv.Error, ValueError):
        raise file.error("is no valid NEM12 record.", reader.line_num) from None
    if not days:
        raise file.error("is NEM12, but holds no readings of energy.")
    frame = pd.DataFrame(days, lines, ["nmi", "channel", "kwh", "minutes", "day", "value"])
    frame = frame.assign(flag=flags).explode(["value", "flag"])
    length = pd.to_timedelta(frame.minutes, unit="min")
    begin = frame.day + length * frame.groupby(level=0).cumcount()
    # A null reading is written as 0, but is missing.
    written = frame.value.astype("str").str.strip().mask(frame.flag == "N", "")
    cells = frame[["nmi", "channel"]].assign(
        start=begin,
        end=begin + length,
        value=read_numbers(written, file, ".").value * frame.kwh,
        quality=frame.flag.map(QUALITIES).fillna("actual"),
    )
    return table_of(cells.set_axis(range(1, len(cells) + 1)), timezone=_zone(file), unit="kWh")


def _field(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _channel(row: list[str], file: DataFile, line: int) -> Nem12Channel:
    written = _field(row, MINUTES_AT).strip()
    if not re.fullmatch(r"0*(1|5|10|15|30|60)(\.0+)?", written):
        raise file.error(f"{quoted(written)} is no NEM12 interval length.", line)
    minutes = int(float(written))
    unit = power_unit(row[UNIT_AT].upper())
    kwh = unit.factor * (1 if unit.is_energy else minutes / 60) if unit else 0.0
    suffix = row[SUFFIX_AT]
    return Nem12Channel(row[NMI_AT], suffix + FLOWS.get(suffix[:1].upper(), ""), kwh, minutes)


def _day(
    row: list[str], count: int, file: DataFile, line: int
) -> tuple[np.datetime64, list[str], str]:
    """A 300 record's date, values and quality flag."""
    day = to_date(_field(row, DATE_AT), "dmy")
    values = row[VALUES_AT : VALUES_AT + count]
    flag = _field(row, VALUES_AT + count).upper()
    if not day or len(values) < count or not re.match("[A-Z]|$", flag):
        raise file.error(f"a 300 record needs a date and {count} values.", line)
    return np.datetime64(day, "s"), values, flag[:1]


def _zone(file: DataFile) -> str:
    """Market time, unless the user gives a fixed offset or Western Australia's zone.

    A zone such as Australia/Sydney is given for all of a site's files, and is not meant for this
    one.
    """
    if file.timezone is None or file.timezone in MARKET_TIME_ZONES:
        return MARKET_TIME
    if re.fullmatch(OWN_CLOCKS, file.timezone):
        log.warning(file.about(f"is read in {file.timezone}, as asked; NEM12 is usually UTC+10."))
        return file.timezone
    log.warning(
        file.about(
            f"NEM12 is at UTC+10 all year, so the timezone {file.timezone} is not used for it. If "
            f"the file keeps another clock, give a fixed one: "
            f"{file.option('timezone', 'Etc/GMT-8')} is UTC+8."
        )
    )
    return MARKET_TIME
