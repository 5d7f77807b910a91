"""What the fitted forecaster reads of one hourly series, in units of the series' own mean.

There is no date, place or size among them, so one network serves any site.

Shapes: B rows, the L = 48 hours to come, and the D = 28 days before.
"""

from typing import NamedTuple

import numpy as np

from ptrl.model.arrays import TINY
from ptrl.model.forecast import HORIZON_DAYS

PAST_DAYS = 28
LEADS = 24 * HORIZON_DAYS
AGE_DAYS = np.arange(PAST_DAYS - 1, -1, -1)  # of each day, oldest first
HALF_LIVES_DAYS = np.array([[np.inf], [7], [2]])
MEAN_WEIGHTS = 0.5 ** (AGE_DAYS / HALF_LIVES_DAYS)
MEAN_WEIGHTS = (MEAN_WEIGHTS / MEAN_WEIGHTS.sum(1, keepdims=True)).astype(np.float32)
CLEAR_SKY_DAYS = 14  # the highest of so many days stands for a clear sky
RECENT_HOURS = np.array([1, 2, 4, 8, 24, 48, 168])  # over which the series is set against its mean
RECENT_WEIGHTS = (np.arange(167, -1, -1)[:, None] < RECENT_HOURS) / RECENT_HOURS.astype(np.float32)
DARK = 0.05  # of the mean: below this, an hour's highest reading is night
MOST_INPUT = 20.0


class Inputs(NamedTuple):
    """The forecast is `unit_kw` times a mix of the `candidates`, whose weights a network sets."""

    candidates: np.ndarray  # [B,L,J]: simple forecasts
    by_lead: np.ndarray  # [B,L,F]: the candidates, and what else is known of each hour
    context: np.ndarray  # [B,C]: how the last hours and days went
    unit_kw: np.ndarray  # [B]


def inputs_of(past_kw: np.ndarray, baseline_kw: np.ndarray) -> Inputs:
    """From the last D days by hour, with the present one last, and the running mean's L hours.

    An hour that was not read takes the mean of those that were, at that time of day.
    """
    days = past_kw.reshape(len(past_kw), PAST_DAYS, 24).astype(np.float32)
    share_read = np.ones(len(days), np.float32)
    if (unread := np.isnan(days)).any():
        share_read = 1 - unread.mean((1, 2), dtype=np.float32)
        read_mean = np.where(unread, 0, days).sum(1) / (~unread).sum(1).clip(min=1)
        days = np.where(unread, read_mean[:, None].astype(np.float32), days)
    unit_kw = days.mean((1, 2))
    days /= unit_kw[:, None, None] + TINY

    # Column j of a day is at the time of day of the leads j + 1 and j + 25.
    month, week, last_days = np.moveaxis(MEAN_WEIGHTS @ days, 1, 0)
    highest = days[:, -CLEAR_SKY_DAYS:].max(1)
    smooth = (np.roll(month, 1, axis=1) + np.roll(month, -1, axis=1)) / 2
    spread = np.sqrt(MEAN_WEIGHTS[0] @ (days - month[:, None]) ** 2)
    daily = np.tile(np.stack([month, week, last_days, days[:, -1], highest, smooth], -1), (1, 2, 1))
    same_weekday = np.concatenate([days[:, 0::7].mean(1), days[:, 1::7].mean(1)], axis=1)
    baseline = (baseline_kw / (unit_kw[:, None] + TINY)).astype(np.float32)
    lit = np.tile(highest > DARK, 2)
    present = days[:, -1, -1:] * lit  # for persistence
    candidates = np.concatenate([np.stack([baseline, same_weekday, present], -1), daily], -1)
    before_night = np.minimum.accumulate(lit, axis=1)
    weekday_level = same_weekday.reshape(-1, HORIZON_DAYS, 24).mean(2).repeat(24, axis=1) - 1
    others = np.stack([np.tile(spread, 2), before_night, weekday_level], axis=-1)

    recent, mean, most = (
        x @ RECENT_WEIGHTS.astype(np.float32)
        for x in (days[:, -7:].reshape(len(days), -1), np.tile(week, 7), np.tile(highest, 7))
    )
    totals = days.mean(2) - 1
    persistence = (totals[:, 1:] * totals[:, :-1]).sum(1) / ((totals**2).sum(1) + TINY)
    climate = np.column_stack([totals.std(1), persistence, spread.mean(1), share_read])
    ratios = (recent + DARK) / (mean + DARK) - 1, recent / (most + DARK)
    context = np.concatenate([recent - mean, *ratios, mean[:, :4], climate], axis=1)
    by_lead = np.concatenate([candidates, others], axis=-1).clip(max=MOST_INPUT)
    return Inputs(candidates, by_lead, context.clip(-MOST_INPUT, MOST_INPUT), unit_kw)
