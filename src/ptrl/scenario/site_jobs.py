"""Charging sessions as stays on a site's grid of steps, each at a port."""

import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptrl.errors import InputError
from ptrl.model.arrays import map_arrays, ragged
from ptrl.model.episodes import Jobs
from ptrl.scenario.episode_jobs import LONGEST_STAY, Charger

MOST_PORTS = 1_000


@dataclass(frozen=True)
class SiteJobs:
    """One site's stays, [N], in order of arrival."""

    jobs: Jobs
    asked_kwh: np.ndarray  # the demand before it was cut to what the whole steps allow

    @classmethod
    def of(
        cls, sessions: pd.DataFrame, times: pd.DatetimeIndex, charger: Charger, stated: bool
    ) -> "SiteJobs":
        """The whole steps of the sessions that lie within `times`, a regular grid.

        With `stated`, policies plan for the departure that the driver gave, where there is one.
        """
        step = times[1] - times[0]
        sessions = sessions.sort_values("arrival", kind="stable")
        first = -((times[0] - sessions["arrival"]) // step).to_numpy(int)
        told = sessions["stated_departure"].fillna(sessions["departure"])
        last, stated_last = (
            np.minimum(((leaves - times[0]) // step).to_numpy(int), first + LONGEST_STAY // step)
            - 1
            for leaves in (sessions["departure"], told if stated else sessions["departure"])
        )
        last = np.minimum(last, stated_last)
        asked_kwh = sessions["demand_kwh"].to_numpy(float)
        full_kwh = charger.max_kw * charger.efficiency * (step / pd.Timedelta(hours=1))
        # A demand that was cut to the real stay would give an early departure away.
        jobs = Jobs(
            demand_kwh=np.minimum(asked_kwh, (stated_last - first + 1).clip(min=0) * full_kwh),
            first_step=first,
            last_step=last,
            stated_step=stated_last,
            **{part: np.full(len(first), float(value)) for part, value in vars(charger).items()},
        )
        return cls(jobs, asked_kwh)[(first >= 0) & (np.maximum(first, last) < len(times))]

    def __getitem__(self, rows: np.ndarray) -> "SiteJobs":
        return map_arrays(self, lambda array: array[rows])

    @property
    def steps(self) -> np.ndarray:
        return (self.jobs.last_step - self.jobs.first_step + 1).clip(min=0)

    def arrivals(self, steps: int, step_hours: float) -> np.ndarray:
        """For each step, [G,3]: the cars that come, their kWh, and their kWh times their stays."""
        jobs = self[self.steps > 0].jobs
        hours = (jobs.stated_step - jobs.first_step + 1) * step_hours
        parts = np.ones(len(hours)), jobs.demand_kwh, jobs.demand_kwh * hours
        return np.column_stack([np.bincount(jobs.first_step, part, steps) for part in parts])


def occupants(jobs: Jobs, steps: int) -> np.ndarray:
    """The stay at each port, [T,J], or −1. Each car takes the lowest port that is free."""
    free: list[int] = []
    taken: list[tuple[int, int]] = []  # last step and port
    port = np.empty(len(jobs.first_step), dtype=int)
    for stay, (first, last) in enumerate(zip(jobs.first_step, jobs.last_step, strict=True)):
        while taken and taken[0][0] < first:
            heapq.heappush(free, heapq.heappop(taken)[1])
        port[stay] = heapq.heappop(free) if free else len(taken)
        heapq.heappush(taken, (last, port[stay]))
    if (ports := port.max(initial=0) + 1) > MOST_PORTS:
        raise InputError(f"{ports:,} cars are plugged in at once; the limit is {MOST_PORTS:,}.")
    occupant = np.full((steps, ports), -1)
    stays, since = ragged(jobs.last_step - jobs.first_step + 1)
    occupant[jobs.first_step[stays] + since, port[stays]] = stays
    return occupant
