"""Many sites, each with its own data, tariff and equipment, of which few are in memory at once."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ptrl.data.split import SPLITS
from ptrl.errors import InputError, check_choice
from ptrl.model.episodes import Episodes
from ptrl.model.observation import Observation
from ptrl.model.policy import Action, Policy
from ptrl.model.site import Site
from ptrl.scenario.batch import Batch, EpisodeSet
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.protocol import IdentityParts, Selection, without_batteries
from ptrl.scenario.site_groups import drawn_group, grouped
from ptrl.tariffs.prices import Tariff

MOST_WARNED_SITES = 3


@dataclass(frozen=True)
class Entry:
    """What is known of a site without reading its data."""

    name: str
    split: str
    number: int  # among the sites of its split; it is the site's `episode` in a run's tables
    digest: str  # of its files, tariff, equipment and dates
    control_digest: str  # of its forecaster and its MPC's settings


@dataclass(frozen=True)
class Member:
    """A site that has been read and found good."""

    entry: Entry
    load: Callable[[], ContinuousScenario]  # its own backtest, whose test is all its days
    site: Site
    ports: int
    warnings: Sequence[str]  # of reading it

    def batch(self, own: EpisodeSet) -> Batch:
        """The one batch of its own backtest's set, under its name and number in the portfolio."""
        accounts = [replace(account, name=self.entry.name) for account in own.first.accounts]
        return replace(own.first, first_episode=self.entry.number, accounts=accounts, pooled=True)


@dataclass(frozen=True)
class BySite:
    """A policy that is made anew for each site, as MPC is."""

    at: Callable[[ContinuousScenario], Policy]

    def act(self, observation: Observation) -> Action:
        """Refused: an observation does not say which site's policy is meant."""
        raise InputError("This policy is made anew for each site. Score it with ptrl.evaluate.")


@dataclass(frozen=True, kw_only=True)
class SiteSet(EpisodeSet):
    """A split of a portfolio. It has a batch for each member, which the scorer shares out."""

    members: Sequence[Member]
    selection: Selection
    workers: int | None
    skips_bad_sites: bool


@dataclass(frozen=True)
class Portfolio:
    """`site`, `charger`, `tariff` and `timezone` are those of one site, `example`.

    Episodes from `sample` carry their own site's equipment, which a `Simulator` then uses.
    """

    entries: tuple[Entry, ...]  # every row of the table
    members: tuple[Member, ...]  # without the bad sites, and those of a split run's other parts
    bad: Mapping[str, str]  # by site: why it is left out
    ports: int = 1  # the most that any site has
    mpc_settings: Mapping[str, float] = field(default_factory=dict)  # where a row has none
    columns: Sequence[str] = ()  # the config keys that its rows set
    plug_ins: Sequence[Mapping[str, str]] = ()  # each `_target_` that a row's choices name
    workers: int | None = None  # None: one for each core
    skips_bad_sites: bool = False
    origin: object = field(default=None, repr=False, compare=False)

    resets = False
    climatology = None

    @cached_property
    def example(self) -> Member:
        """The first site to train on, or else the first of all. One with one port comes before."""
        return min(self.members, key=lambda x: (x.entry.split != "train", x.site.many_jobs))

    @cached_property
    def _example(self) -> ContinuousScenario:
        return self.example.load()

    @property
    def site(self) -> Site:
        return self.example.site

    @property
    def charger(self) -> Charger:
        return self._example.charger

    @property
    def tariff(self) -> Tariff:
        return self._example.tariff

    @property
    def timezone(self) -> str:
        return self._example.timezone

    @property
    def high_kw(self) -> np.ndarray:
        return self._example.high_kw

    def saved_parts(self) -> dict[str, Any]:
        """Those of the example."""
        return self._example.saved_parts()

    @property
    def splits(self) -> Collection[str]:
        return {entry.split for entry in self.entries if entry.name not in self.bad}

    def members_of(self, split: str) -> list[Member]:
        """In the table's order; or an error that says how to get some."""
        check_choice("split", split, *SPLITS)
        if split not in self.splits:
            raise InputError(
                f"data.sites: no site that can be run has the split {split}. Write it in the "
                "column `split` of some rows. A learner is never shown the test's sites."
            )
        return [member for member in self.members if member.entry.split == split]

    def for_learning(self) -> "Portfolio":
        """Without the test's sites, so that no learner can see them."""
        self.check_for_learning()
        return replace(
            self,
            entries=tuple(entry for entry in self.entries if entry.split != "test"),
            members=tuple(member for member in self.members if member.entry.split != "test"),
        )

    def check_for_learning(self) -> None:
        """Refuses a table that lacks a split to learn from, or whose sites no one policy serves."""
        if missing := [split for split in ("train", "validation") if split not in self.splits]:
            raise InputError(
                "data.sites: an agent that learns needs sites to train on, and others to choose "
                f"its checkpoint on, and no site has the split {' or '.join(missing)}. Add a "
                "column `split`, or choose an agent that fits nothing, such as agent=pretrained."
            )
        for member in self.members:
            for own, other in zip(_shape(self.site), _shape(member.site), strict=True):
                if own != other:
                    raise InputError(
                        f"data.sites: {self.example.entry.name} has {own} and {member.entry.name} "
                        f"has {other}, so no one policy can be trained for both. Run each kind of "
                        "site from a table of its own, or choose agent=pretrained or agent=mpc."
                    )

    def groups(self, split: str = "train") -> list[ContinuousScenario]:
        """A split's sites, in a scenario for each kind of equipment. All stay in memory."""
        if split not in self._groups:
            self._groups[split] = grouped([x.load() for x in self.members_of(split)], split)
        return self._groups[split]

    @cached_property
    def _groups(self) -> dict[str, list[ContinuousScenario]]:
        return {}

    @property
    def price_scale(self) -> float:
        return float(np.mean([group.price_scale for group in self.groups()]))

    def sample(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> Episodes:
        """Segments from one group of the training sites. Each call draws the group anew."""
        group = drawn_group(self.groups(), rng)
        return group.sample(count, rng, most_steps).at_site(group.site)

    def sample_by_length(
        self, count: int, rng: np.random.Generator, most_steps: int | None = None
    ) -> list[Episodes]:
        """One batch: its segments are equally long."""
        return [self.sample(count, rng, most_steps)]

    def episodes(self, split: str = "test", count: int | None = None, *, seed: int = 0) -> Episodes:
        """An episode for each site of a split, if one batch can hold them."""
        group, *others = self.groups(split)
        if others:
            raise InputError(
                f"The {split} sites differ, so no one batch holds them. scenario.groups({split!r}) "
                "gives a scenario for each kind of equipment, and scenario.sample draws from all."
            )
        return group.episodes(split).at_site(group.site)

    def episode_set(self, split: str, selection: Selection) -> SiteSet:
        """The split's sites, each over all its days or its first few."""
        if selection.synthetic:
            raise InputError("A portfolio has no model to draw synthetic days from.")
        members = self.members_of(split)
        return SiteSet(
            [partial(_batch, member, selection) for member in members],
            members=members,
            selection=selection,
            workers=self.workers,
            # Checkpoints are compared on the validation sites, so each must meet them all.
            skips_bad_sites=self.skips_bad_sites and split == "test",
        )

    def tests(self, selection: Selection) -> dict[str, EpisodeSet]:
        """The field test alone."""
        return {"field": self.episode_set("test", selection)}

    def without_batteries(self) -> "Portfolio":
        """The same sites, with cars and loads alone."""
        members = (
            replace(x, load=partial(_bare, x.load), site=without_batteries(x.site))
            for x in self.members
        )
        return replace(self, members=tuple(members))

    @cached_property
    def data_hash(self) -> str:
        rows = [[entry.name, entry.split, entry.digest] for entry in self.entries]
        return hashlib.sha256(json.dumps(rows).encode()).hexdigest()[:16]

    def identity_parts(self, selection: Selection) -> IdentityParts:
        """The data's hash holds each site's equipment and zone too."""
        controls = [entry.control_digest for entry in self.entries]
        fitted_on = [dict(self.mpc_settings), self.skips_bad_sites]
        return IdentityParts([], [controls], fitted_on, has_one_site=False)

    def description(self) -> list[str]:
        """How the table is split."""
        counts = Counter(entry.split for entry in self.entries if entry.name not in self.bad)
        uses = {"train": "to train on", "validation": "to validate on", "test": "to test on"}
        parts = [f"{counts[split]:,} {use}" for split, use in uses.items() if counts[split]]
        return [f"Sites: {', '.join(parts)}."]

    def warnings(self) -> list[str]:
        """Each bad site, and what reading the first few others warned of."""
        warned = [member for member in self.members if member.warnings]
        lines = [f"Going on without {name}: {cause}" for name, cause in self.bad.items()]
        lines += [f"{x.entry.name}: {' '.join(x.warnings)}" for x in warned[:MOST_WARNED_SITES]]
        if more := len(warned[MOST_WARNED_SITES:]):
            lines.append(f"Reading {more:,} more sites gave warnings. sites.csv has the test's.")
        return lines


def with_ports_of(made_for: Site, site: Site) -> Site:
    """The site as a policy is moved to it. Two cars at once do not make a home another kind."""
    return replace(site, many_jobs=made_for.many_jobs)


def _batch(member: Member, selection: Selection) -> Batch:
    return member.batch(member.load().episode_set("test", selection))


def _bare(load: Callable[[], ContinuousScenario]) -> ContinuousScenario:
    return load().without_batteries()


def _shape(site: Site) -> list[str]:
    """What fixes the meaning and the number of a network's inputs and outputs."""
    batteries = len(site.batteries)
    return [
        f"steps of {site.step_minutes:g} minutes",
        {0: "no battery", 1: "a battery"}.get(batteries, f"{batteries} batteries"),
        f"{site.loads.count} flexible loads",
        f"{len(site.heat_stores)} heat stores",
    ]
