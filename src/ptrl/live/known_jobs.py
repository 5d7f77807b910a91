"""The jobs of the last state, by which a new arrival is told from a car that has stayed."""

import math
import zlib
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ptrl.live.packing import Part, checked
from ptrl.live.state import HomeState, LiveJob


class KnownJob(NamedTuple):
    """A job as the last state gave it."""

    deadline_s: float
    remaining_kwh: float
    demand_kwh: float  # as it arrived

    def goes_on_as(self, job: LiveJob, time_s: float) -> bool:
        """A new deadline is a new job, unless it has passed or the driver has only moved it."""
        moved = self.deadline_s > time_s and job.remaining_kwh <= self.remaining_kwh
        return job.deadline_s == self.deadline_s or job.deadline_s <= time_s or moved


COLUMNS = ("key", *KnownJob._fields)  # of the jobs' table in an answer's memory


@dataclass(frozen=True)
class Changes:
    """How a state's jobs differ from the last one's."""

    arrived: list[LiveJob]
    any_left: bool


@dataclass
class KnownJobs:
    """What the last state said, and each job's demand as it arrived."""

    asked_s: float = 0.0  # the last state's time; 0 before the first
    by_key: dict[float, KnownJob] = field(default_factory=dict)

    @classmethod
    def from_part(cls, part: Part) -> "KnownJobs":
        """The inverse of `part`. Raises BadMemoryError."""
        rows = np.size(part.get("table", ())) // len(COLUMNS)
        part = checked(part, {"asked_s": (), "table": (rows, len(COLUMNS))})
        return cls(part["asked_s"], {key: KnownJob(*job) for key, *job in part["table"].tolist()})

    def part(self) -> Part:
        """As the live memory stores it."""
        table = np.array([(key, *job) for key, job in self.by_key.items()], dtype=float)
        return {"asked_s": self.asked_s, "table": table.reshape(-1, len(COLUMNS))}

    def notice(self, state: HomeState, many_jobs: bool) -> tuple[HomeState, Changes]:
        """Keep a state's jobs. Gives it back with what each has had, where it did not say."""
        before = self.by_key
        self.by_key = {}
        jobs = []
        arrived = []
        for job, key in zip(state.jobs, _keys(state.jobs, many_jobs), strict=True):
            known = before.pop(key, None)
            if known is None or not known.goes_on_as(job, state.time_s):
                known = KnownJob(job.deadline_s, job.remaining_kwh, job.demand_kwh)
                arrived.append(job)
            elif job.deadline_s > state.time_s:  # one that has passed may only be unavailable
                known = KnownJob(job.deadline_s, job.remaining_kwh, known.demand_kwh)
            self.by_key[key] = known
            if math.isnan(job.delivered_kwh) and self.asked_s:
                job = replace(job, delivered_kwh=known.demand_kwh - job.remaining_kwh)
            jobs.append(job)
        self.asked_s = state.time_s
        return replace(state, jobs=jobs), Changes(arrived, any_left=bool(before))


def _keys(jobs: list[LiveJob], many_jobs: bool) -> list[float]:
    """A number for each id. A fleet's jobs that have none are told apart by their deadlines."""
    keys = []
    with_deadline = Counter[float]()
    for job in jobs:
        with_deadline[job.deadline_s] += 1
        unnamed = job.name is None and many_jobs
        name = (job.deadline_s, with_deadline[job.deadline_s]) if unnamed else job.name
        keys.append(float(zlib.crc32(ascii(name).encode())))
    return keys
