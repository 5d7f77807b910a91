"""The window that MPC plans over, cut into blocks, and what it expects in each."""

from dataclasses import dataclass

import numpy as np

from ptrl.model.forecast import SiteForecast
from ptrl.model.site import Site
from ptrl.planning.continuous.settings import MpcSettings

QUICKEST_HOURS = 1.5  # no charger is known for a car that is still to come: it takes this long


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

    @classmethod
    def each(cls, site: Site, settings: MpcSettings) -> list["MpcWindow"]:
        """A window for each place that the present step can have in its block."""
        horizon = max(round(settings.horizon_hours / site.step_hours), 1)
        size = min(max(round(settings.block_minutes / site.step_minutes), 1), horizon)
        lengths = np.r_[np.ones(size, dtype=int), np.full(horizon // size - 1, size)]
        windows = []
        for now in range(size):
            edges = (np.r_[0, lengths.cumsum()] - now).clip(min=0)
            step = np.arange(edges[-1])[:, None]
            mean = ((edges[:-1] <= step) & (step < edges[1:])) / lengths
            hours, lead_hours = lengths * site.step_hours, edges[:-1] * site.step_hours
            windows.append(cls(now, edges, hours, mean, 1.0 * (np.diff(edges) > 0), lead_hours))
        return windows

    @property
    def steps(self) -> int:
        return len(self.mean)

    def share_before(self, steps: np.ndarray) -> np.ndarray:
        """The share of each block that lies within each of these counts of steps, [N,J]."""
        lengths = np.maximum(self.edges[1:] - self.edges[:-1], 1)[:, None]
        within = np.minimum(np.maximum(steps - self.edges[:-1, None], 0) / lengths, 1)
        return within * self.live[:, None]


def expected_cars(
    window: MpcWindow,
    ahead: SiteForecast,
    row: int,
    step_hours: float,
    first_step: int,
    scale: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The usual arrivals from a step on, pooled as one store.

    For each block: the most kW that they can take, and the least and the most kWh by its end.
    """
    steps = window.steps
    kwh = ahead.arriving_kwh[row, :steps] * scale
    kwh[:first_step] = 0
    stay_steps = ahead.arriving_kwh_hours[row, :steps] * (scale / step_hours) / (kwh + 1e-9)
    arrival = np.arange(steps)
    stay_steps = np.maximum(stay_steps.round(), 1)
    last = np.minimum(arrival + stay_steps - 1, steps).astype(int)
    come_kwh, due_kwh = kwh.cumsum(), np.bincount(last, kwh, steps + 1)[:steps].cumsum()
    most_kw = np.append(0, come_kwh[1:] - due_kwh[:-1]) @ window.mean / QUICKEST_HOURS
    # Stays that outlast the window keep an even pace.
    due_kwh[-1] = kwh @ np.minimum((steps - arrival) / stay_steps, 1)
    ends = np.maximum(window.edges[1:] - 1, 0)
    return np.maximum(most_kw, 0), np.minimum(due_kwh, come_kwh)[ends], come_kwh[ends]
