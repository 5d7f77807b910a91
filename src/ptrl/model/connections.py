"""Which stores a site has in each step: the jobs that come and go, and those that stay."""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from ptrl.model.arrays import Array, appended, columns_of, like, map_arrays, namespace, side_by_side
from ptrl.model.episodes import Episodes
from ptrl.model.site import Site
from ptrl.model.stores import COLUMNS, Stores


@dataclass(frozen=True)
class Connections:
    """Stores, and the first and last step in which each is connected. Policies never see these."""

    stores: Stores
    first_step: Array
    last_step: Array
    stated_step: Array  # the last step as policies are told it

    @classmethod
    def of(cls, site: Site, episodes: Episodes) -> "Connections":
        """A column for each job of an episode, and then for each stationary store."""
        jobs = episodes.jobs
        stores = jobs.as_stores().followed_by(site.stationary)
        if not (count := len(site.stationary)):
            return cls(stores, jobs.first_step, jobs.last_step, jobs.stated_step)
        end = [episodes.steps[:, None] - 1] * count
        return cls(
            stores,
            first_step=appended(jobs.first_step, np.full(count, -1)),  # so it is never set anew
            last_step=side_by_side([jobs.last_step, *end]),
            stated_step=side_by_side([jobs.stated_step, *end]),
        )


class ConnectionsByStep:
    """The job at each port in a step, and then the stationary stores, [B,N]."""

    def __init__(self, site: Site, episodes: Episodes) -> None:
        self._all = Connections.of(site, episodes)
        self._occupant: Array = episodes.continuous and episodes.continuous.occupant
        self._latest: tuple[int, Connections] | None = None  # `observe` and `step` share it
        if self._occupant is None:  # each job has a port to itself
            return
        # Each field is a row of one flat table, so that a step needs one look-up for them all.
        xp = namespace(self._occupant)
        rows, columns = self._all.last_step.shape
        steps = [self._all.first_step, self._all.last_step, self._all.stated_step]
        self._steps = xp.stack(steps).reshape(len(steps), -1)
        self._physics = xp.stack(self._all.stores.columns()).reshape(len(COLUMNS), -1)
        self._jobs = episodes.jobs.max_kw.shape[1]
        self._first_entry = like(self._occupant, np.arange(rows) * columns)
        batteries = like(self._occupant, np.arange(self._jobs, columns))
        self._battery_entries = batteries[:, None] + self._first_entry

    def at(self, step: int) -> Connections:
        """The stores of this step, whether or not they are connected in it."""
        if self._occupant is None:
            return self._all
        if self._latest is None or self._latest[0] != step:
            self._latest = step, self._looked_up(self._occupant[:, step])
        return self._latest[1]

    def keep_first(self, rows: int) -> None:
        """Drop the later rows, whose episodes have ended."""
        self._latest = None
        if self._occupant is None:
            self._all = map_arrays(self._all, itemgetter(slice(rows)))
        else:
            self._occupant = self._occupant[:rows]
            self._first_entry = self._first_entry[:rows]
            self._battery_entries = self._battery_entries[:, :rows]

    def _looked_up(self, occupant: Array) -> Connections:
        """An empty port's −1 reads the last job, which is never used."""
        xp = namespace(occupant)
        entries = xp.where(occupant < 0, self._jobs - 1, occupant).T + self._first_entry
        if len(self._battery_entries):
            entries = xp.concat([entries, self._battery_entries])
        physics, steps = (
            columns_of(table, entries).swapaxes(1, 2) for table in (self._physics, self._steps)
        )
        return Connections(self._all.stores.with_columns(physics), *steps)
