"""The prices of the coming steps: the state's or the saved tariff's, and a guess for the rest."""

import numpy as np

from ptrl.live.intervals import Intervals
from ptrl.live.policy_file import Bundle
from ptrl.live.price_calendar import Clock, PriceCalendar
from ptrl.live.state import HomeState
from ptrl.live.values import check_keys, number_of

SIDES = ("import_price", "export_price")


def coming_prices(
    state: HomeState, bundle: Bundle, clock: Clock, steps: int, needed: int, warnings: list[str]
) -> np.ndarray:
    """Import and export prices, [steps,2]. A guess within the `needed` steps is warned of."""
    start_s, per_day = clock.step_start_s(state.time_s), bundle.site.steps_per_day
    price_calendar, now = clock.price_calendar(start_s)
    prices = _published(price_calendar, now, bundle)[: now + steps]
    if state.prices is not None:
        edges_s = price_calendar.first_s + clock.step_s * np.arange(now + steps + 1)
        given = _given(state, edges_s, now, needed, warnings)
        known = np.isfinite(given)
        overlap = abs(given - prices)[known & np.isfinite(prices)]
        if not known.any():
            warnings.append("prices has none for these days, so it was left out.")
        elif overlap.size and overlap.max() < 1e-9:  # the same tariff, which can tell the rest
            prices = np.where(known, given, prices)
        else:
            prices = given

    unknown = np.isnan(prices[now : now + needed]).any(1)
    if np.isnan(prices[:, 0]).all():
        warnings.append("No prices are known, so a flat one was assumed. Send prices.")
        prices = np.full_like(prices, [_flat_price(bundle), 0])
    elif unknown.any():
        warnings.append(
            f"prices are unknown in {unknown.sum()} of the next {needed} steps, from "
            f"{clock.text(start_s + unknown.argmax() * clock.step_s)}. Those of the day before "
            "were assumed, or else the last known."
        )
    return np.column_stack([_filled(side, per_day)[now:] for side in prices.T])


def _published(price_calendar: PriceCalendar, now: int, bundle: Bundle) -> np.ndarray:
    prices = price_calendar.prices.copy()
    if bundle.site.continuous:  # under sessions, a stay's prices are known as it begins
        prices[price_calendar.calendar.published[now] + 1 :] = np.nan
    return prices


def _given(
    state: HomeState, edges_s: np.ndarray, now: int, needed: int, warnings: list[str]
) -> np.ndarray:
    if isinstance(state.prices, list):
        entries = Intervals.of("prices", state.prices, SIDES, edges_s[1] - edges_s[0])
        if entries.has_a_hole(state.time_s, edges_s[now + needed]):
            warnings.append("prices has holes. A step with any price has the mean of those given.")
        return entries.means(edges_s)
    check_keys("prices", state.prices, SIDES, SIDES)
    prices = np.full((len(edges_s) - 1, 2), np.nan)
    for side, key in zip(prices[now:].T, SIDES, strict=True):
        if isinstance(values := state.prices[key], list):
            values = [number_of(f"prices.{key}", value) for value in values[: len(side)]]
            side[: len(values)] = values
        else:
            side[:] = number_of(f"prices.{key}", values)
    return prices


def _filled(prices: np.ndarray, per_day: int) -> np.ndarray:
    """Each gap takes the price of the day before, or else the last known, or else the first."""
    if not (unknown := np.isnan(prices)).any():
        return prices
    steps = np.arange(len(prices))
    source = np.full(-(-len(prices) // per_day) * per_day, -1)
    source[: len(prices)] = np.where(unknown, -1, steps)
    source = np.maximum.accumulate(source.reshape(-1, per_day)).ravel()[: len(prices)]
    source = source[np.maximum.accumulate(np.where(source < 0, unknown.argmin(), steps))]
    return np.nan_to_num(prices[source])


def _flat_price(bundle: Bundle) -> float:
    """One at which a car is worth charging, and a battery worth using for the home."""
    site = bundle.site
    price = site.penalty.linear * bundle.charger.efficiency / 2
    return min(price, 1.5 * site.battery.end_value or price) if site.battery else price
