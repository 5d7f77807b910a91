"""The arrivals that a fleet may expect, from the days that it has seen."""

from dataclasses import dataclass

import numpy as np

from ptrl.model.episodes import Episodes, Jobs
from ptrl.model.observation import Observation
from ptrl.model.site import Site

ARRIVAL_HOURS = 1.5
STAY_HOURS = (2.5, 6.0)  # short, middling and long stays are pooled apart
RARE = 0.003  # a pool with less than this share of the demand is not worth a solver's time
PRIOR = 0.1  # of the mean day's peak: a few early cars, or none, say little about the day


@dataclass(frozen=True)
class Arrivals:
    """Past jobs, [N], with steps counted from midnight, and the pool that each belongs to."""

    jobs: Jobs
    pool: np.ndarray
    days: int
    present_kwh: np.ndarray  # by step of the day: the mean demand of the jobs that are plugged in

    @classmethod
    def of(cls, site: Site, past_days: Episodes) -> "Arrivals":
        """From the jobs of past days."""
        past = past_days.jobs
        used = (past.demand_kwh > 0) & (past.last_step >= past.first_step)
        start = past_days.slot[:, :1] % site.steps_per_day
        first = (past.first_step + start)[used]
        last = (past.stated_step + start)[used]
        demand_kwh = past.demand_kwh[used]
        max_kw = past.max_kw[used]
        min_kw = past.min_kw[used]
        jobs = Jobs(demand_kwh, max_kw, min_kw, past.efficiency[used], first, last, last)
        stay = np.digitize((last - first + 1) * site.step_hours, STAY_HOURS)
        pool = (first * site.step_hours // ARRIVAL_HOURS).astype(int) * (len(STAY_HOURS) + 1) + stay
        clock = np.arange(site.steps_per_day)[:, None]
        present_kwh = ((first <= clock) & (clock <= last)) @ jobs.demand_kwh / len(past_days)
        return cls(jobs, pool, len(past_days), present_kwh)

    def expected(self, observation: Observation, row: int) -> Jobs:
        """A job for each pool that is still to come, scaled by how busy the day is so far."""
        now = observation.slot[row, 0] % observation.site.steps_per_day
        past = self.jobs
        prior_kwh = PRIOR * self.present_kwh.max() + 1e-9
        present_kwh = (observation.remaining_kwh[row] + observation.delivered_kwh[row]).sum()
        scale = (present_kwh + prior_kwh) / (self.present_kwh[now] + prior_kwh) / self.days
        coming = past.first_step > now
        demand_kwh = np.bincount(self.pool, past.demand_kwh * coming)
        kept = demand_kwh > RARE * past.demand_kwh.sum()

        def mean(values: np.ndarray) -> np.ndarray:
            return (
                np.bincount(self.pool, values * past.demand_kwh * coming)[kept] / demand_kwh[kept]
            )

        first, last = (
            mean(ends - now).round().astype(int) for ends in (past.first_step, past.last_step)
        )
        last = last.clip(max=observation.horizon[row] - 1)
        max_kw = np.bincount(self.pool, past.max_kw * coming)[kept] * scale
        return Jobs(
            demand_kwh[kept] * scale, max_kw, 0 * max_kw, mean(past.efficiency), first, last, last
        )
