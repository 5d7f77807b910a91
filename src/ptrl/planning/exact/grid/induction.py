"""One job and a battery, concave or not: backward induction by search on a grid.

Values are tables [R,Y,S] over R rows (levels or episodes), remaining demand and stored energy.
A step tries each move from node to node, and the moves that end between nodes but are often the
best: the charger's minimum, the battery's limits, and those that bring the meter to zero.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ptrl.model.arrays import map_arrays
from ptrl.model.loads import Loads, surplus_per_hour
from ptrl.model.site import Battery, Site

NEVER = -1e30  # the value of leaving the grid; finite, so that a weight of zero cancels it
CACHED_NUMBERS = 100_000  # rows are taken in groups that fit a processor's cache


@dataclass(frozen=True)
class StepConditions:
    """One step, for R rows. Powers that it is asked about have the row as their last axis."""

    loads: Loads
    generation_kw: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray
    plugged: np.ndarray

    @classmethod
    def each(
        cls, site: Site, slot: np.ndarray, levels_kw: np.ndarray, *known: np.ndarray
    ) -> list["StepConditions"]:
        """A stay's steps, with a row for each level. `known` is the other fields, each [T]."""
        steps = zip(slot[:, None], levels_kw, *(series[:, None] for series in known), strict=True)
        return [cls(site.loads.at(now), *rest) for now, *rest in steps]

    def __getitem__(self, rows: slice) -> "StepConditions":
        return map_arrays(self, lambda array: array if len(array) == 1 else array[rows])

    def surplus_per_hour(self, used_kw: np.ndarray) -> np.ndarray:
        spare_kw = self.generation_kw - used_kw
        return surplus_per_hour(self.loads, spare_kw, self.import_price, self.export_price)

    def net_zero_kw(self, prices: int) -> np.ndarray:
        """What the loads leave of the generation, at prices from π⁻ to π⁺, [P,R]."""
        share = np.linspace(0, 1, prices if self.loads.count else 1)[:, None]
        price = self.export_price + share * (self.import_price - self.export_price)
        return self.generation_kw - self.loads.demand_kw(price).sum(-1)


@dataclass(frozen=True)
class Grid:
    """A charger, a site, and how finely they are cut. `max_kw` is within the site's limit."""

    site: Site
    max_kw: float
    min_kw: float
    efficiency: float
    cells_per_step: int
    battery_cells: int  # 0 without a battery
    prices: int = 3

    @property
    def cell_kw(self) -> float:
        return self.max_kw / self.cells_per_step

    @property
    def cell_kwh(self) -> float:
        return self.cell_kw * self.efficiency * self.site.step_hours

    def nodes(self, demand_kwh: float) -> int:
        """Y: enough to read between nodes at this demand."""
        return int(demand_kwh / self.cell_kwh) + 2

    def last_values(self, nodes: int) -> np.ndarray:
        """[1,Y,S] after the last step. Single precision halves the time of the large tables."""
        penalty = self.site.penalty(np.arange(nodes) * self.cell_kwh)
        if (battery := self.site.battery) is None:
            return -penalty[None, :, None]
        gain_kwh = (
            np.linspace(0, battery.capacity_kwh, self.battery_cells + 1) - battery.initial_kwh
        )
        return (battery.end_value * gain_kwh - penalty[None, :, None]).astype(np.float32)


def battery_cells(site: Site, per_step: float, most: int) -> int:
    """Cells over the capacity, so that a step at full power crosses about `per_step` of them."""
    if (battery := site.battery) is None:
        return 0
    steps_to_fill = battery.capacity_kwh / max(battery.max_kw * site.step_hours, 1e-12)
    return min(math.ceil(per_step * max(steps_to_fill, 1)), most)


def expected_values(
    grid: Grid, conditions: list[StepConditions], transitions: np.ndarray, nodes: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """From the last step to the first: the step, and V̄ₜ₊₁ by level as a table and a constant.

    The constant [L] is kept apart, so that a long stay's total does not round off the slopes.
    """
    levels = len(conditions[0].generation_kw)
    later, constant = grid.last_values(nodes).repeat(levels, axis=0), np.zeros(levels)
    for step in reversed(range(len(conditions))):
        yield step, later, constant
        if step:
            values = step_back(grid, conditions[step], later)
            corner = values[:, :1, :1].astype(float)
            constant = transitions[step - 1] @ (constant + corner.ravel())
            expected = transitions[step - 1] @ (values - corner).reshape(levels, -1)
            later = expected.astype(values.dtype).reshape(values.shape)


def step_back(grid: Grid, conditions: StepConditions, later: np.ndarray) -> np.ndarray:
    """Bellman's equation: Vₜ from V̄ₜ₊₁."""
    copies = grid.cells_per_step if grid.battery_cells else 1
    size = max(CACHED_NUMBERS // (later[0].size * copies), 1)
    groups = [slice(first, first + size) for first in range(0, len(later), size)]
    return np.concatenate([_Step(grid, conditions[rows], later[rows]).values() for rows in groups])


class _Step:
    """Holds one of the two powers at each of F values, and scans the other."""

    def __init__(self, grid: Grid, conditions: StepConditions, later: np.ndarray) -> None:
        self.grid, self.conditions, self.later = grid, conditions, later
        self.net_zero_kw = conditions.net_zero_kw(grid.prices)[:, None]
        most = min(grid.cells_per_step, later.shape[1] - 1) * int(conditions.plugged.any())
        least = max(math.ceil(grid.min_kw / grid.cell_kw - 1e-9), 1)
        self.whole = np.array([0, *range(least, most + 1)])
        self.finishing = np.arange(1, min(least, most + 1))
        self.charges = most > 0 and grid.min_kw <= grid.max_kw

    def values(self) -> np.ndarray:
        grid, later, battery = self.grid, self.later, self.grid.site.battery
        if battery is None:
            values = self._scan_charging(later[None], np.zeros(1))[0]
        else:
            held_kw = np.array([-battery.max_kw, 0, battery.max_kw])
            held = _moved(later.swapaxes(1, 2), self._stored_cells(held_kw))
            values = self._scan_charging(held.swapaxes(2, 3), held_kw).max(0)
            held_kw = self.whole * grid.cell_kw
            if self.charges and grid.min_kw:
                held_kw = np.append(held_kw, grid.min_kw)
            held = _moved(later, -held_kw / grid.cell_kw)
            values = np.maximum(values, self._scan_battery(held, held_kw).max(0))
        if count := len(self.finishing):  # the one way to draw less than the minimum
            done = np.broadcast_to(later[:, :1], (count, *later[:, :1].shape))
            finished = self._scan_battery(done, self.finishing * grid.cell_kw)[:, :, 0]
            small = values[:, 1 : count + 1]
            np.maximum(small, finished.swapaxes(0, 1), out=small)
        return values

    def _scan_charging(self, tables: np.ndarray, battery_kw: np.ndarray) -> np.ndarray:
        grid, battery_kw = self.grid, battery_kw[:, None]
        between_kw = (self.net_zero_kw - battery_kw).clip(grid.min_kw, grid.max_kw)
        if grid.min_kw:
            between_kw = np.concatenate([between_kw, np.full_like(between_kw[:1], grid.min_kw)])
        between_kw = between_kw[_off_the_grid(between_kw / grid.cell_kw) & self.charges]
        charge_kw = _joined(self.whole * grid.cell_kw, between_kw)
        rewards = self._rewards(charge_kw, battery_kw)
        return _scan(tables, -self.whole, -between_kw / grid.cell_kw, rewards)

    def _scan_battery(self, tables: np.ndarray, charge_kw: np.ndarray) -> np.ndarray:
        grid, charge_kw = self.grid, charge_kw[:, None]
        if (battery := grid.site.battery) is None:
            return tables + self._rewards(charge_kw, 0 * charge_kw)[..., None, None]
        down, up = self._stored_cells(np.array([-battery.max_kw, battery.max_kw]))
        whole = np.arange(math.ceil(down), math.floor(up) + 1)
        cell_kw = battery.capacity_kwh / grid.battery_cells / grid.site.step_hours
        between_kw = (self.net_zero_kw - charge_kw).clip(-battery.max_kw, battery.max_kw)
        battery_kw = _joined(power_for_kw(battery, whole * cell_kw), between_kw)
        rewards = self._rewards(charge_kw, battery_kw)
        values = _scan(tables.swapaxes(2, 3), whole, self._stored_cells(between_kw), rewards)
        return values.swapaxes(2, 3)

    def _stored_cells(self, power_kw: np.ndarray) -> np.ndarray:
        """How far a power moves the battery; any move past the whole grid is as bad as another."""
        battery, cells = self.grid.site.battery, self.grid.battery_cells
        assert battery is not None
        share = battery.gain_kwh(power_kw, self.grid.site.step_hours) / battery.capacity_kwh
        return (share * cells).clip(-cells - 1, cells + 1)

    def _rewards(self, charge_kw: np.ndarray, battery_kw: np.ndarray) -> np.ndarray:
        surplus = (
            self.conditions.surplus_per_hour(charge_kw + battery_kw) * self.grid.site.step_hours
        )
        allowed = self.conditions.plugged | (charge_kw == 0)
        return np.where(allowed, surplus, NEVER).astype(self.later.dtype)


def _off_the_grid(cells: np.ndarray) -> np.ndarray:
    return (np.abs(cells - cells.round()) > 1e-9).any(axis=(1, 2))


def _joined(whole_kw: np.ndarray, between_kw: np.ndarray) -> np.ndarray:
    return np.concatenate([whole_kw[:, None, None] + np.zeros(between_kw.shape[1:]), between_kw])


def _scan(
    tables: np.ndarray, whole: np.ndarray, between: np.ndarray, rewards: np.ndarray
) -> np.ndarray:
    """The best of reward + table over moves along the third axis of tables [F,R,·,·].

    Moves are in cells: `whole` [M] for all tables alike, then `between` [P,F,R].
    """
    reach = math.ceil(max(np.abs(whole).max(), np.abs(between).max(initial=0))) + 1
    neighbours = _neighbours(tables, reach)
    best = np.full(neighbours[:, :, 0].shape, NEVER, dtype=tables.dtype)
    tried = np.empty_like(best)
    for cells, reward in zip(whole.tolist(), rewards[..., None], strict=False):
        np.maximum(best, np.add(neighbours[:, :, reach + cells], reward, out=tried), out=best)
    for cells, reward in zip(between, rewards[len(whole) :, ..., None], strict=True):
        np.maximum(best, np.add(_read(neighbours, reach + cells), reward, out=tried), out=best)
    return best.reshape(tables.shape)


def _moved(table: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A table [R,·,·] as seen after each of F moves along its second axis, [F,R,·,·]."""
    reach = math.ceil(np.abs(cells).max()) + 1
    moved = _read(_neighbours(table[None], reach), reach + cells[:, None])
    return moved.reshape(len(cells), *table.shape)


def _neighbours(tables: np.ndarray, reach: int) -> np.ndarray:
    """A view of each table, flattened, after each move from −reach to +reach cells."""
    held, rows, nodes, others = tables.shape
    padded = np.full((held, rows, nodes + 2 * reach, others), NEVER, dtype=tables.dtype)
    padded[:, :, reach:-reach] = tables
    shape = held, rows, 2 * reach + 1, nodes * others
    return as_strided(padded, shape, padded.strides, writeable=False)


def _read(neighbours: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Each table's window at its own place [F,R], between two whole moves."""
    below, share = np.divmod(place.round(6), 1)
    at = np.arange(len(neighbours))[:, None], np.arange(neighbours.shape[1])
    low, high = (neighbours[(*at, below.astype(int) + side)] for side in (0, 1))
    low *= (1 - share).astype(low.dtype)[..., None]
    high *= share.astype(low.dtype)[..., None]
    return np.add(low, high, out=low)


def power_for_kw(battery: Battery, gain_kw: np.ndarray) -> np.ndarray:
    """The power at the meter that changes the stored energy at this rate."""
    return gain_kw * np.where(
        gain_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency
    )
