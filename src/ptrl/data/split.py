"""Training, validation and test, by date."""

import logging

import numpy as np
import pandas as pd

from ptrl.errors import InputError

log = logging.getLogger(__name__)

SPLITS = ("train", "validation", "test")  # fit on, choose on, report on
# The cycle of weeks, which gives each split a share of every season.
WEEKS = np.array(["train", "train", "validation", "train", "test"])
FEWEST_DAYS = 10  # leaves two days each for validation and the test
FEWEST_SPLIT_DAYS = 4  # if whole weeks leave a split with fewer, the dates are split in order
# Where the splits start, as shares of the dates in order.
VALIDATION_FROM = 0.6
TEST_FROM = 0.8
EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday


def week_number(dates: pd.DatetimeIndex) -> np.ndarray:
    """Whole weeks, from Monday to Sunday, counted from 1970."""
    return (dates.to_numpy("datetime64[D]").astype(int) + EPOCH_WEEKDAY) // 7


def split_dates(dates: pd.DatetimeIndex, method: str, name: str) -> np.ndarray:
    """Each date's split, about 60/20/20: by whole `weeks` in turn, or by `dates` in order."""
    days = dates.unique().sort_values()
    if len(days) < FEWEST_DAYS:
        raise InputError(
            f"{name}: too little data. It has {len(days)} usable days, and at least {FEWEST_DAYS} "
            "are needed to fit on some and test on others. Export a longer period; a year is best."
        )
    if method == "weeks":
        split = WEEKS[week_number(days) % len(WEEKS)]
        if all((split == part).sum() >= FEWEST_SPLIT_DAYS for part in SPLITS):
            return split[days.get_indexer(dates)]
        log.warning("%s: too short to hold out whole weeks, so its last days are held out.", name)
    place = days.get_indexer(dates) / len(days)
    return np.select(
        [place >= TEST_FROM, place >= VALIDATION_FROM], ["test", "validation"], "train"
    )
