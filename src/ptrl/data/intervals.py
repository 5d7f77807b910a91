"""The interval that each reading covers."""

import logging
from typing import Literal

import pandas as pd

from ptrl.data.cells.names import says
from ptrl.data.cells.stamps import duration
from ptrl.data.durations import DAY, DAY_SECONDS, HOUR, SECOND
from ptrl.data.readings import Readings
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)
Measure = Literal["power", "energy", "price"]
OPEN_END = 365 * DAY  # how long the last of some long-lived prices holds, if it has no end
# Words that mark a running total as read at the start of its row's interval.
OPENING_READING = r"start\w*|begin\w*|anfang\w*|opening|previous|initial"
MIN_STATISTICS_ROWS = 3  # on the hour, at a change log's start; fewer may be chance
MAX_LASTING_PRICES = 3  # rows a day apart; more than these are a daily series
# The typical spacing is the median around each row. A longer window withstands more gaps, and is
# slower to follow a change of pace.
SPACING_ROWS = 9
SPACING_TOLERANCE = 0.1  # a spacing within this share of the typical one is regular
GAP_FACTOR = 1.5  # times the typical spacing: halfway to one missing row
MIN_METER_SECONDS = 60  # power at a faster pace comes from a logger
LOGGER_HOLD_SECONDS = 3600  # an irregular reading holds over a silence of this length
ZEROS_PER_REPEAT = 20  # a log of changes repeats a zero at most once in so many, as at a restart


def stamp_of(readings: Readings, file: DataFile) -> str:
    """Which end of its interval a stamp marks: "start" or "end"."""
    if "length" in readings.frame:
        return "start"
    is_end = readings.time_column.is_end or readings.ends_at_midnight
    return file.stamp or ("end" if is_end else "start")


def to_intervals(readings: Readings, measure: Measure, file: DataFile) -> pd.DataFrame:
    """`start`, `end` and `value`, in order and not overlapping. Holes stay holes."""
    frame = readings.frame
    stamp = stamp_of(readings, file)
    if "length" in frame:
        return _stated_intervals(frame, measure, file)
    if len(frame) < 2 and measure == "price" and file.hold:
        return _stated_intervals(frame.assign(length=frame.time.diff()), measure, file)
    if len(frame) < 2:
        fix = f", or {file.option('hold', 'true')} if the price has no end" * (measure == "price")
        raise file.error(f"has a single stamp, which gives no interval. Give more rows{fix}.")
    hourly = _hourly_statistics(readings)
    if stamp == "end" and not (file.stamp or readings.time_column.is_end):
        message = "the stamps run from one interval past midnight to midnight, so they are read as"
        fix = f"If they are starts, give {file.option('stamp', 'start')}."
        log.warning(file.about(f"{message} the ends of their intervals. {fix}"))
    elif hourly.any() and file.stamp is None:
        log.warning(
            file.about(
                f"its first {hourly.sum():,} rows are hourly statistics, read as stamped at the "
                "hour's start. Home Assistant 2025.11 and later stamp the end: for those give "
                f"{file.option('stamp', 'end')}."
            )
        )
    time = frame.time
    if stamp == "end" and hourly.any():  # the changes after them still hold from their stamps on
        time = time.mask(hourly, time - HOUR)
        stamp = "start"
    spacing = -time.diff(-1) if stamp == "start" else time.diff()
    length = _lengths(spacing, frame.value, measure, readings.is_change_log, file)
    start = time if stamp == "start" else time - length
    return pd.DataFrame({"start": start, "end": start + length, "value": frame.value})


def totals_at_their_times(readings: Readings, file: DataFile) -> pd.DataFrame:
    """A running total's `value`, with the `time` at which the meter showed it.

    A row about an interval holds the total at its end, unless the column's name says the start.
    """
    frame = readings.frame
    hourly = _hourly_statistics(readings)
    if "length" in frame:
        is_opening = says(readings.column, OPENING_READING)
        intervals = _stated_intervals(frame, "energy", file)
        return frame[["value"]].assign(time=intervals.start if is_opening else intervals.end)
    names_start = says(readings.time_column.name, "start|begin")
    is_statistic = names_start and says(readings.column, "sum|state")  # as Home Assistant's are
    stamp = file.stamp or ("start" if is_statistic else "end")
    if stamp == "end":
        if file.stamp is None and (hourly.any() or names_start):
            who = "Home Assistant did before 2025.11" if hourly.any() else "hourly statistics do"
            log.warning(
                file.about(
                    "each total is read as at its stamp. If the file stamps the total at an "
                    f"interval's end with its start, as {who}, give "
                    f"{file.option('stamp', 'start')}."
                )
            )
        return frame
    if hourly.any():
        time = frame.time.mask(hourly, frame.time + HOUR)
        return frame.assign(time=time)[~(hourly & (time >= frame.time[~hourly].min()))]
    if len(frame) < 2:
        return frame
    length = _lengths(-frame.time.diff(-1), frame.value, "energy", False, file)
    return frame.assign(time=frame.time + length)


def _hourly_statistics(readings: Readings) -> pd.Series:
    """Which rows are Home Assistant's hourly statistics, which come before its recent changes."""
    time = readings.frame.time
    on_the_hour = (time == time.dt.floor("h")).cummin()
    return on_the_hour & (readings.is_change_log and on_the_hour.sum() >= MIN_STATISTICS_ROWS)


def _stated_intervals(frame: pd.DataFrame, measure: Measure, file: DataFile) -> pd.DataFrame:
    """The intervals of rows that give their own `length`. Open ends are filled in."""
    start = frame.time
    end = frame.time + frame.length
    following = frame.time.shift(-1)
    if len(wrong := frame.index[start < end.shift() - SECOND]):
        raise file.error(
            f"the interval from {start[wrong[0]]} overlaps the one before it. If the rows are "
            "charging sessions, read them as such. "
            f"If they are several series, use {file.option('select')}.",
            wrong[0],
        )
    if (is_open := end.isna()).any():
        median_length = frame.length.fillna(following - start).median()
        is_brief = median_length < DAY or (median_length == DAY and len(frame) > MAX_LASTING_PRICES)
        end = end.fillna(start + median_length if is_brief else following.fillna(start + OPEN_END))
        until = "as long as the others" if is_brief else "until the next, or for a year"
        message = f"{is_open.sum():,} of {len(frame):,} rows have no end, so they last {until}."
        log.warning(file.about(message, is_open.idxmax()))
    if file.hold and measure != "energy":
        end = following.fillna(end)
    return pd.DataFrame(
        {"start": start, "end": end.mask(end > following, following), "value": frame.value}
    )


def _lengths(
    spacing: pd.Series, value: pd.Series, measure: Measure, is_change_log: bool, file: DataFile
) -> pd.Series:
    """How long each reading lasts: until its neighbour, or the typical spacing before a gap."""
    seconds = spacing.dt.total_seconds()
    around = seconds.rolling(SPACING_ROWS, center=True, min_periods=1)
    typical = around.quantile(0.5, interpolation="lower")  # a median that is one of the spacings
    is_typical = (seconds / typical - 1).abs() < SPACING_TOLERANCE
    is_regular = is_typical.sum() >= seconds.count() / 2 and not is_change_log
    if measure == "power" and is_regular:  # a meter keeps one pace, where a logger may not
        shortest = typical[is_typical].min()
        longest = typical[is_typical].max()
        is_regular = shortest >= MIN_METER_SECONDS and shortest > longest / GAP_FACTOR
    gap_seconds = GAP_FACTOR * typical
    holds = seconds <= (gap_seconds if is_regular else gap_seconds.clip(lower=LOGGER_HOLD_SECONDS))
    if file.hold is not None:
        holds = seconds.notna() if file.hold else seconds <= gap_seconds
    elif is_change_log:
        holds |= seconds.notna() & ((value == 0) | (measure == "price"))
    elif not is_regular or (measure == "power" and _never_repeats_zero(value)):
        zeros = ~holds & (value == 0) & (seconds < DAY_SECONDS)
        if zeros.any():
            message = f"{zeros.sum():,} silences after a zero count as zero."
            fix = f"If readings were lost there, give {file.option('hold', 'false')}."
            log.warning(file.about(f"{message} {fix}", zeros.idxmax()))
        holds |= zeros
    return duration(seconds.where(holds, typical.clip(upper=seconds)))


def _never_repeats_zero(value: pd.Series) -> bool:
    """Whether a zero hardly ever follows a zero, as in a log that is written only on a change."""
    return ((value == 0) & (value.shift() == 0)).sum() <= (value == 0).sum() / ZEROS_PER_REPEAT
