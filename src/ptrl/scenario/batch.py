"""Fixed episodes as the scorer meets them: in batches that say how they are billed and labelled."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ptrl.evaluation.measures import Metered
from ptrl.evaluation.results import Coverage
from ptrl.model.arrays import ragged
from ptrl.model.episodes import Episodes
from ptrl.model.policy import Policy
from ptrl.model.site import Site
from ptrl.model.trajectory import Trajectory
from ptrl.tariffs.bill import bill
from ptrl.tariffs.prices import Tariff


@dataclass(frozen=True)
class Account:
    """One episode as a supplier's customer, who gets the tariff's whole bill."""

    name: str
    tariff: Tariff
    times: pd.DatetimeIndex  # the start of each step, in the site's zone; days may be missing
    metered: Metered


@dataclass(frozen=True)
class StepLabels:
    """An entry for each episode and step, in a trajectory's order."""

    time: np.ndarray  # UTC
    solar_day: np.ndarray
    session_day: np.ndarray


def _unchanged(policy: Policy) -> Policy:
    return policy


@dataclass(frozen=True)
class Batch:
    """Episodes that are simulated at once, at one site's equipment.

    With no accounts, each step is paid at its prices, and intervals resample days. With an account
    for each episode, it gets the supplier's bill, and intervals resample sites, weeks and months.
    """

    site: Site
    episodes: Episodes
    mean_price: float  # a step is at peak if its import price is above this
    first_episode: int = 0  # the batch's place in its set
    accounts: Sequence[Account] = ()
    # How a policy's actions reach the equipment, where it cannot set every power itself.
    actuated: Callable[[Policy], Policy] = _unchanged
    pooled: bool = False  # whether it is one site of a portfolio, whose loads are summed

    @cached_property
    def metered(self) -> Metered | None:
        """The accounts' steps, end to end."""
        return Metered.joined([one.metered for one in self.accounts]) if self.accounts else None

    @cached_property
    def labels(self) -> StepLabels:
        """An account's step has its own local date; any other has the days of its episode."""
        if self.metered:
            times = [one.times.tz_convert(None).to_numpy("datetime64[s]") for one in self.accounts]
            return StepLabels(np.concatenate(times), self.metered.date, self.metered.date)
        episodes = self.episodes
        row, step = ragged(episodes.steps)
        time = episodes.start[row] + step * np.timedelta64(int(self.site.step_minutes), "m")
        return StepLabels(time, episodes.solar_day[row], episodes.session_day[row])

    def billed(self, run: Trajectory) -> tuple[Trajectory, pd.DataFrame | None]:
        """The run with the supplier's payments, and a row for each account and month, if any."""
        if not self.accounts:
            return run, None
        by_episode_kw = np.split(run.grid_kw, np.cumsum(self.episodes.steps)[:-1])
        bills = [
            bill(one.tariff, one.times, self.site.step_minutes, grid_kw, one.metered.both_ways_kw)
            for one, grid_kw in zip(self.accounts, by_episode_kw, strict=True)
        ]
        names = [account.name for account in self.accounts]
        months = pd.concat([one.months for one in bills], keys=names, names=["site"])
        payment = np.concatenate([one.payment for one in bills])
        return replace(run, payment=payment), months.reset_index("site")


@dataclass(frozen=True)
class EpisodeSet:
    """Fixed episodes of one split. Each batch is made when it is needed, to bound the memory."""

    makers: Sequence[Callable[[], Batch]]
    per_year: float | None = None  # if they are a sample of a year's episodes: how many it has
    coverage: Coverage | None = None  # if they are whole days, with accounts: which days
    foresight_is_bound: bool = True  # false if the bill has parts that no step's price shows

    @classmethod
    def of(cls, batch: Batch) -> "EpisodeSet":
        """A set of this batch alone."""
        return cls([lambda: batch])

    @cached_property
    def first(self) -> Batch:
        """The first batch, which is kept: most sets have no other."""
        return self.makers[0]()

    def __iter__(self) -> Iterator[Batch]:
        yield self.first
        for make in self.makers[1:]:
            yield make()
