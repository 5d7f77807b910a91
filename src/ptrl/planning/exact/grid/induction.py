"""One job and a battery, concave or not: backward induction by search on a grid.

Values are tables [R,Y,S] over R rows (levels or episodes), remaining demand and stored energy.
A step tries each move from node to node, and the moves that end between nodes but are often the
best: the charger's minimum, the battery's limits, and those that bring the meter to zero.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import map_arrays
from ptrl.model.loads import Loads, surplus_per_hour
from ptrl.model.site import Site
from ptrl.model.stores import Battery
from ptrl.planning.exact.grid.moves import NEVER, after_moves, best_of_moves

ON_NODE_CELLS = 1e-9  # a move this close to a whole number of cells ends on a node
TINY_KWH = 1e-12  # guards the division for a battery of no power
CACHED_NUMBERS = 100_000  # rows are taken in groups that fit a processor's cache


@dataclass(frozen=True)
class StepConditions:
    """One step's loads, generation and prices, and whether the job is plugged in, for R rows.

    A field with one row serves them all. Powers given to its methods have the row as their last
    axis.
    """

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
        """The loads' utility less the payment, when the job and the battery draw `used_kw`."""
        spare_kw = self.generation_kw - used_kw
        return surplus_per_hour(self.loads, spare_kw, self.import_price, self.export_price)

    def net_zero_kw(self, prices: int) -> np.ndarray:
        """g − Σd(p): what the loads leave of the generation at prices from π⁻ to π⁺, [P,R].

        Drawing one of these brings the meter to zero. Without flexible loads, P is 1.
        """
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
    prices: int = 3  # how many moves to net zero are tried; more are finer, and slower

    @property
    def cell_kw(self) -> float:
        """The charging power that delivers one cell of demand in a step."""
        return self.max_kw / self.cells_per_step

    @property
    def cell_kwh(self) -> float:
        """The demand in one cell: η·h·cell_kw."""
        return self.cell_kw * self.efficiency * self.site.step_hours

    def nodes(self, demand_kwh: float) -> int:
        """Y: how many nodes of demand it takes, from 0, to have one on each side of this."""
        return int(demand_kwh / self.cell_kwh) + 2

    def last_values(self, nodes: int) -> np.ndarray:
        """V after the last step, [1,Y,S]: end_value · (s − initial s) − q(y).

        With a battery the tables are large, and single precision halves their time.
        """
        penalty = self.site.penalty(np.arange(nodes) * self.cell_kwh)
        if (battery := self.site.battery) is None:
            return -penalty[None, :, None]
        gain_kwh = (
            np.linspace(0, battery.capacity_kwh, self.battery_cells + 1) - battery.initial_kwh
        )
        return (battery.end_value * gain_kwh - penalty[None, :, None]).astype(np.float32)


def battery_cells(site: Site, per_step: float, most: int) -> int:
    """Cells over the capacity, so that a step at full power crosses about `per_step` of them.

    There are at least `per_step`, unless `most` is fewer, and none without a battery.
    """
    if (battery := site.battery) is None:
        return 0
    steps_to_fill = battery.capacity_kwh / max(battery.max_kw * site.step_hours, TINY_KWH)
    return min(math.ceil(per_step * max(steps_to_fill, 1)), most)


def expected_values(
    grid: Grid, conditions: list[StepConditions], transitions: np.ndarray, nodes: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """From the last step to the first: the step, and V̄ₜ₊₁ as a table [L,Y,S] plus a constant [L].

    V̄ₜ₊₁ = transitions[t] @ Vₜ₊₁ is the value expected from each of the L levels of generation. The
    constant is kept apart, so that a long stay's total does not round off the slopes.
    """
    levels = len(conditions[0].generation_kw)
    later = grid.last_values(nodes).repeat(levels, axis=0)
    constant = np.zeros(levels)
    for step in reversed(range(len(conditions))):
        yield step, later, constant
        if step:
            values = step_back(grid, conditions[step], later)
            corner = values[:, :1, :1].astype(float)
            constant = transitions[step - 1] @ (constant + corner.ravel())
            expected = transitions[step - 1] @ (values - corner).reshape(levels, -1)
            later = expected.astype(values.dtype).reshape(values.shape)


def step_back(grid: Grid, conditions: StepConditions, later: np.ndarray) -> np.ndarray:
    """Bellman's equation: Vₜ from V̄ₜ₊₁, both [R,Y,S]."""
    copies = grid.cells_per_step if grid.battery_cells else 1
    size = max(CACHED_NUMBERS // (later[0].size * copies), 1)
    groups = [slice(first, first + size) for first in range(0, len(later), size)]
    return np.concatenate([_Step(grid, conditions[rows], later[rows]).values() for rows in groups])


class _Step:
    """One step's search. It holds one of the two powers at each of F values, and scans the other.

    First the battery rests or runs at either limit, while the charging is scanned. Then the
    charging is held at each whole move and at its minimum, while the battery is scanned.
    """

    def __init__(self, grid: Grid, conditions: StepConditions, later: np.ndarray) -> None:
        self.grid = grid
        self.conditions = conditions
        self.later = later
        self.net_zero_kw = conditions.net_zero_kw(grid.prices)[:, None]
        most = min(grid.cells_per_step, later.shape[1] - 1) * int(conditions.plugged.any())
        least = max(math.ceil(grid.min_kw / grid.cell_kw - ON_NODE_CELLS), 1)
        self.charge_cells = np.array([0, *range(least, most + 1)])
        # The charger draws less than its minimum only to finish a job.
        self.finishing_cells = np.arange(1, min(least, most + 1))
        self.can_charge = most > 0 and grid.min_kw <= grid.max_kw

    def values(self) -> np.ndarray:
        """Vₜ, [R,Y,S]."""
        grid = self.grid
        later = self.later
        if (battery := grid.site.battery) is None:
            values = self._scan_charging(later[None], np.zeros(1))[0]
        else:
            held_kw = np.array([-battery.max_kw, 0, battery.max_kw])
            held = after_moves(later.swapaxes(1, 2), self._stored_cells(held_kw))
            values = self._scan_charging(held.swapaxes(-2, -1), held_kw).max(0)
            held_kw = self.charge_cells * grid.cell_kw
            if self.can_charge and grid.min_kw:
                held_kw = np.append(held_kw, grid.min_kw)
            held = after_moves(later, -held_kw / grid.cell_kw)
            values = np.maximum(values, self._scan_battery(held, held_kw).max(0))
        if count := len(self.finishing_cells):
            done = np.broadcast_to(later[:, :1], (count, *later[:, :1].shape))
            finished = self._scan_battery(done, self.finishing_cells * grid.cell_kw)[:, :, 0]
            small = values[:, 1 : count + 1]
            np.maximum(small, finished.swapaxes(0, 1), out=small)
        return values

    def _scan_charging(self, tables: np.ndarray, battery_kw: np.ndarray) -> np.ndarray:
        """The best over charging powers, from V̄ₜ₊₁ after each held battery power, [F,R,Y,S]."""
        grid = self.grid
        battery_kw = battery_kw[:, None]
        between_kw = (self.net_zero_kw - battery_kw).clip(grid.min_kw, grid.max_kw)
        if grid.min_kw:
            between_kw = np.concatenate([between_kw, np.full_like(between_kw[:1], grid.min_kw)])
        between_kw = between_kw[_off_the_grid(between_kw / grid.cell_kw) & self.can_charge]
        charge_kw = _joined(self.charge_cells * grid.cell_kw, between_kw)
        rewards = self._rewards(charge_kw, battery_kw)
        return best_of_moves(tables, -self.charge_cells, -between_kw / grid.cell_kw, rewards)

    def _scan_battery(self, tables: np.ndarray, charge_kw: np.ndarray) -> np.ndarray:
        """The best over battery powers, from V̄ₜ₊₁ after each held charging power, [F,R,Y,S]."""
        grid = self.grid
        charge_kw = charge_kw[:, None]
        if (battery := grid.site.battery) is None:
            return tables + self._rewards(charge_kw, 0 * charge_kw)[..., None, None]
        down, up = self._stored_cells(np.array([-battery.max_kw, battery.max_kw]))
        whole = np.arange(math.ceil(down), math.floor(up) + 1)
        cell_kw = battery.capacity_kwh / grid.battery_cells / grid.site.step_hours
        between_kw = (self.net_zero_kw - charge_kw).clip(-battery.max_kw, battery.max_kw)
        battery_kw = _joined(power_for_kw(battery, whole * cell_kw), between_kw)
        rewards = self._rewards(charge_kw, battery_kw)
        between = self._stored_cells(between_kw)
        return best_of_moves(tables.swapaxes(-2, -1), whole, between, rewards).swapaxes(-2, -1)

    def _stored_cells(self, power_kw: np.ndarray) -> np.ndarray:
        """The cells by which a power moves the battery, cut off just past the grid's size."""
        battery = self.grid.site.battery
        assert battery is not None
        cells = self.grid.battery_cells
        share = battery.gain_kwh(power_kw, self.grid.site.step_hours) / battery.capacity_kwh
        return (share * cells).clip(-cells - 1, cells + 1)

    def _rewards(self, charge_kw: np.ndarray, battery_kw: np.ndarray) -> np.ndarray:
        """Sₜ(v + b, g), or NEVER where a job would charge while it is not plugged in."""
        hourly = self.conditions.surplus_per_hour(charge_kw + battery_kw)
        surplus = hourly * self.grid.site.step_hours
        allowed = self.conditions.plugged | (charge_kw == 0)
        return np.where(allowed, surplus, NEVER).astype(self.later.dtype)


def _off_the_grid(cells: np.ndarray) -> np.ndarray:
    """Which of the moves [P,F,R] end between nodes for some table, [P]."""
    return (np.abs(cells - cells.round()) > ON_NODE_CELLS).any(axis=(1, 2))


def _joined(whole_kw: np.ndarray, between_kw: np.ndarray) -> np.ndarray:
    """The powers of the whole moves [M] and of the others [P,F,R] as one array, [M+P,F,R]."""
    return np.concatenate([whole_kw[:, None, None] + np.zeros(between_kw.shape[1:]), between_kw])


def power_for_kw(battery: Battery, gain_kw: np.ndarray) -> np.ndarray:
    """The power at the meter that changes the stored energy at this rate."""
    return gain_kw * np.where(
        gain_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency
    )
