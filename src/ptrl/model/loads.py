"""Flexible loads with concave utilities, and the net-metering payment that they answer to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from ptrl.model.arrays import TINY, Array, between, less_each, map_arrays, namespace, row_sums


@dataclass(frozen=True)
class Loads:
    """K loads, whose demand curves are made of N straight pieces in all.

    A piece has the utility intercept·d − slope·d²/2 an hour at d kW, up to `piece_kw`. A quadratic
    load is one piece; any other fills its pieces in order, the dearest first. Tables have a row for
    each slot, or one row for loads that never change.
    """

    intercept: Array  # [S,N]
    slope: Array  # [S,N]
    piece_kw: Array  # [S,N]
    pieces: tuple[int, ...] = ()  # how many each load has; empty if each has one
    max_kw: Array = field(init=False)  # [S,K]
    # Total demand is piecewise linear in the price; these are its corners, dearest first.
    corner_price: Array = field(init=False)
    corner_kw: Array = field(init=False)

    def __post_init__(self) -> None:
        saturated = self.intercept - self.slope * self.piece_kw
        corners = np.concatenate([self.intercept, saturated, np.zeros((len(saturated), 1))], axis=1)
        price = -np.sort(-corners, axis=1)
        object.__setattr__(self, "max_kw", self.by_load(self.piece_kw))
        object.__setattr__(self, "corner_price", price)
        object.__setattr__(self, "corner_kw", self._pieces_kw(price.T).sum(-1).T)

    @classmethod
    def none(cls) -> "Loads":
        """A site with no flexible loads."""
        return cls(np.zeros((1, 0)), np.zeros((1, 0)), np.zeros((1, 0)))

    @classmethod
    def of(cls, tables: Sequence[np.ndarray], steps_per_day: int) -> "Loads":
        """From each load's pieces, [3,R,n]: intercept, slope and kW in R equal parts of the day."""
        if not tables:
            return cls.none()
        table = np.concatenate(tables, axis=-1)
        counts = tuple(x.shape[-1] for x in tables)
        constant = (table == table[:, :1]).all()
        table = table[:, :1] if constant else table.repeat(steps_per_day // table.shape[1], axis=1)
        return cls(table[0], table[1], table[2], counts if max(counts) > 1 else ())

    def hourly(self) -> list[np.ndarray]:
        """Each load's pieces for the 24 hours, as `of` takes them."""
        day = np.arange(24) * len(self.slope) // 24
        table = np.array([self.intercept, self.slope, self.piece_kw])[:, day]
        return np.split(table, np.cumsum(self.pieces or [1] * self.count)[:-1], axis=-1)

    @property
    def count(self) -> int:
        return int(self.max_kw.shape[-1])

    def fingerprint(self) -> bytes:
        """For caches, whose tables hold only for the loads that they were made with."""
        tables = self.intercept, self.slope, self.piece_kw
        return hashlib.blake2b(b"".join(x.tobytes() for x in tables), digest_size=8).digest()

    def at(self, slot: Array) -> "Loads":
        """The loads in these slots, with fields that broadcast against [*slot.shape, K]."""
        rows = len(self.intercept)
        return self if rows == 1 else map_arrays(self, lambda table: table[slot % rows])

    def demand_kw(self, price: Array) -> Array:
        """Each load's best power at a marginal price (d⁺ and d⁻ in Theorem 2)."""
        return self.by_load(self._pieces_kw(price))

    def utility_per_hour(self, power_kw: Array) -> Array:
        """U(d) = Σ intercept · d − slope · d² / 2, over the pieces that the powers fill."""
        power_kw = self._by_piece(power_kw)
        return row_sums(power_kw * (self.intercept - 0.5 * self.slope * power_kw))

    def by_load(self, piece_kw: Array) -> Array:
        """The pieces' powers [...,N], summed to the loads' [...,K]."""
        if not self.pieces:
            return piece_kw
        return namespace(piece_kw).stack([piece_kw[..., own].sum(-1) for own in self._own], axis=-1)

    def _by_piece(self, power_kw: Array) -> Array:
        if not self.pieces:
            return power_kw
        xp = namespace(power_kw)
        parts = []
        for load, own in enumerate(self._own):
            piece_kw = self.piece_kw[..., own]
            start_kw = xp.cumulative_sum(piece_kw, axis=-1) - piece_kw
            parts.append(
                xp.minimum(-less_each(power_kw[..., load], start_kw).clip(max=0), piece_kw)
            )
        return xp.concat(parts, axis=-1)

    def _pieces_kw(self, price: Array) -> Array:
        wanted_kw = (less_each(price, self.intercept) / self.slope).clip(min=0)
        return namespace(price).minimum(wanted_kw, self.piece_kw)

    @property
    def _own(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(accumulate(self.pieces, initial=0))]

    def price_of(self, total_kw: Array) -> Array:
        """The marginal price at which the loads take this much in all (π° in the paper)."""
        start_kw = self.corner_kw[..., :-1]
        price = self.corner_price
        crossed = less_each(total_kw, start_kw) / (start_kw - self.corner_kw[..., 1:] - TINY)
        fall = (crossed.clip(0, 1) * (price[..., :-1] - price[..., 1:])).sum(-1)
        # Past either end the loads are at a bound, whatever the price.
        beyond = total_kw.clip(max=0) + (total_kw - self.corner_kw[..., -1]).clip(min=0)
        return price[..., 0] - fall - beyond


def payment_per_hour(net_kw: Array, import_price: Array, export_price: Array) -> Array:
    """The net-metering payment P(z): negative when the home is paid."""
    return net_kw * namespace(net_kw).where(net_kw > 0, import_price, export_price)


def best_loads_kw(loads: Loads, spare_kw: Array, import_price: Array, export_price: Array) -> Array:
    """The loads-only rule: each load's best power, given the generation that is left for them."""
    if not loads.count:
        return spare_kw[..., None][..., :0]
    xp = namespace(spare_kw)
    price = between(loads.price_of(spare_kw), export_price, import_price)
    inverted = export_price > import_price
    if inverted.any():
        # Net zero is then the worst place to be: import or export, whichever earns more.
        def earns(price: Array) -> Array:
            power_kw = loads.demand_kw(price)
            return loads.utility_per_hour(power_kw) - price * (power_kw.sum(-1) - spare_kw)

        exports = inverted & (earns(export_price) > earns(import_price))
        price = xp.where(exports, export_price, price)
    return loads.demand_kw(price)


def surplus_per_hour(
    loads: Loads, spare_kw: Array, import_price: Array, export_price: Array
) -> Array:
    """Utility less payment with the loads at their best; concave wherever export ≤ import."""
    power_kw = best_loads_kw(loads, spare_kw, import_price, export_price)
    payment = payment_per_hour(power_kw.sum(-1) - spare_kw, import_price, export_price)
    return loads.utility_per_hour(power_kw) - payment
