"""The paper's scenario: each charging session, or each day of a fleet, is an episode apart."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ptrl.data.split import SPLITS
from ptrl.errors import InputError, check_choice, check_number
from ptrl.model.episodes import Episodes
from ptrl.model.generation import Chain, Climatology, Forecast
from ptrl.model.site import Site
from ptrl.scenario.batch import Batch, EpisodeSet
from ptrl.scenario.days import Days
from ptrl.scenario.draw import Pool
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.generation import FittedMarkov, Markov, Sampler
from ptrl.scenario.generation_hooks import HasChain, HasForecast, checked_chain, checked_forecast
from ptrl.scenario.protocol import IdentityParts, Selection, without_batteries
from ptrl.tariffs.prices import Tariff, assumption_breaches

MOST_EPISODES = 200_000
BATCH_EPISODES = 10_000  # simulated at once; this, and not a test's size, sets the memory needed
CHECKED_EPISODES = 500  # of training, in which the paper's assumptions on prices are checked
# Sessions never discharge, so the rest of a job says nothing about their data.
HASHED_JOB_FIELDS = (
    *("demand_kwh", "max_kw", "min_kw", "efficiency"),
    *("first_step", "last_step", "stated_step"),
)


@dataclass(frozen=True)
class Scenario:
    """A household with its data, split into pools from which episodes are drawn."""

    site: Site
    charger: Charger
    pools: dict[str, Pool]
    sampler: Sampler | None  # None: no model, only real days
    sessions_per_year: float
    origin: object = field(default=None, repr=False, compare=False)  # the API's note of its config
    has_load: bool = False  # whether the generation is net of a measured inflexible load

    resets = True

    @property
    def tariff(self) -> Tariff:
        return self.pools["train"].tariff

    @property
    def timezone(self) -> str:
        return self.pools["train"].timezone

    @property
    def splits(self) -> Collection[str]:
        return self.pools.keys()

    @property
    def ports(self) -> int:
        return self.pools["train"].episode_jobs.jobs.max_kw.shape[1]

    @property
    def price_scale(self) -> float:
        return self.climatology.price

    @property
    def high_kw(self) -> np.ndarray:
        return self.climatology.high_kw

    @property
    def mpc_settings(self) -> Mapping[str, float]:
        return {}

    def days(self, split: str) -> Days:
        """The split's days of generation."""
        return self.pools[split].days

    def sample(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> Episodes:
        """Training episodes: training sessions under the fitted model, or on training days."""
        return self.pools["train"].draw(count, rng, self.sampler, most_steps)

    def sample_by_length(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> list[Episodes]:
        """Training episodes, in batches of like length."""
        return self.pools["train"].draw_by_length(count, rng, self.sampler, most_steps)

    def episodes(
        self,
        split: str = "test",
        count: int = 2000,
        *,
        seed: int = 0,
        synthetic: bool = False,
        delayed: bool = False,
    ) -> Episodes:
        """Fixed episodes of a split, on its real days or on days from the fitted model.

        With `delayed`, policies read the generation of the step before.
        """
        check_choice("split", split, *SPLITS)
        check_number("episodes", count, least=1, most=MOST_EPISODES, whole=True)
        if synthetic and self.sampler is None:
            raise InputError("dg=resample has no model to draw synthetic days from.")
        rng = np.random.default_rng([seed, SPLITS.index(split), 1])  # never a training stream
        return self.pools[split].draw(
            count, rng, self.sampler if synthetic else None, None, delayed
        )

    def past_episodes(self) -> Episodes:
        """As many training episodes as there are sessions to train on."""
        return self.episodes("train", len(self.pools["train"].episode_jobs))

    def episode_set(self, split: str, selection: Selection) -> EpisodeSet:
        """So many episodes of a split, made a batch at a time."""
        check_number("episodes", selection.count, least=1, most=MOST_EPISODES, whole=True)
        firsts = range(0, selection.count, BATCH_EPISODES)
        makers = [partial(self._batch, split, selection, first) for first in firsts]
        return EpisodeSet(makers, per_year=self.sessions_per_year)

    def _batch(self, split: str, selection: Selection, first: int) -> Batch:
        episodes = self.episodes(
            split,
            min(BATCH_EPISODES, selection.count - first),
            seed=selection.seed + (first << 64),  # past any seed that a user can give
            synthetic=selection.synthetic,
            delayed=selection.delayed,
        )
        return Batch(self.site, episodes, self.price_scale, first)

    def tests(self, selection: Selection) -> dict[str, EpisodeSet]:
        """The field test and, where there is a model, the synthetic one."""
        tests = {"field": self.episode_set("test", selection)}
        if self.sampler is not None:
            tests["synthetic"] = self.episode_set("test", replace(selection, synthetic=True))
        return tests

    def without_batteries(self) -> "Scenario":
        """The same household, with cars and loads alone."""
        return replace(self, site=without_batteries(self.site))

    def identity_parts(self, selection: Selection) -> IdentityParts:
        """What two runs must share for their episodes to be paired."""
        return IdentityParts(
            pairing=[self.pools["test"].pairing],
            test=[selection.count, selection.seed],
            fitted_on=[self.days("train").seasons, self.sessions_per_year],
        )

    def saved_parts(self) -> dict[str, Any]:
        """What a saved policy needs of the scenario."""
        return {"seasons": self.days("train").seasons, "needs_load": self.has_load}

    def description(self) -> list[str]:
        """What a reader of the results should know, in sentences."""
        if not self.site.batteries:
            return []
        return [
            "Sessions run the battery only while a car is plugged in. For its worth over whole "
            "days, use operation=continuous, or experiment=backtest with your own files."
        ]

    def warnings(self) -> list[str]:
        """Where the prices break the assumptions under which the paper's thresholds are optimal."""
        episodes = self.episodes("train", CHECKED_EPISODES)
        during = np.arange(episodes.slot.shape[1]) < episodes.steps[:, None]
        return assumption_breaches(
            np.where(during, episodes.import_price, np.nan),
            np.where(during, episodes.export_price, np.nan),
            self.site.penalty.linear * self.charger.efficiency,
        )

    def chain(self, levels: int = 33) -> Chain:
        """The fitted model as the exact optimum needs it; the Markov fit if it offers none."""
        model = self.sampler if isinstance(self.sampler, HasChain) else self._markov
        return checked_chain(model.chain(levels), self._slots)

    def forecast(self) -> Forecast:
        """The model's mean forecast, as MPC needs it; the Markov fit's if it offers none."""
        model = self.sampler if isinstance(self.sampler, HasForecast) else self._markov
        return checked_forecast(model.forecast(), self._slots)

    @property
    def _slots(self) -> int:
        days = self.pools["train"].days
        return days.seasons * days.power_kw.shape[1]

    @cached_property
    def _markov(self) -> FittedMarkov:
        return Markov().fit(self.pools["train"].days)

    @cached_property
    def concave(self) -> bool:
        """Whether charging has no minimum, and exports never pay more than imports cost."""
        for pool in self.pools.values():
            import_price, export_price = pool.all_prices
            if (export_price > import_price).any():
                return False
        return self.charger.min_kw == 0

    @cached_property
    def climatology(self) -> Climatology:
        """The training days by slot. Spare solar is what the loads leave, up to what cars take."""
        site = self.site
        train = self.pools["train"]
        import_price, export_price = train.all_prices
        per_day = site.steps_per_day
        mean_price = np.full(per_day, (import_price.mean() + export_price.mean()) / 2)
        loads_kw = site.loads.at(np.arange(per_day)).demand_kw(mean_price).sum(-1)
        usable_kw = site.charging_limit_kw or (np.inf if site.many_jobs else self.charger.max_kw)
        spare_kw = train.days.by_slot(lambda kw: (kw - loads_kw).clip(0, usable_kw).mean(0))
        spare_kwh = spare_kw.reshape(-1, per_day).cumsum(1) * site.step_hours
        return Climatology(
            mean_kw=self._markov.mean_kw,
            spread_kw=self._markov.spread_kw,
            high_kw=self._markov.high_kw,
            spare_kwh=np.pad(spare_kwh, [(0, 0), (1, 0)]),
            price=float(max(abs(import_price).mean(), abs(export_price).mean())) or 1.0,
        )

    @cached_property
    def data_hash(self) -> str:
        digest = hashlib.sha256()
        for pool in self.pools.values():
            arrays = pool.days.dates, pool.days.power_kw, pool.episode_jobs.start, *pool.all_prices
            jobs = [getattr(pool.episode_jobs.jobs, name) for name in HASHED_JOB_FIELDS]
            for array in (*arrays, *jobs):
                digest.update((array.round(9) + 0 if array.dtype == float else array).tobytes())
        return digest.hexdigest()[:16]
