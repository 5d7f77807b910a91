"""A store's expected marginal value, by backward induction over scenarios.

Hold the worth of a stored kWh at w. The store then charges wherever energy costs less, discharges
wherever it fetches more, and otherwise follows the spare solar. Backward from the end,

    level = clip((the next level − the step's gain) / (1 − loss), lowest, highest)

is the level below which a kWh is worth more than w. With worths w₀ < … < w_L, among which are all
the prices that the store will meet, the expected marginal value at the level s is

    λ(s) = w₀ + Σ_l (w_{l+1} − w_l) · (the weight of the scenarios k with level[l, k] > s)

and a threshold is where λ crosses a price: Theorem 1, for any store.

Shapes: H later steps, L gaps between worths, K scenarios, and R stores. The stores come last, since
NumPy is slow along short axes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

MOST_GAPS = 10  # where there are more prices, evenly ranked ones stand for all
BEYOND_KWH = 1e6  # the threshold at a price that λ never crosses
CACHED_NUMBERS = 2**15  # steps are worked out together while their table fits the CPU's cache


@dataclass(frozen=True)
class Supply:
    """What each store meets at the meter in later steps. Arrays broadcast to [H,K,R]."""

    spare_kw: np.ndarray  # the solar that is left for it
    import_price: np.ndarray
    export_price: np.ndarray
    least_kw: np.ndarray | None = None  # its power at which no solar is lost to a limit
    most_kw: np.ndarray | None = None  # its power at the highest import that is planned for
    utmost_kw: np.ndarray | None = None  # and at the limit, for a need that is worth any price


@dataclass(frozen=True)
class LaterStore:
    """Stores over the later steps. Arrays broadcast to [R], or where marked to [H,1,R]."""

    lowest_kwh: np.ndarray
    highest_kwh: np.ndarray
    in_kw: np.ndarray
    out_kw: np.ndarray
    charge_efficiency: np.ndarray  # [H,1,R]
    discharge_efficiency: np.ndarray
    wear_price: np.ndarray
    hours: np.ndarray  # [H,1,R]: for how long it is connected in each step
    end_worth: np.ndarray  # of a kWh that it holds at the end
    need_worth: np.ndarray | None = None  # of a kWh that it would otherwise go without
    draw_kw: np.ndarray | float = 0.0  # [H,1,R]
    kept: float = 1.0  # the share of its level that outlasts a step

    def worths(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The worth now above which it buys at each later price, and below which it sells."""
        sold = (price - self.wear_price) * self.discharge_efficiency
        if self.kept == 1:
            return price / self.charge_efficiency, sold
        kept = self.kept ** np.arange(1, len(price) + 1, dtype=np.float32)[:, None, None]
        return price * kept / self.charge_efficiency, sold * kept

    def gain_kwh(self, power_kw: np.ndarray) -> np.ndarray:
        """What these powers add to its level in each step, less the draw."""
        gain_kw = power_kw.clip(min=0) * self.charge_efficiency - self.draw_kw
        return (gain_kw + power_kw.clip(max=0) / self.discharge_efficiency) * self.hours


@dataclass(frozen=True)
class ValueCurve:
    """λ(s) = least + the sum of the rises whose level is above s."""

    least: np.ndarray  # [R]
    levels_kwh: np.ndarray  # [R,A]
    rises: np.ndarray  # [R,A]

    def at(self, level_kwh: np.ndarray) -> np.ndarray:
        """λ at these levels, [R]."""
        return self.least + (self.rises * (self.levels_kwh > level_kwh[:, None])).sum(-1)

    def thresholds_kwh(self, worths: np.ndarray) -> np.ndarray:
        """The levels below which a kWh is worth more than each of these, [R,M]."""
        stores, count = self.rises.shape
        first = np.arange(0, stores * count, count)[:, None]  # each store's flat index
        order = (-self.levels_kwh).argsort(-1) + first
        values = self.rises.take(order).cumsum(-1) + self.least[:, None]
        place = (values[:, None] <= worths[..., None]).sum(-1, dtype=np.int16)
        crossing = order.take(first + np.minimum(place, count - 1))
        levels_kwh = np.where(place < count, self.levels_kwh.take(crossing), -BEYOND_KWH)
        return np.where(worths < self.least[:, None], BEYOND_KWH, levels_kwh)

    def plus(self, levels_kwh: np.ndarray, rises: np.ndarray) -> "ValueCurve":
        """With these further rises, [R,·]."""
        levels_kwh = np.hstack([self.levels_kwh, levels_kwh], dtype=np.float32)
        return ValueCurve(self.least, levels_kwh, np.hstack([self.rises, rises], dtype=np.float32))


def value_curve(
    store: LaterStore, supply: Supply, weight: np.ndarray, exact_around: np.ndarray
) -> ValueCurve:
    """Over scenarios with these weights [K,R]. It is exact between each pair of worths [·,R]."""
    worths = worths_met(store, supply, exact_around)
    levels_kwh = levels_by_worth(store, supply, (worths[1:] + worths[:-1]) / 2)
    rises = (worths[1:] - worths[:-1])[:, None] * weight
    by_store = (table.reshape(-1, len(worths[0])).T.copy() for table in (levels_kwh, rises))
    return ValueCurve(worths[0], *by_store)


def levels_by_worth(store: LaterStore, supply: Supply, worths: np.ndarray) -> np.ndarray:
    """The level below which a kWh is worth more than each of these [L,R], by scenario, [L,K,R]."""
    worths = worths[:, None]
    level_kwh = np.where(worths < store.end_worth, store.highest_kwh, store.lowest_kwh)
    level_kwh = _laid_out(level_kwh.repeat(supply.spare_kw.shape[1], axis=1))
    zeros = np.zeros_like(level_kwh)  # NumPy is fastest on arrays of one shape
    lowest_kwh = zeros + store.lowest_kwh
    highest_kwh = zeros + store.highest_kwh
    for gain_kwh in _gains_backward_kwh(store, supply, worths):
        level_kwh -= gain_kwh
        if store.kept < 1:
            level_kwh /= store.kept
        np.maximum(level_kwh, lowest_kwh, out=level_kwh)
        np.minimum(level_kwh, highest_kwh, out=level_kwh)
    return level_kwh


def _gains_backward_kwh(
    store: LaterStore, supply: Supply, worths: np.ndarray
) -> Iterator[np.ndarray]:
    """What the store gains in each step at these worths [L,1,R], from the last step, [L,K,R]."""
    spare_kwh = store.gain_kwh(_laid_out(supply.spare_kw))[:, None]
    full_kwh = store.gain_kwh(store.in_kw)[:, None]
    idle_kwh = store.gain_kwh(0 * store.in_kw)[:, None]
    drained_kwh = store.gain_kwh(-store.out_kw)[:, None]

    def bids_kwh(price: np.ndarray) -> np.ndarray:
        """Its gain if it could trade freely at this price, [H,L,·,R]."""
        buys_above, sells_below = store.worths(_laid_out(price))
        unbought_kwh = np.where(worths < sells_below[:, None], drained_kwh, idle_kwh)
        return np.where(worths > buys_above[:, None], full_kwh, unbought_kwh)

    def at_limit_kwh(limit_kw: np.ndarray) -> np.ndarray:
        return store.gain_kwh(_laid_out(limit_kw).clip(-store.out_kw, store.in_kw))[:, None]

    least_kwh, most_kwh, utmost_kwh = (
        None if limit_kw is None else at_limit_kwh(limit_kw)
        for limit_kw in (supply.least_kw, supply.most_kw, supply.utmost_kw)
    )
    at_import_kwh = bids_kwh(supply.import_price)
    at_export_kwh = bids_kwh(supply.export_price)
    if most_kwh is not None:
        is_need = worths > store.worths(supply.import_price)[0].max((0, 1))
        needed_kwh = full_kwh if utmost_kwh is None else utmost_kwh

    together = max(CACHED_NUMBERS // (len(worths) * spare_kwh[0].size), 1)
    for end in range(len(spare_kwh), 0, -together):
        steps = slice(max(end - together, 0), end)
        gain_kwh = np.maximum(spare_kwh[steps], at_import_kwh[steps])
        np.minimum(gain_kwh, at_export_kwh[steps], out=gain_kwh)
        if least_kwh is not None:
            np.maximum(gain_kwh, least_kwh[steps], out=gain_kwh, where=worths > 0)
        if most_kwh is not None:
            limit_kwh = np.where(is_need, needed_kwh[steps], most_kwh[steps])
            np.minimum(gain_kwh, limit_kwh, out=gain_kwh)
        yield from gain_kwh[::-1]


def _laid_out(table: np.ndarray) -> np.ndarray:
    """The same table [·,K,R]. Where the stores are few, the scenarios lie innermost in memory."""
    *_, scenarios, stores = table.shape
    return table if stores >= scenarios else table.swapaxes(1, 2).copy().swapaxes(1, 2)


def worths_met(store: LaterStore, supply: Supply, exact_around: np.ndarray) -> np.ndarray:
    """The worths at which a store's later powers change, rising, [L+1,R]. The last may repeat."""
    prices = [supply.import_price, supply.export_price]
    if len(prices[0][0]) > 1:  # prices that differ by scenario
        prices = [bound(1)[:, None] for x in map(_laid_out, prices) for bound in (x.min, x.max)]
    buys, sells = zip(*map(store.worths, prices), strict=True)
    dearest = buys[0][0]
    sells = tuple(np.where(store.out_kw > 0, worth, dearest) for worth in sells)
    met = np.where(store.hours > 0, np.array([*buys, *sells]), dearest)
    others = [store.end_worth, *[0 * store.end_worth] * (supply.least_kw is not None)]
    met = np.concatenate([met.reshape(-1, met.shape[-1]), others])
    worths, crowded = _distinct(met, MOST_GAPS + 1)
    more = []
    if crowded.any():
        more.append(np.where(crowded, exact_around.clip(worths[0], worths[-1]), worths[0]))
    if store.need_worth is not None:
        more.append(np.maximum(store.need_worth, worths[-1:]))
    if not more:
        return worths
    worths = np.concatenate([worths, *more])
    return _distinct(worths, len(worths))[0]


def _distinct(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Each column's distinct values, or `most` of them at even ranks; and where it has more."""
    values = np.sort(values.T, axis=-1)
    is_new = np.ones(values.shape, dtype=bool)
    is_new[:, 1:] = values[:, 1:] > values[:, :-1]
    counts = is_new.sum(-1)
    last = counts - 1
    rank = np.arange(min(max(counts.max(), 2), most))[:, None]
    rank = np.where(last < most, np.minimum(rank, last), rank * last // (most - 1))
    return values[is_new][counts.cumsum() - counts + rank], last >= most
