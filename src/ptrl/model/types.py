"""The core types.

Shapes: B episodes, T steps, H steps ahead, J charging ports, K loads, P demand charges. Under
`operation=sessions` each job has a port to itself; under `continuous`, stays take turns at them.

A *slot* is a row of any table by time of day: season × steps a day + the step on the local clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ptrl.model.arrays import Array, map_arrays, namespace
from ptrl.model.forecast import SiteForecast, SiteForecasts
from ptrl.model.loads import Loads
from ptrl.model.site import Site


@dataclass(frozen=True)
class Jobs:
    """Deferrable demands, [B,J]. Steps count from 0, inclusive; an unused one ends at −1."""

    demand_kwh: Array
    max_kw: Array
    min_kw: Array
    efficiency: Array
    first_step: Array
    last_step: Array
    stated_step: Array  # the last step as policies are told it: later, if the driver leaves early
    # Each kWh that a car gives, at the meter, raises its remaining demand by 1 / efficiency.
    discharge_kw: Array = None
    spare_kwh: Array = None  # how far the remaining demand may rise above `demand_kwh`
    wear_price: Array = None  # per kWh given

    def __post_init__(self) -> None:
        for name in ("discharge_kw", "spare_kwh", "wear_price"):
            if vars(self)[name] is None:
                vars(self)[name] = 0 * self.max_kw


@dataclass(frozen=True)
class Periods:
    """Runs of steps with the same prices, [B,P], so that looking ahead costs P and not T."""

    start: Array
    end: Array
    import_price: Array
    export_price: Array

    @classmethod
    def of(cls, import_price: np.ndarray, export_price: np.ndarray) -> "Periods":
        episodes, steps = import_price.shape
        opens = np.ones((episodes, steps), dtype=bool)
        opens[:, 1:] = (np.diff(import_price) != 0) | (np.diff(export_price) != 0)
        row, step = np.nonzero(opens)
        period = np.arange(len(row)) - np.searchsorted(row, row)
        edges = np.full((episodes, period.max() + 2), steps)
        edges[row, period] = step
        first = np.arange(episodes)[:, None], edges[:, :-1].clip(max=steps - 1)
        return cls(edges[:, :-1], edges[:, 1:], import_price[first], export_price[first])


@dataclass(frozen=True)
class Continuous:
    """What continuous operation adds to episodes. Days with no data are missing from the steps."""

    time: np.ndarray  # [B,T], UTC
    solar_kw: Array  # [B,T]
    fixed_load_kw: Array  # [B,T]
    occupant: Array  # [B,T,J]: the column of `jobs` at each port, or −1, the last, which is unused
    demand_price: Array  # [B,T,P], per kW of the month's peak; zero in steps that don't count
    ends_month: Array  # [B,T]
    forecasts: SiteForecasts  # shared by all rows, which look into it at
    site_number: Array  # [B] and
    position: Array  # [B,T]


@dataclass(frozen=True)
class Episodes:
    """All that happens in a batch of episodes. Rows are padded past their last known step."""

    generation_kw: Array  # [B,T], net of inflexible load, so it may be negative
    import_price: Array  # [B,T]
    export_price: Array  # [B,T]
    slot: Array  # [B,T]
    steps: Array  # [B]
    jobs: Jobs
    start: np.ndarray  # [B], UTC
    solar_day: np.ndarray  # [B]; NaT where the generation is synthetic
    session_day: np.ndarray  # [B]
    reading_kw: Array | None = None  # [B,T]: what policies see, if not the generation itself
    continuous: Continuous | None = None
    periods: Periods | None = field(init=False)  # None where prices are not known to the end

    def __post_init__(self) -> None:
        periods = None if self.continuous else Periods.of(self.import_price, self.export_price)
        object.__setattr__(self, "periods", periods)

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, rows: slice | np.ndarray) -> "Episodes":
        return map_arrays(self, lambda array: array[rows])

    def longest_first(self) -> np.ndarray:
        return np.argsort(-self.steps, kind="stable")

    def at_ports(self, step: int) -> Jobs:
        """The job at each port, [B,J]."""
        return Jobs(*self._at_ports(step, *vars(self.jobs).values()))

    def leaves(self, step: int) -> Array:
        """Whether this is the last step of the job at each port, [B,J]."""
        return self._at_ports(step, self.jobs.last_step)[0] == step

    def _at_ports(self, step: int, *tables: Array) -> Sequence[Array]:
        if self.continuous is None:
            return tables
        rows, stay = np.arange(len(self))[:, None], self.continuous.occupant[:, step]
        if not isinstance(stay, np.ndarray):
            return [table[rows, stay] for table in tables]
        stays = tables[0].shape[1]  # a flat index is several times faster
        flat = rows * stays + np.where(stay < 0, stays - 1, stay)
        return [table.take(flat) for table in tables]


@dataclass(frozen=True)
class Observation:
    """What a controller knows at the start of a step.

    A job that has not arrived, or has left, shows no demand and no steps. Under continuous
    operation the horizon is that of the forecasts, and a stay may outlast it.
    """

    site: Site
    step: int  # from the episode's start
    episode: np.ndarray  # [B]: each row's number in the whole batch
    generation_kw: Array  # [B]
    import_price: Array  # [B,H]; column 0 is this step
    export_price: Array  # [B,H]
    slot: Array  # [B,H]
    horizon: Array  # [B]: the columns that hold, this step included
    known_periods: Periods | None
    remaining_kwh: Array  # [B,J]
    delivered_kwh: Array  # [B,J]
    steps_left: Array  # [B,J], this step included
    max_kw: Array  # [B,J]
    min_kw: Array  # [B,J]
    efficiency: Array  # [B,J]
    stored_kwh: Array  # [B]; zero without a battery
    discharge_kw: Array  # [B,J]
    spare_kwh: Array  # [B,J]
    wear_price: Array  # [B,J]
    solar_kw: Array  # [B]: the part of the generation that could be spilled
    peak_kw: Array  # [B,P]: the month's highest import so far, for each demand charge
    demand_price: Array  # [B,P], in this step
    ahead: SiteForecast | None = None  # under continuous operation

    @cached_property
    def periods(self) -> Periods:
        """Of the prices ahead, with steps counted from the episode's start."""
        if self.known_periods is not None:
            return self.known_periods
        periods = Periods.of(self.import_price, self.export_price)
        return replace(periods, start=periods.start + self.step, end=periods.end + self.step)

    @cached_property
    def loads(self) -> Loads:
        return self.site.loads.at(self.slot[:, 0])

    @cached_property
    def prices(self) -> tuple[Array, Array]:
        """This step's import and export prices (π⁺, π⁻)."""
        return self.import_price[:, 0], self.export_price[:, 0]

    @cached_property
    def kwh_per_kw(self) -> Array:
        """Demand met by drawing 1 kW for this step."""
        return self.efficiency * self.site.step_hours

    @cached_property
    def most_kw(self) -> Array:
        """The most that each job can take now."""
        return namespace(self.max_kw).minimum(self.max_kw, self.remaining_kwh / self.kwh_per_kw)

    @cached_property
    def most_given_kw(self) -> Array:
        """The most that each car can discharge now."""
        room_kwh = (self.delivered_kwh + self.spare_kwh).clip(min=0) * (self.steps_left > 0)
        given_kw = room_kwh * self.efficiency / self.site.step_hours
        return namespace(given_kw).minimum(self.discharge_kw, given_kw)

    @cached_property
    def waiting(self) -> Array:
        """The ports whose car has demand left, or may discharge, [B,J]."""
        return (self.remaining_kwh > 1e-5) | ((self.discharge_kw > 0) & (self.steps_left > 0))

    @cached_property
    def free_import_kw(self) -> Array:
        """The highest import that breaks no limit and raises no demand charge, [B]."""
        xp, limit_kw = namespace(self.peak_kw), self.site.grid.most_import_kw
        if not self.peak_kw.shape[-1]:
            return xp.full_like(self.generation_kw, limit_kw)
        peak_kw = xp.where(self.demand_price > 0, self.peak_kw, limit_kw)
        return xp.min(peak_kw, axis=-1).clip(max=limit_kw)

    @cached_property
    def worth_buying(self) -> Array:
        """Whether importing now costs no more than the first unmet kWh (A3), [B,J]."""
        return self.efficiency * self.site.penalty.linear >= self.prices[0][:, None]

    @cached_property
    def load_band_kw(self) -> tuple[Array, Array]:
        """What the loads take in all at the import and at the export price (d⁺, d⁻)."""
        if not self.site.loads.count:
            return (0 * self.generation_kw,) * 2
        at_import, at_export = (self.loads.demand_kw(price).sum(-1) for price in self.prices)
        return at_import, at_export


@dataclass(frozen=True)
class Action:
    """Power for one step. Loads left as None are set as well as can be; a battery then rests."""

    charge_kw: Array  # [B,J], negative when a car discharges
    loads_kw: Array | None = None  # [B,K]
    battery_kw: Array | None = None  # [B], positive when charging


class Policy(Protocol):
    def act(self, observation: Observation) -> Action: ...
