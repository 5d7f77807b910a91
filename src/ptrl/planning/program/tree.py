"""A scenario tree, and what a schedule on it earns. A known future is a tree with one path."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptrl.model.loads import Loads, best_loads_kw, payment_per_hour
from ptrl.model.site import GridConnection, Site
from ptrl.model.types import Jobs

LIMIT_TOLERANCE_KW = 1e-5


@dataclass(frozen=True)
class Schedule:
    """Power at each node. Loads left as None are set as well as can be."""

    charge_kw: np.ndarray  # [N,J], negative when a car discharges
    battery_kw: np.ndarray  # [N]
    loads_kw: np.ndarray | None = None  # [N,K]
    curtailed_kw: np.ndarray | float = 0.0  # [N]


@dataclass(frozen=True)
class PeakPrices:
    """C demand charges, each paid on a month's highest import."""

    price: np.ndarray  # [N,C], per kW; zero at nodes that don't count
    month: np.ndarray  # [N], from 0
    paid_kw: np.ndarray  # [C]: the first month's peak so far


@dataclass(frozen=True)
class Tree:
    """N nodes on P paths of T steps. Node 0 is the root."""

    site: Site
    jobs: Jobs  # [J], or [N,J] where stays take turns at ports
    stored_kwh: float
    paths: np.ndarray  # [P,T] of nodes
    weight: np.ndarray  # [N]: the probability of reaching a node
    slot: np.ndarray  # [N]
    generation_kw: np.ndarray  # [N], net of inflexible load
    import_price: np.ndarray  # [N]
    export_price: np.ndarray  # [N]
    solar_kw: np.ndarray | None = None  # [N], if it is not the positive generation
    peaks: PeakPrices | None = None
    hard_limits: bool = False  # else what is inflexible may pass them, as in the simulator

    @classmethod
    def path(cls, site: Site, jobs: Jobs, stored_kwh: float, *series: np.ndarray) -> "Tree":
        """One known future: slots, generation, import prices and export prices, each [T]."""
        steps = len(series[0])
        paths = np.arange(steps)[None]
        return cls(site, jobs, stored_kwh, paths, np.ones(steps), *series)  # type: ignore[arg-type]

    @cached_property
    def place(self) -> tuple[np.ndarray, np.ndarray]:
        """For each node, a path through it and its step."""
        entry = np.empty(len(self.weight), dtype=int)
        entry[self.paths.ravel()] = np.arange(self.paths.size)
        return np.divmod(entry, self.paths.shape[1])

    @cached_property
    def parent(self) -> np.ndarray:
        """−1 at the root."""
        path, step = self.place
        return np.where(step > 0, self.paths[path, step - 1], -1)

    @cached_property
    def plugged(self) -> np.ndarray:
        """Where each job may charge, [N,J]."""
        step = self.place[1][:, None]
        return (self.jobs.first_step <= step) & (step <= self.jobs.last_step)

    @cached_property
    def arrival(self) -> np.ndarray:
        """The node at which each job came, or the root if it came before it, [N,J]."""
        return self.paths[self.place[0][:, None], self.jobs.first_step.clip(min=0)]

    @cached_property
    def arrives(self) -> np.ndarray:
        return self.arrival == np.arange(len(self.weight))[:, None]

    @cached_property
    def leaves(self) -> np.ndarray:
        return self.place[1][:, None] == self.jobs.last_step

    @cached_property
    def may_discharge(self) -> np.ndarray:
        return self.plugged & (self.jobs.discharge_kw > 0)

    @cached_property
    def loads(self) -> Loads:
        return self.site.loads.at(self.slot)

    @cached_property
    def curtailable_kw(self) -> np.ndarray:
        """The solar that may be spilled, at the nodes where that could pay."""
        solar_kw = self.generation_kw if self.solar_kw is None else self.solar_kw
        return solar_kw.clip(min=0) * (self.site.grid.curtail & self._surplus)

    @cached_property
    def use_range_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most use, spilled solar included, within the meter's limits."""
        grid = self.site.grid
        return self.generation_kw - grid.most_export_kw, self.generation_kw + grid.most_import_kw

    @cached_property
    def past_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes at which what is inflexible passes the export limit, and the import limit."""
        least_kw, most_kw = self.use_range_kw
        soft = not self.hard_limits
        return (least_kw > self.curtailable_kw) & soft, (most_kw < 0) & soft

    @property
    def metered(self) -> bool:
        """Whether more than the step's two prices bears on what the meter should read."""
        return self.site.grid != GridConnection() or self.peaks is not None

    @property
    def inverted(self) -> np.ndarray:
        """Nodes at which exports pay more than imports cost."""
        return self.export_price > self.import_price

    @property
    def _surplus(self) -> np.ndarray:
        """Nodes at which it might pay to be rid of energy."""
        negative = np.minimum(self.import_price, self.export_price) < 0
        return negative | (self.site.grid.export_limit_kw is not None)

    @property
    def wasteful(self) -> np.ndarray:
        """Nodes at which it might pay to charge and discharge at once, if a battery could."""
        battery = self.site.battery
        lossy = battery is not None and battery.charge_efficiency * battery.discharge_efficiency < 1
        return self._surplus & lossy

    @property
    def wasteful_cars(self) -> np.ndarray:
        return self._surplus[:, None] & self.may_discharge & (self.jobs.efficiency < 1)

    @property
    def switches(self) -> int:
        """The choices of mode that make the problem not concave."""
        minimum = self.plugged & (self.jobs.min_kw > 0)
        modes = minimum, self.inverted, self.wasteful, self.wasteful_cars, *self.past_limits
        return sum(int(where.sum()) for where in modes)

    @property
    def concave(self) -> bool:
        return not self.switches

    def net_range_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most net consumption at each node."""
        battery_kw = self.site.battery.max_kw if self.site.battery else 0.0
        charge_kw = self.site.capped_kw((self.plugged * self.jobs.max_kw).sum(-1))
        most_kw = charge_kw + self.loads.max_kw.sum(-1) + battery_kw + self.curtailable_kw
        least_kw = -battery_kw - (self.plugged * self.jobs.discharge_kw).sum(-1)
        return least_kw - self.generation_kw, most_kw - self.generation_kw

    def remaining_kwh(self, schedule: Schedule) -> np.ndarray:
        """Each job's demand after each node of its stay, [N,J]."""
        power_kw, efficiency = schedule.charge_kw, self.jobs.efficiency
        met_kwh = power_kw * np.where(power_kw > 0, efficiency, 1 / efficiency)
        met_kwh *= self.site.step_hours
        so_far_kwh = met_kwh[self.paths].cumsum(1)[self.place]
        by_others_kwh = np.take_along_axis(so_far_kwh - met_kwh, self.arrival, axis=0)
        return self.jobs.demand_kwh - (so_far_kwh - by_others_kwh)

    def loads_kw(self, schedule: Schedule) -> np.ndarray:
        if schedule.loads_kw is not None:
            return schedule.loads_kw
        spare_kw = self.generation_kw - schedule.charge_kw.sum(-1) - schedule.battery_kw
        return best_loads_kw(self.loads, spare_kw, self.import_price, self.export_price)

    def grid_kw(self, schedule: Schedule) -> np.ndarray:
        used_kw = schedule.charge_kw.sum(-1) + schedule.battery_kw + self.loads_kw(schedule).sum(-1)
        return used_kw + schedule.curtailed_kw - self.generation_kw

    def limits_passed(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """Nodes at which the meter is past the export limit, and the import limit."""
        grid, grid_kw = self.site.grid, self.grid_kw(schedule)
        return (
            -grid_kw > grid.most_export_kw + LIMIT_TOLERANCE_KW,
            grid_kw > grid.most_import_kw + LIMIT_TOLERANCE_KW,
        )

    def value(self, schedule: Schedule) -> float:
        """The expected reward, by the model's own payment and penalty; −∞ past a limit."""
        site, jobs, hours = self.site, self.jobs, self.site.step_hours
        if site.grid.limited and not self._allowed(schedule):
            return -np.inf
        grid_kw = self.grid_kw(schedule)
        reward = self.loads.utility_per_hour(self.loads_kw(schedule))
        reward = (reward - payment_per_hour(grid_kw, self.import_price, self.export_price)) * hours
        reward += (jobs.wear_price * schedule.charge_kw.clip(max=0)).sum(-1) * hours
        if battery := site.battery:
            reward += battery.end_value * battery.gain_kwh(schedule.battery_kw, hours)
            reward += battery.wear_price * schedule.battery_kw.clip(max=0) * hours
        reward -= site.penalty(self.remaining_kwh(schedule).clip(min=0) * self.leaves).sum(-1)
        return float(self.weight @ reward) - self._demand_charges(grid_kw)

    def _allowed(self, schedule: Schedule) -> bool:
        """Whether nothing flexible adds to a reading that is past a limit."""
        exporting, importing = self.limits_passed(schedule)
        if self.hard_limits:
            return not (exporting | importing).any()
        kw = np.column_stack([schedule.charge_kw, schedule.battery_kw, self.loads_kw(schedule)])
        return not (np.r_[-kw[exporting], kw[importing]] > LIMIT_TOLERANCE_KW).any()

    def _demand_charges(self, grid_kw: np.ndarray) -> float:
        if (peaks := self.peaks) is None:
            return 0.0
        firsts = np.flatnonzero(np.diff(peaks.month[self.paths[0]], prepend=-1))
        price, peak_kw = (
            np.maximum.reduceat(table[self.paths], firsts, axis=1)
            for table in (peaks.price, grid_kw[:, None] * (peaks.price > 0))
        )
        peak_kw[:, 0] -= peaks.paid_kw
        return float(self.weight[self.paths[:, -1]] @ (price * peak_kw.clip(min=0)).sum((1, 2)))
