"""One car's sessions laid end to end, so that no long stay pads the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np

from ptrl.model.arrays import map_arrays, ragged
from ptrl.model.episodes import Episodes, Jobs, Periods

SERIES = ("generation_kw", "import_price", "export_price", "slot")


@dataclass(frozen=True)
class PackedEpisodes:
    """The series of B episodes in one row each, with their jobs and their prices' periods."""

    series: dict[str, np.ndarray]  # an entry for each episode and step, in that order
    steps: np.ndarray  # [B]
    jobs: Jobs
    periods: Periods

    @classmethod
    def of(cls, episodes: Episodes) -> "PackedEpisodes":
        """Without the padding."""
        assert episodes.periods is not None
        at = ragged(episodes.steps)
        series = {name: vars(episodes)[name][at] for name in SERIES}
        return cls(series, episodes.steps, episodes.jobs, episodes.periods)

    @classmethod
    def joined(cls, packs: Sequence["PackedEpisodes"]) -> "PackedEpisodes":
        """Several as one. A period that pads a row starts and ends at step 0."""
        most = max(packed.periods.start.shape[1] for packed in packs)
        padded = [
            map_arrays(packed.periods, lambda x: np.pad(x, [(0, 0), (0, most - x.shape[1])]))
            for packed in packs
        ]
        return cls(
            {name: np.concatenate([packed.series[name] for packed in packs]) for name in SERIES},
            np.concatenate([packed.steps for packed in packs]),
            Jobs(*_concatenated([packed.jobs for packed in packs])),
            Periods(*_concatenated(padded)),
        )

    @cached_property
    def first(self) -> np.ndarray:
        """Each episode's first entry."""
        return np.cumsum(self.steps) - self.steps

    def __getitem__(self, rows: np.ndarray) -> "PackedEpisodes":
        row, step = ragged(self.steps[rows])
        at = self.first[rows][row] + step
        pick = itemgetter(rows)
        series = {name: values[at] for name, values in self.series.items()}
        return PackedEpisodes(
            series, self.steps[rows], map_arrays(self.jobs, pick), map_arrays(self.periods, pick)
        )


def _concatenated(records: Sequence[object]) -> list[np.ndarray]:
    parts = zip(*(vars(record).values() for record in records), strict=True)
    return [np.concatenate(tables) for tables in parts]
