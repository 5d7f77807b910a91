"""What the rest of ptrl may ask of a scenario. Only a scenario knows how its sites are operated.

A new kind of scenario implements `AnyScenario`, and gets a builder in app/config/scenarios.py.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ptrl.model.episodes import Episodes
from ptrl.model.generation import Chain, Climatology, Forecast
from ptrl.model.site import Site
from ptrl.scenario.batch import EpisodeSet
from ptrl.scenario.days import Days
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.generation import Sampler
from ptrl.tariffs.prices import Tariff


@dataclass(frozen=True)
class Selection:
    """Which episodes of a split are scored. A scenario reads the fields that apply to it."""

    count: int = 2000  # of episodes that are drawn at random,
    seed: int = 0  # and the draw's seed
    days: int | None = None  # of a site that runs without a reset: only its first
    synthetic: bool = False  # on days from the fitted model
    delayed: bool = False  # policies read the generation of the step before


@dataclass(frozen=True)
class IdentityParts:
    """What a scenario adds to a run's digests, beside its data, its site and its time zone."""

    pairing: list[Any]  # how its episodes are put together
    test: list[Any]  # what else two runs must share to meet the same test
    fitted_on: list[Any]  # whatever else can change a policy
    has_one_site: bool = True  # if not, the data's hash holds each site and its zone


class AnyScenario(Protocol):
    """Sites with their data: everything that a run trains and tests on."""

    @property
    def site(self) -> Site: ...

    @property
    def charger(self) -> Charger: ...

    @property
    def tariff(self) -> Tariff: ...

    @property
    def timezone(self) -> str: ...

    @property
    def origin(self) -> object:
        """The Python API's note of the config that built it."""

    @property
    def resets(self) -> bool:
        """Whether an episode ends for good, and so is drawn at random. If not, it times out."""

    @property
    def ports(self) -> int:
        """The most jobs that an observation of any split has room for."""

    @property
    def price_scale(self) -> float:
        """The mean size of the training days' prices: the unit in which a network sees them."""

    @property
    def high_kw(self) -> np.ndarray:
        """By slot, the most net generation before the test: what `Caution.around` takes."""

    @property
    def climatology(self) -> Climatology | None:
        """Generation by time of day, for sites that have no forecast of their own."""

    @property
    def mpc_settings(self) -> Mapping[str, float]:
        """The fields of `MpcSettings` that were tuned for these sites."""

    def sample(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> Episodes:
        """Random training episodes."""

    def sample_by_length(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> list[Episodes]:
        """As `sample`, in batches of like length, so that one long episode pads few others."""

    def episodes(self, split: str = ..., count: int = ..., *, seed: int = ...) -> Episodes:
        """Fixed episodes of a split, as one batch."""

    @property
    def splits(self) -> Collection[str]:
        """Those of train, validation and test that have any days."""

    def episode_set(self, split: str, selection: Selection) -> EpisodeSet:
        """Fixed episodes of a split, with how they are billed, labelled and resampled."""

    def tests(self, selection: Selection) -> dict[str, EpisodeSet]:
        """By name, the tests that it offers. The first is `field`, on held-out real days."""

    def without_batteries(self) -> "AnyScenario":
        """The same sites and days, with no stationary battery."""

    @property
    def data_hash(self) -> str:
        """A digest of the cleaned data and its split, whatever the files were called."""

    def identity_parts(self, selection: Selection) -> IdentityParts:
        """For a test of this selection. Stored runs depend on their values and their order."""

    def saved_parts(self) -> dict[str, Any]:
        """What a policy's file keeps of the data: `seasons`, `needs_load` and any `past`."""

    def description(self) -> list[str]:
        """Sentences on what is simulated and what was assumed."""

    def warnings(self) -> list[str]:
        """Sentences on what may make a result misleading."""


@runtime_checkable
class Modelled(Protocol):
    """A scenario with a fitted model of its generation, on which the paper's planners plan."""

    @property
    def sampler(self) -> Sampler | None:
        """What draws synthetic days; None if only real days are replayed."""

    @property
    def concave(self) -> bool: ...

    def days(self, split: str) -> Days:
        """The real days of a split."""

    def past_episodes(self) -> Episodes:
        """As many training episodes as the data holds."""

    def chain(self, levels: int) -> Chain:
        """The model with so many levels of generation in each slot."""

    def forecast(self) -> Forecast:
        """The model's mean of later generation, given the present reading."""


def without_batteries(site: Site) -> Site:
    """The site with no stationary battery."""
    others = {name: x for name, x in site.devices.items() if name not in site.further_batteries}
    return replace(site, battery=None, devices=others)
