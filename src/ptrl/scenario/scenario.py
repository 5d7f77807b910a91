"""A household with its data: everything that a run trains and tests on."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ptrl.data.split import SPLITS
from ptrl.errors import InputError, check_choice, check_number
from ptrl.model.generation import Chain, Climatology, Forecast
from ptrl.model.site import Site
from ptrl.model.types import Episodes
from ptrl.scenario.draw import Pool
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.generation import FittedMarkov, Markov, Sampler
from ptrl.scenario.generation_hooks import HasChain, HasForecast, checked_chain, checked_forecast
from ptrl.tariffs.prices import Tariff

MOST_EPISODES = 200_000


@dataclass(frozen=True)
class Scenario:
    site: Site
    charger: Charger
    pools: dict[str, Pool]
    sampler: Sampler | None  # None: no model, only real days
    sessions_per_year: float
    origin: object = field(default=None, repr=False, compare=False)  # the API's note of its config

    @property
    def tariff(self) -> Tariff:
        return self.pools["train"].tariff

    @property
    def timezone(self) -> str:
        return self.pools["train"].timezone

    def sample(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> Episodes:
        """Training episodes: training sessions under the fitted model, or on training days."""
        return self.pools["train"].draw(count, rng, self.sampler, most_steps)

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

    def chain(self, levels: int = 33) -> Chain:
        """The fitted model as the exact optimum needs it; the Markov fit if it offers none."""
        model = self.sampler if isinstance(self.sampler, HasChain) else self._markov
        return checked_chain(model.chain(levels), self._slots)

    def forecast(self) -> Forecast:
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
        site, train = self.site, self.pools["train"]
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
        """A digest of the cleaned data and its split, whatever the files were called."""
        digest = hashlib.sha256()
        for pool in self.pools.values():
            arrays = pool.days.dates, pool.days.power_kw, pool.episode_jobs.start, *pool.all_prices
            stays = list(vars(pool.episode_jobs.jobs).values())[:7]  # sessions never discharge
            for array in (*arrays, *stays):
                digest.update((array.round(9) + 0 if array.dtype == float else array).tobytes())
        return digest.hexdigest()[:16]
