"""Energy over any intervals to mean power over regular steps, and what is done about gaps."""

import logging

import numpy as np
import pandas as pd

from ptrl.data.durations import DAY, HOUR
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)
MAX_GAP = pd.Timedelta(hours=2)  # longer gaps are not filled
DARK_SHARE = 0.01  # of peak power; an inverter's standby stays below it
NIGHT_DAYS = 10  # nights are found for so many days at a time, from thrice as many around them
PEAK_QUANTILE = 0.99  # stands for the peak power, so that one spike does not set it
# A longer or shorter spell without generation is taken for an outage or a cloud.
SHORTEST_NIGHT = 4 * HOUR
LONGEST_NIGHT = 20 * HOUR
MIN_COVERED = 0.5  # a step with readings for less of its length is part of a gap
# Differences of running sums leave rounding errors, which these remove.
COVERED_DECIMALS = 6
KW_DECIMALS = 9


def to_steps(
    intervals: pd.DataFrame, step: pd.Timedelta, file: DataFile, *, solar: bool
) -> pd.Series:
    """Mean kW by step start, from `start`, `end` and `kwh` in order and without overlaps.

    Each interval's energy is spread evenly over its length, and a step's power is the mean over the
    part of it that has readings. Gaps of up to `MAX_GAP` are interpolated, and longer ones are NaN.
    With `solar`, gaps at night are zero.
    """
    first = intervals.start.iloc[0]
    last = intervals.end.iloc[-1]
    edges = pd.date_range(
        _midnight(first, file), _midnight(last, file, days_on=1) + step, freq=step, unit="us"
    )
    known = intervals.dropna()
    if known.empty:
        raise file.error("has no readings that are close enough together to use.")
    kwh = _spread(known, known.kwh, edges)
    covered = _spread(known, (known.end - known.start) / step, edges).round(COVERED_DECIMALS)
    mean_kw = (kwh / (step / HOUR) / covered.where(covered > 0)).round(KW_DECIMALS)
    # The steps of the file's own span, and for solar the nights on either side of it.
    inside = pd.Series((edges[1:] > first) & (edges[:-1] < last), index=kwh.index)
    if solar:
        dark = _nights(mean_kw) & (covered < 1)
        dark &= inside | (kwh.index < _midnight(last - step / 1000, file, days_on=1))
        mean_kw = mean_kw.mask(dark, kwh / (step / HOUR))
        covered = covered.mask(dark, 1.0)
        if count := (dark & inside).sum():
            log.warning(file.about(f"{count:,} steps without readings at night count as zero."))
        if file.timezone:
            stretch = (~(inside | dark)).cumsum()
            inside |= dark & (stretch == stretch[inside].iloc[0])
    return _fill_short_gaps(mean_kw[inside], covered[inside], step, file).rename("kw")


def _midnight(time: pd.Timestamp, file: DataFile, days_on: int = 0) -> pd.Timestamp:
    zone = file.timezone or "UTC"
    day = time.tz_convert(zone).tz_localize(None).normalize() + days_on * DAY
    return day.tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")


def _spread(intervals: pd.DataFrame, amount: pd.Series, edges: pd.DatetimeIndex) -> pd.Series:
    """Shares each interval's amount among the steps, by the time that they have in common."""
    after = amount.cumsum().to_numpy()
    totals = np.column_stack([np.append(0, after[:-1]), after]).ravel()
    times = np.column_stack(
        [(intervals[end] - edges[0]) / HOUR for end in ("start", "end")]
    ).ravel()
    return pd.Series(np.diff(np.interp((edges - edges[0]) / HOUR, times, totals)), index=edges[:-1])


def _nights(mean_kw: pd.Series) -> pd.Series:
    """Steps in the longest part of the day without generation in the weeks around them."""
    elapsed = mean_kw.index - mean_kw.index[0]
    step = elapsed[1]
    slots = int(np.ceil(DAY / step))
    block = np.asarray(elapsed // (NIGHT_DAYS * DAY))
    slot = np.asarray(elapsed % DAY // step)
    blocks = block[-1] + 1
    lit = np.zeros((blocks + 2, slots), bool)  # with an empty block at each end
    shining = (mean_kw > DARK_SHARE * max(mean_kw.quantile(PEAK_QUANTILE), 0)).to_numpy()
    lit[block[shining] + 1, slot[shining]] = True
    night = np.zeros((blocks, slots), bool)
    for at, day in enumerate(lit[:-2] | lit[1:-1] | lit[2:]):
        if len(light := np.flatnonzero(day)):
            lengths = np.diff(light, append=light[0] + slots)
            if SHORTEST_NIGHT <= lengths.max() * step <= LONGEST_NIGHT:
                night[at, (light[lengths.argmax()] + np.arange(1, lengths.max())) % slots] = True
    return pd.Series(night[block, slot], index=mean_kw.index)


def _fill_short_gaps(
    mean_kw: pd.Series, covered: pd.Series, step: pd.Timedelta, file: DataFile
) -> pd.Series:
    """Interpolate short gaps linearly. A step in one that has any readings keeps their mean."""
    gap = covered < MIN_COVERED
    missing_steps = (1 - covered).where(gap, 0).groupby((~gap).cumsum()).transform("sum")
    long = gap & (missing_steps > MAX_GAP / step + 10**-COVERED_DECIMALS)
    line = mean_kw.interpolate(limit_area="inside")
    power = line.mask(long)
    if count := ((covered < 1) & power.notna()).sum():
        log.warning(
            file.about(f"filled {count:,} steps in gaps of up to {MAX_GAP / HOUR:g} hours.")
        )
    if count := power.isna().sum():
        message = f"{count:,} steps stay unknown, in gaps from {power.isna().idxmax()} on."
        log.warning(file.about(message))
    return power
