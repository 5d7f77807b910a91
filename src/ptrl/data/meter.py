"""Running totals: telling them from energy per interval, and taking their differences."""

import logging

import numpy as np
import pandas as pd

from ptrl.data.cells.names import quoted, says
from ptrl.data.durations import DAY, HOUR
from ptrl.data.intervals import totals_at_their_times
from ptrl.data.readings import Readings
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)

# Words in a name, from the surest sign of a running total to the weakest. 1.8.0 is an OBIS code.
RUNNING_TOTAL = r"running total|[ck]umul\w*|lifetime|[12] 8 [0-4]"
COUNTER = rf"{RUNNING_TOTAL}|counter|\w*stand|register|index|odometer|today|daily"
METER = "total|meter|reading|state"  # which energy per interval may be called too

# Telling a running total. Looser bounds would ask the user less often, and misread more files.
STILL_RATIO = 1.05  # a series that never falls, and grows by at most this, stands still
LARGE_KWH = 50  # more than a home uses in an interval
HUGE_KWH = 200  # the same, for a column whose name gives no sign of a total
LARGE_QUANTILE = 0.75  # of the values; a high one, since a total may start from zero
RISES_IN_TOTAL = 20  # a value that is so many times the median rise is a sum of rises
RISES_PER_FALL = 4  # the fewest in a total; twice as many falls are allowed far from zero
STEADY_RISES = 4  # one step up in flat use proves nothing
UNNAMED_RISES = 6  # the fewest that show a total where nothing else does
NEARLY_A_DAY = 0.9  # days; energy per interval can rise for hours, but not for this long

# Resets. A fall is one if it is a large share of the total, or far beyond any rise.
RESET_SHARE = 0.1
RESET_RISES = 10  # times the largest rise, and more than LARGE_KWH too
DROPOUT_KWH = 100  # a total that goes from 0 straight to more than this was not reset

# Excursions: the total jumps away, and comes back within so many readings or hours.
EXCURSION_READINGS = 3
EXCURSION_HOURS = 1
NORMAL_QUANTILE = 0.9  # of the rises' sizes, and of their powers
ABNORMAL = 10  # times the normal size or power, while the other of the two is at least doubled


def is_running_total(readings: Readings, file: DataFile, beside_total: bool = False) -> bool:
    """Whether readings of energy are a meter's running total, and not energy per interval.

    Energy per interval falls about as often as it rises, while a running total hardly ever falls.
    The name and the size of the values settle what that leaves open, or else the user is asked.
    `beside_total` says that the readings are added to a running total, which settles a register
    that stands still.
    """
    if file.cumulative is not None:
        return file.cumulative
    frame, _ = _counting_up(readings.frame[["time", "value"]].dropna())
    name = " ".join([readings.column, *readings.labels])
    if _barely_moves(frame.value):
        least_kwh = LARGE_KWH if says(name, f"{COUNTER}|{METER}") else HUGE_KWH
        if beside_total or frame.value.iloc[0] > least_kwh or says(name, RUNNING_TOTAL):
            return True
    if (frame.value.diff() < 0).sum() <= (frame.value.diff() > 0).sum() / 2:
        frame = frame[~_is_excursion(frame)]
    value = frame.value
    change = value.diff()
    rises = change[change > 0]
    falls = change[change < 0]
    days = (frame.time.max() - frame.time.min()) / DAY
    if rises.empty or value.min() < 0:
        return False
    steady = len(rises) >= min(STEADY_RISES, len(value) / 2)
    large_kwh = max(LARGE_KWH, RISES_IN_TOTAL * rises.median())
    far_from_zero = steady and value.quantile(LARGE_QUANTILE) > large_kwh
    if len(falls) > len(rises) / RISES_PER_FALL * (2 if far_from_zero else 1):
        return False
    if far_from_zero or (beside_total and falls.empty):
        return True
    if says(readings.column, COUNTER) or says(name, f"{RUNNING_TOTAL}|today"):
        return True
    if ("length" in readings.frame and not says(name, "sum|state")) or len(falls) > days + 1:
        return False
    if steady and len(rises) > 1 and says(readings.column, METER):
        return True
    if len(rises) < UNNAMED_RISES:
        return False
    has_plateaus = ((change == 0) & (value > 0)).sum() > len(falls)  # as a day's total does at dusk
    if days >= NEARLY_A_DAY and (len(falls) <= days / 2 or has_plateaus):
        return True
    raise file.error(
        f"{quoted(readings.column)} mostly rises, so it may be a running total or energy per "
        f"interval. Give {file.option('cumulative', 'true')} or false."
    )


def _barely_moves(value: pd.Series) -> bool:
    never_falls = len(value) > 1 and value.is_monotonic_increasing
    return never_falls and value.max() <= STILL_RATIO * value.min()


def differences(readings: Readings, file: DataFile) -> pd.DataFrame:
    """`start`, `end` and `value` (kWh) between each reading of a running total and the next.

    Dropouts and excursions are skipped. A total that often falls is a net meter's, whose falls are
    exports. In any other, a large fall is a reset, and a slight one corrects earlier readings.
    """
    frame, sign = _counting_up(totals_at_their_times(readings, file).dropna())
    frame = _without_dropouts(frame, file)
    if (stray := _is_excursion(frame)).any():
        message = f"skipped {stray.sum():,} readings where the total jumps away and back."
        log.warning(file.about(message, stray.idxmax()))
        frame = frame[~stray]
    if len(frame) < 2:
        raise file.error("a running total needs at least two readings.")
    if file.cumulative is None:
        message = (
            f"is read as a running total. If it is none, give {file.option('cumulative', 'false')}."
        )
        log.warning(file.about(f"{readings.source} {message}"))
    value = frame.value
    change = value.diff()
    hours = frame.time.diff() / HOUR
    largest_rise = max(change.max(), 0)
    reset = -change > RESET_SHARE * value.shift().abs()
    reset |= -change > max(RESET_RISES * largest_rise, LARGE_KWH)
    falls_often = (change < 0).sum() > max(2, (change > 0).sum() / RISES_PER_FALL)
    if falls_often and not reset[change < 0].all():
        kwh = change  # a net meter, which runs both ways
        reset[:] = False
    else:
        # A slight fall corrects the readings before it: counting only rises would count twice.
        kwh = value[::-1].groupby(reset.cumsum()).cummin()[::-1].diff()
        # After a reset the count starts from zero, unless a new meter came with a reading.
        plausible = value <= 2 * (change / hours).max() * hours
        kwh = kwh.mask(reset, value.where(plausible))
        if len(dips := frame.index[(change < 0) & ~reset]):
            log.warning(
                file.about(f"the total falls slightly {len(dips)} times; not a reset.", dips[0])
            )
    if reset.any():
        log.warning(file.about(f"the meter was reset {reset.sum()} times.", reset.idxmax()))
    intervals = pd.DataFrame({"start": frame.time.shift(), "end": frame.time, "value": sign * kwh})
    return intervals.iloc[1:]


def _counting_up(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The total and its sign, since exports may be counted down from zero."""
    sign = -1 if frame.value.max() <= 0 and frame.value.min() < 0 else 1
    return frame.assign(value=sign * frame.value), sign


def _is_excursion(frame: pd.DataFrame) -> pd.Series:
    """Readings between an abnormal rise and a fall that cancel, as in a bounce after a reset."""
    value = frame.value.to_numpy()
    hours = ((frame.time - frame.time.min()) / HOUR).to_numpy()
    change = np.diff(value, prepend=np.nan)
    kw = change / np.diff(hours, prepend=np.nan)
    stray = np.zeros(len(frame), bool)
    rose = change > 0
    if not rose.any():
        return pd.Series(stray, frame.index)
    normal_kwh = np.quantile(change[rose], NORMAL_QUANTILE, method="lower")
    normal_kw = np.quantile(kw[rose], NORMAL_QUANTILE, method="lower")
    is_sudden = (change > 2 * normal_kwh) & (kw > ABNORMAL * normal_kw)
    is_large = (change > ABNORMAL * normal_kwh) & (kw > 2 * normal_kw)
    falls = np.flatnonzero(change < -2 * normal_kwh)
    for jump in np.flatnonzero(is_sudden | is_large):
        after = np.searchsorted(falls, jump)
        for fall in falls[max(after - 1, 0) : after + 1][::-1]:
            first, back = sorted((jump, fall))
            is_brief = back - first <= EXCURSION_READINGS or (
                hours[back - 1] - hours[first] <= EXCURSION_HOURS
            )
            moved_kwh = value[back] - value[first - 1]
            if is_brief and 0 <= moved_kwh <= change[jump] / 2:
                stray[first:back] = True
                break
    return pd.Series(stray, frame.index)


def _without_dropouts(frame: pd.DataFrame, file: DataFile) -> pd.DataFrame:
    """Drop the zeros that a logger writes while it has lost its meter, whose total then goes on."""
    is_zero = frame.value == 0
    known = frame.value.mask(is_zero)
    dropout = is_zero & (known.bfill() >= known.ffill().fillna(0)) & (known.bfill() > DROPOUT_KWH)
    dropout &= known.bfill() > RISES_IN_TOTAL * known.diff().abs().median()
    if dropout.any():
        message = f"skipped {dropout.sum()} readings of zero within a running total."
        log.warning(file.about(message, dropout.idxmax()))
    return frame[~dropout]
