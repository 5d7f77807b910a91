"""The prices of the coming steps: the state's or the saved tariff's, and a guess for the rest."""

import math

import numpy as np

from ptrl.live.carbon import carbon_cost_per_kwh
from ptrl.live.intervals import Intervals
from ptrl.live.policy_file import Bundle
from ptrl.live.price_calendar import Clock
from ptrl.live.state import HomeState
from ptrl.live.values import check_keys, number_of

SIDES = ("import_price", "export_price")
SAME_PRICE = 1e-9
OVER_END_VALUE = 1.5  # a price this far above a battery's end value outweighs its losses


def coming_prices(
    state: HomeState, bundle: Bundle, clock: Clock, steps: int, needed: int, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Import and export prices, and whether they are known, each [steps].

    A guess within the `needed` steps is warned of. Of real-time prices only the present is needed.
    Both hold any price on carbon.
    """
    needed = 1 if bundle.past and bundle.past.real_time else needed
    start_s = clock.step_start_s(state.time_s)
    price_calendar, now = clock.price_calendar(start_s)
    prices = price_calendar.prices[: now + steps].copy()
    prices[price_calendar.published[now] + 1 :] = np.nan
    edges_s = price_calendar.first_s + clock.step_s * np.arange(now + steps + 1)
    if state.prices is not None:
        given = _given(state, edges_s, now, needed, warnings)
        known = np.isfinite(given)
        overlap = abs(given - prices)[known & np.isfinite(prices)]
        if not known.any():
            warnings.append("prices has none for these days, so it was left out.")
        elif overlap.size and overlap.max() < SAME_PRICE:  # the same tariff can tell the rest
            prices = np.where(known, given, prices)
        else:
            prices = given

    priced = np.isfinite(prices[now:]).all(1)
    unknown = ~priced[:needed]
    import_price, _ = prices.T
    if np.isnan(import_price).all():
        warnings.append("No prices are known, so a flat one was assumed. Send prices.")
        prices = np.full_like(prices, [_flat_price(bundle), 0])
    elif unknown.any():
        warnings.append(
            f"prices are unknown in {unknown.sum()} of the next {needed} steps, from "
            f"{clock.text(start_s + unknown.argmax() * clock.step_s)}. Those of the day before "
            "were assumed, or else the last known."
        )
    if bundle.carbon:
        due = range(now, now + needed)
        cost = carbon_cost_per_kwh(
            bundle.carbon, state.carbon_g_per_kwh, price_calendar, edges_s, due, warnings
        )
        prices = prices + cost[:, None]
    elif state.carbon_g_per_kwh is not None:
        warnings.append("carbon_g_per_kwh was left out: this policy puts no price on carbon.")
    import_price, export_price = _filled(prices, bundle.site.steps_per_day)[:, now:]
    return import_price, export_price, priced


def _given(
    state: HomeState, edges_s: np.ndarray, now: int, needed: int, warnings: list[str]
) -> np.ndarray:
    """The state's prices for the steps between these edges, [steps,2]; NaN where it has none."""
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
    """Each gap takes the price of the day before, or else the last known, or else the first.

    From prices [steps,2], it gives a row for each side. A side with no price at all is zero.
    """
    sides = prices.T.copy()
    if not (unknown := np.isnan(sides)).any():
        return sides
    steps = np.arange(len(prices))
    # The step whose price each takes, with an axis for days; −1 while there is none.
    source = np.full((len(SIDES), math.ceil(len(steps) / per_day) * per_day), -1)
    source[:, : len(steps)] = np.where(unknown, -1, steps)
    source = np.maximum.accumulate(source.reshape(len(SIDES), -1, per_day), axis=1)
    source = source.reshape(len(SIDES), -1)[:, : len(steps)]
    first_known = unknown.argmin(axis=1)[:, None]
    last_filled = np.maximum.accumulate(np.where(source < 0, first_known, steps), axis=1)
    side = np.arange(len(SIDES))[:, None]
    filled = sides[side, source[side, last_filled]]
    return np.where(np.isnan(filled), 0.0, filled)


def _flat_price(bundle: Bundle) -> float:
    """One at which a car is worth charging, and a battery worth using for the home."""
    site = bundle.site
    for_car = site.penalty.linear * bundle.charger.efficiency / 2
    return min(
        [for_car, *(OVER_END_VALUE * one.end_value for one in site.batteries if one.end_value)]
    )
