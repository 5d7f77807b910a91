"""The window that MPC plans over, cut into blocks, and what it expects in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptrl.model.forecast import Scenarios, SiteForecast
from ptrl.model.observation import Observation
from ptrl.model.site import Site
from ptrl.planning.continuous.settings import MpcSettings

SOLAR_ERROR = 0.6  # under `forecast_error`: solar's relative error, as a share of the load's


@dataclass(frozen=True)
class MpcWindow:
    """N blocks: the steps of the present block of the clock, one by one, and then whole blocks.

    Steps of the present block that have passed stay in the window, empty. So a column of the
    program keeps its time of day from step to step, and the solver's last basis nearly fits.
    """

    now: int  # the block of the present step
    edges: np.ndarray  # [N+1]: steps from now
    hours: np.ndarray  # [N], of each block when it is not empty
    mean: np.ndarray  # [steps,N]: series @ mean is each block's mean
    live: np.ndarray  # [N]: 1, or 0 where empty
    lead_hours: np.ndarray  # [N]: from now to each block's start
    single_steps: int  # how many of the first blocks are steps

    @classmethod
    def each(cls, site: Site, settings: MpcSettings, demand_steps: int = 1) -> list["MpcWindow"]:
        """A window for each place that the present step can have in its block.

        A block is a whole number of demand windows, which have `demand_steps`.
        """
        horizon = max(round(settings.horizon_hours / site.step_hours), 1)
        size = min(max(round(settings.block_minutes / site.step_minutes), 1), horizon)
        size = max(size // demand_steps, 1) * demand_steps
        lengths = np.r_[np.ones(size, dtype=int), np.full(max(horizon // size - 1, 0), size)]
        windows = []
        for now in range(size):
            edges = (np.r_[0, lengths.cumsum()] - now).clip(min=0)
            step = np.arange(edges[-1])[:, None]
            mean = ((edges[:-1] <= step) & (step < edges[1:])) / lengths
            hours = lengths * site.step_hours
            lead_hours = edges[:-1] * site.step_hours
            live = 1.0 * (np.diff(edges) > 0)
            windows.append(cls(now, edges, hours, mean, live, lead_hours, size))
        return windows

    @property
    def steps(self) -> int:
        return len(self.mean)

    def rising(self, halfway_hours: float) -> np.ndarray:
        """t / (t + halfway) for each block's lead t: 0 now, toward 1, and never the same twice.

        Each kind of tie-break has its own `halfway_hours`, so that no two can cancel.
        """
        return self.lead_hours / (halfway_hours + self.lead_hours)

    def share_before(self, steps: np.ndarray) -> np.ndarray:
        """The share of each block that lies within each of these counts of steps, [N,S]."""
        return self._shares[:, np.minimum(steps, self.steps)]

    @cached_property
    def _shares(self) -> np.ndarray:
        """`share_before` for every count of steps in the window."""
        return np.pad(self.mean.cumsum(0).T, [(0, 0), (1, 0)]).clip(max=1)


@dataclass(frozen=True)
class WindowView:
    """One row of an observation, as means over the window's blocks, [N]."""

    observation: Observation
    ahead: SiteForecast
    row: int
    window: MpcWindow
    settings: MpcSettings
    ports: int  # that the program has room for
    columns: np.ndarray | slice  # of the observation's stores: those ports, and those that stay
    import_price: np.ndarray
    export_price: np.ndarray
    mean_price: float  # of the window's imports: the unit of every setting that is a price
    solar_kw: np.ndarray
    generation_kw: np.ndarray  # net of the inflexible load
    error_kw: np.ndarray  # by which that may be off, either way
    excess_solar_kw: np.ndarray | None  # above an inverter's limit; the others leave it out

    @classmethod
    def of(
        cls,
        observation: Observation,
        row: int,
        window: MpcWindow,
        settings: MpcSettings,
        ports: int,
    ) -> "WindowView":
        """The forecasts are scaled as the settings say, and the present step is as it was read."""
        ahead = observation.ahead
        assert ahead is not None
        steps = row, slice(window.steps)
        solar_kw = ahead.solar_kw[steps] @ window.mean * settings.solar_scale
        excess_kw = None
        if (limit_kw := observation.site.inverter_kw) is not None:
            assert observation.excess_solar_kw is not None
            above_kw = ahead.solar_kw[steps] * settings.solar_scale - limit_kw
            excess_kw = above_kw.clip(min=0) @ window.mean
            solar_kw -= excess_kw
            excess_kw[window.now] = observation.excess_solar_kw[row]
        generation_kw = solar_kw - ahead.fixed_load_kw[steps] @ window.mean * settings.load_scale
        solar_kw[window.now] = observation.solar_kw[row]
        generation_kw[window.now] = observation.generation_kw[row]
        if settings.forecast_error is None:
            error_kw = settings.hedge * _spread_kw(ahead.scenarios, row, window)
        else:
            load_kw = solar_kw - generation_kw
            error_kw = settings.forecast_error * abs(load_kw + SOLAR_ERROR * solar_kw)
        error_kw[window.now] = 0
        columns: np.ndarray | slice = slice(None)
        if ports < observation.ports:
            columns = np.r_[:ports, observation.ports : observation.level_kwh.shape[1]]
        return cls(
            observation,
            ahead,
            row,
            window,
            settings,
            ports,
            columns,
            import_price=ahead.import_price[steps] @ window.mean,
            export_price=ahead.export_price[steps] @ window.mean,
            mean_price=abs(ahead.import_price[steps]).sum() / window.steps or 1.0,
            solar_kw=solar_kw,
            generation_kw=generation_kw,
            error_kw=error_kw,
            excess_solar_kw=excess_kw,
        )

    @property
    def site(self) -> Site:
        return self.observation.site

    @property
    def power_is_scarce(self) -> bool:
        """Whether power that goes unused now may be missed later."""
        limits_kw = self.site.grid.import_limit_kw, self.site.charging_limit_kw
        return bool(self.observation.peak_kw.size) or limits_kw != (None, None)

    @property
    def reserve_share(self) -> float:
        """Of each battery's range, to be kept against the forecast's errors."""
        settings = self.settings
        return settings.peak_reserve_share if self.power_is_scarce else settings.reserve_share


def _spread_kw(scenarios: Scenarios, row: int, window: MpcWindow) -> np.ndarray:
    """The deviation of each block's net generation over the scenarios."""
    steps = row, slice(None), slice(window.steps)
    net_kw = (scenarios.solar_kw[steps] - scenarios.fixed_load_kw[steps]) @ window.mean
    weight = scenarios.weight[row]
    return np.sqrt(weight @ (net_kw - weight @ net_kw) ** 2)
