"""Sites that run without a reset, with their data: what a continuous run trains and tests on."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ptrl.data.split import SPLITS
from ptrl.errors import InputError, check_choice
from ptrl.model.segments import segments
from ptrl.model.site import Site
from ptrl.model.types import Episodes
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.prices import Tariff


@dataclass(frozen=True)
class ContinuousScenario:
    site: Site
    charger: Charger
    timelines: dict[str, Timeline]  # by split; a backtest of all its days has only the test
    mpc_settings: Mapping[str, float] = field(default_factory=dict)  # as tuned for these sites
    notes: tuple[str, ...] = ()  # what was assumed about the data
    origin: object = field(default=None, repr=False, compare=False)  # the API's note of its config

    @property
    def tariff(self) -> Tariff:
        return self.timelines["test"].records[0].tariff

    @property
    def timezone(self) -> str:
        return str(self.timelines["test"].records[0].times.tz)

    def episodes(self, split: str = "test", count: int | None = None, *, seed: int = 0) -> Episodes:
        """An episode for each site of a split, over all its days, whatever the count and seed."""
        return self.timeline(split).episodes

    def timeline(self, split: str) -> Timeline:
        check_choice("split", split, *SPLITS)
        if split not in self.timelines:
            raise InputError(
                f"No days are left for the split {split}, since the test takes them all. Set "
                "test.start to a later date: the days before it are for training and validation."
            )
        return self.timelines[split]

    def sample(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> Episodes:
        """Windows of the training days, of three days by default. Their ends are time-outs.

        A car that is already there at the start has the share of its demand that an even pace
        would have left.
        """
        spans = self.episodes("train")
        steps = min(most_steps or 3 * self.site.steps_per_day, spans.steps.min())
        rows = rng.integers(len(spans), size=count)
        drawn = segments(spans, rows, rng.integers(spans.steps[rows] - steps + 1), steps)
        jobs = drawn.jobs
        share = ((jobs.last_step + 1) / (jobs.last_step - jobs.first_step + 1).clip(min=1)).clip(
            0, 1
        )
        jobs = replace(jobs, demand_kwh=jobs.demand_kwh * share)
        return replace(drawn, jobs=jobs, steps=np.full(count, steps))

    @cached_property
    def data_hash(self) -> str:
        """A digest of the cleaned data and its split, whatever the files were called."""
        digest = hashlib.sha256()
        for timeline in self.timelines.values():
            arrays = [timeline.kept, *(vars(timeline.issued).values() if timeline.issued else ())]
            for record in timeline.records:
                arrays += [record.dates, record.readings(), record.prices]
                arrays += vars(record.stays.jobs).values() if record.stays else ()
            for array in arrays:
                digest.update((array.round(9) + 0 if array.dtype == float else array).tobytes())
        return digest.hexdigest()[:16]
