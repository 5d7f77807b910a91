"""What carbon adds to a live site's prices, for a policy that was saved with a price on it."""

from typing import Any

import numpy as np
import pandas as pd

from ptrl.data.carbon import LEAST_KG_PER_KWH, MOST_KG_PER_KWH
from ptrl.errors import InputError
from ptrl.live.intervals import Intervals
from ptrl.live.policy_file import SavedCarbon
from ptrl.live.price_calendar import PriceCalendar
from ptrl.live.values import number_of
from ptrl.tariffs.prices import stated_prices

KEY = "carbon_g_per_kwh"  # of the state
GRAMS = 1000  # in a kg


def carbon_cost_per_kwh(
    saved: SavedCarbon,
    given: Any,
    calendar: PriceCalendar,
    edges_s: np.ndarray,
    needed: range,
    warnings: list[str],
) -> np.ndarray:
    """For the calendar's steps between these edges, of which `needed` begin with the present.

    The intensity is the state's, or else the saved series', or else the saved mean.
    """
    starts = pd.to_datetime(edges_s[:-1], unit="s", utc=True)
    kg_per_kwh, _ = stated_prices(saved.series, starts, (edges_s[1] - edges_s[0]) / 60)
    unpublished = calendar.published[needed.start] + 1
    kg_per_kwh[unpublished:] = np.nan
    if given is not None:
        own = _given_kg_per_kwh(given, edges_s, needed.start, warnings)
        kg_per_kwh = np.where(np.isnan(own), kg_per_kwh, own)
    unknown = np.isnan(kg_per_kwh)
    if (missed := unknown[needed.start : min(needed.stop, unpublished)]).any():
        warnings.append(
            f"{KEY} is unknown in {missed.sum()} of the next {len(missed)} steps. The saved "
            "mean for the time of day was assumed."
        )
    mean_kg_per_kwh = saved.mean_kg_per_kwh[calendar.slot[: len(starts)]]
    return saved.price_per_kg * np.where(unknown, mean_kg_per_kwh, kg_per_kwh)


def _given_kg_per_kwh(given: Any, edges_s: np.ndarray, now: int, warnings: list[str]) -> np.ndarray:
    """From a list of intervals, or from one number, which is the present step's."""
    if isinstance(given, list):
        entries = Intervals.of(KEY, given, ("value",), edges_s[1] - edges_s[0])
        kg_per_kwh = entries.means(edges_s)[:, 0] / GRAMS
    else:
        kg_per_kwh = np.full(len(edges_s) - 1, np.nan)
        kg_per_kwh[now] = number_of(KEY, given) / GRAMS
    if (kg_per_kwh < 0).any() or (kg_per_kwh > MOST_KG_PER_KWH).any():
        raise InputError(f"{KEY} must lie between 0 and {GRAMS * MOST_KG_PER_KWH:g}.")
    if 0 < np.fmax.reduce(kg_per_kwh) < LEAST_KG_PER_KWH:
        warnings.append(f"{KEY} was taken as grams, and is very low. Is it kg?")
    return kg_per_kwh
