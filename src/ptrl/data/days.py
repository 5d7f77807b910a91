"""Power as a table of whole days on the local clock: dates as rows, steps of the day as columns."""

import logging

import numpy as np
import pandas as pd

from ptrl.data.durations import DAY_MINUTES

log = logging.getLogger(__name__)


def by_day(power_kw: pd.Series, timezone: str, step_minutes: int, name: str) -> pd.DataFrame:
    """Lay a regular UTC series out by day. Days with a gap are dropped, and counted.

    The hour that autumn repeats holds its mean; the hour that spring skips is interpolated.
    """
    clock = power_kw.index.tz_convert(timezone).tz_localize(None)
    date = clock.normalize()
    step = (clock.hour * 60 + clock.minute) // step_minutes
    last_step = DAY_MINUTES // step_minutes - 1
    table = power_kw.groupby([date, step]).mean().unstack().reindex(columns=range(last_step + 1))
    whole = power_kw.notna().groupby(date).all()
    whole.iloc[0] &= step[0] == 0
    whole.iloc[-1] &= step[-1] == last_step
    if not whole.all():
        log.warning("%s: dropped %d of %d days for gaps.", name, (~whole).sum(), len(whole))
    return table[whole].interpolate(axis=1, limit_direction="both")


def with_step(days_kw: pd.DataFrame, step_minutes: int) -> pd.DataFrame:
    """The same days as mean kW over steps of another length. Energy is conserved."""
    old_minutes = DAY_MINUTES // days_kw.shape[1]
    part_minutes = np.gcd(old_minutes, step_minutes)
    parts = days_kw.to_numpy().repeat(old_minutes // part_minutes, axis=1)
    means = parts.reshape(len(parts), -1, step_minutes // part_minutes).mean(-1)
    return pd.DataFrame(means, index=days_kw.index)
