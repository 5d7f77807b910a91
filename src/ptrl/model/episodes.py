"""All that happens in a batch of episodes. Of the controllers, only foresight may see it.

Shapes: B episodes, T steps, J charging ports, P demand charges. Under `operation=sessions` each job
has a port to itself; under `continuous`, jobs take turns at them.

A *slot* is a row of any table by time of day: season × steps a day + the step on the local clock.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ptrl.model.arrays import Array, map_arrays, namespace
from ptrl.model.forecast import SiteForecasts
from ptrl.model.heat import HeatSeries
from ptrl.model.peaks import DemandCalendar, Tally
from ptrl.model.site import Site
from ptrl.model.stores import Stores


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
            if getattr(self, name) is None:
                object.__setattr__(self, name, 0 * self.max_kw)

    @classmethod
    def unused(cls) -> "Jobs":
        """One entry, [1], that stands for an empty port."""
        never = np.array([-1])
        return cls(
            demand_kwh=np.zeros(1),
            max_kw=np.ones(1),  # not zero, since features divide by it
            min_kw=np.zeros(1),
            efficiency=np.ones(1),
            first_step=np.array([0]),
            last_step=never,
            stated_step=never,
        )

    def as_stores(self) -> Stores:
        """Each job as a store that is full at level zero, and arrives short by its demand."""
        zeros = namespace(self.demand_kwh).zeros_like(self.demand_kwh)
        initial_kwh = -self.demand_kwh
        return Stores(
            initial_kwh=initial_kwh,
            min_kwh=initial_kwh - self.spare_kwh,
            max_kwh=zeros,
            max_kw=self.max_kw,
            min_kw=self.min_kw,
            discharge_kw=self.discharge_kw,
            charge_efficiency=self.efficiency,
            discharge_efficiency=self.efficiency,
            wear_price=self.wear_price,
            end_value=zeros,
            loss_per_hour=zeros,
            draw_kw=zeros,
            shortfall_price=zeros,
        )


@dataclass(frozen=True)
class Periods:
    """Runs of steps with the same prices, [B,P], so that looking ahead costs P and not T."""

    start: Array
    end: Array
    import_price: Array
    export_price: Array

    @classmethod
    def of(cls, import_price: np.ndarray, export_price: np.ndarray) -> "Periods":
        """From prices by step, [B,T]. A row with fewer periods ends in empty ones."""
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
    forecasts: SiteForecasts  # shared by all rows
    site_number: Array  # [B]: each row's site in `forecasts`
    position: Array  # [B,T]: each step's place in `forecasts`
    heat: HeatSeries | None = None  # of the site's heat stores, by the same sites and positions
    carbon_cost_per_kwh: Array | None = None  # [B,T]: the part of both prices that is on no bill
    demand: DemandCalendar | None = None  # unless each charge is per kW of the highest step
    earlier: Tally | None = None  # the month's peaks before step 0, if it has any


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
    own_site: tuple[Site, ...] = ()  # see `at_site`; in a tuple, which `map_arrays` leaves whole
    periods: Periods | None = field(init=False)  # None where prices are not known to the end

    def __post_init__(self) -> None:
        periods = None if self.continuous else Periods.of(self.import_price, self.export_price)
        object.__setattr__(self, "periods", periods)

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, rows: slice | np.ndarray) -> "Episodes":
        return map_arrays(self, lambda array: array[rows])

    def at_site(self, site: Site) -> "Episodes":
        """Bound to this equipment, whatever site a `Simulator` is given with them."""
        return replace(self, own_site=(site,))

    def site_or(self, given: Site) -> Site:
        """The site that they are bound to, if any."""
        return self.own_site[0] if self.own_site else given

    def longest_first(self) -> np.ndarray:
        """The order of rows in which a batch can shrink from its end as its episodes finish."""
        return np.argsort(-self.steps, kind="stable")

    @property
    def ports(self) -> int:
        table = self.jobs.max_kw if self.continuous is None else self.continuous.occupant
        return int(table.shape[-1])

    def at_ports(self, step: int) -> Jobs:
        """The job at each port, [B,J]."""
        if self.continuous is None:
            return self.jobs
        rows = np.arange(len(self))[:, None]
        return map_arrays(self.jobs, lambda table: table[rows, self.continuous.occupant[:, step]])  # type: ignore[union-attr]
