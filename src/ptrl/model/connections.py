"""Which stores a site has in each step: the jobs that come and go, and the batteries that stay."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import Array, map_arrays, namespace
from ptrl.model.episodes import Episodes
from ptrl.model.site import Site
from ptrl.model.stores import Stores, appended


@dataclass(frozen=True)
class Connections:
    """Stores, and the first and last step in which each is connected. Policies never see these."""

    stores: Stores
    first_step: Array
    last_step: Array
    stated_step: Array  # the last step as policies are told it

    @classmethod
    def of(cls, site: Site, episodes: Episodes) -> "Connections":
        """A column for each job of an episode, and then for each battery."""
        jobs = episodes.jobs
        stores = jobs.as_stores().followed_by(site.batteries)
        if not (count := len(site.batteries)):
            return cls(stores, jobs.first_step, jobs.last_step, jobs.stated_step)
        xp = namespace(jobs.last_step)
        end = [episodes.steps[:, None] - 1] * count
        return cls(
            stores,
            first_step=appended(jobs.first_step, np.full(count, -1)),  # so it is never set anew
            last_step=xp.concat([jobs.last_step, *end], axis=1),
            stated_step=xp.concat([jobs.stated_step, *end], axis=1),
        )

    def at(self, episodes: Episodes, step: int) -> "Connections":
        """The job at each port in this step, and then the batteries, [B,N]."""
        if episodes.continuous is None:
            return self
        return map_arrays(self, self._picker(episodes, step))

    def leaving(self, episodes: Episodes, step: int) -> Array:
        """Whether this is the last step of each store, [B,N]."""
        if episodes.continuous is None:
            return self.last_step == step
        return self._picker(episodes, step)(self.last_step) == step

    def _picker(self, episodes: Episodes, step: int) -> Callable[[Array], Array]:
        """Gives the columns of this step's stores. An empty port reads the last job, never used."""
        assert episodes.continuous is not None
        jobs, columns = episodes.jobs.max_kw.shape[1], self.last_step.shape[1]
        column = episodes.continuous.occupant[:, step] % jobs
        if columns > jobs:
            column = appended(column, np.arange(jobs, columns))
        # One index into the flattened table is several times faster than a row and a column.
        first = namespace(column).arange(len(column), device=column.device)[:, None] * columns
        entry = first + column
        return lambda table: table.take(entry)
