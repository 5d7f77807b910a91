"""A policy at another site than the one that it was fitted for: it adapts, warns or refuses."""

import logging
from dataclasses import dataclass, replace
from typing import Any

from ptrl.control.caution import Cautious
from ptrl.errors import InputError
from ptrl.live.kinds import kind_of
from ptrl.model.observation import Observation
from ptrl.model.policy import Action, Policy, is_stateless
from ptrl.model.site import Site

log = logging.getLogger(__name__)


class Fitted:
    """A policy and the site that it was made for. Any other attribute is the policy's own."""

    def __init__(self, policy: Policy, site: Site) -> None:
        self.fitted_policy = policy
        self.fitted_site = site
        self._latest_site = site
        self._latest_policy = policy
        self._has_warned = False

    @property
    def stateless(self) -> bool:
        return is_stateless(self.fitted_policy)

    def act(self, observation: Observation) -> Action:
        """The action of the policy as moved to the observation's site."""
        return self.at(observation.site).act(observation)

    def at(self, site: Site) -> Policy:
        """The policy as it acts at this site. It warns, once, of costs that it did not learn."""
        if site is not self._latest_site:
            self._latest_policy = self.moved_to(site)
            self._latest_site = site
            self._warn_of_demand_charge(site)
        return self._latest_policy

    def moved_to(self, site: Site) -> Policy:
        """As `at`, with no warning. Raises InputError for a site that the policy would misread."""
        own = self.fitted_site
        check_alike(own, site)
        policy = _moved(self.fitted_policy, own, site)
        return policy if site.seasons == own.seasons else _InSeasons(policy, own.seasons)

    def _warn_of_demand_charge(self, site: Site) -> None:
        if self._has_warned or site.demand_charge == self.fitted_site.demand_charge:
            return
        if kind_of(bare(self.fitted_policy)).learned:
            self._has_warned = True
            made, has = ("without", "one") if site.demand_charge else ("under", "none")
            log.warning(
                f"This policy was made {made} a demand charge, and this scenario has {has}. It "
                "keeps every limit, but may cost more. Make a policy for this tariff."
            )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "fitted_policy":  # copy and pickle ask before it is set
            raise AttributeError(name)
        return getattr(self.fitted_policy, name)


def unfitted(policy: Policy) -> Policy:
    """The policy within any `Fitted`."""
    while isinstance(policy, Fitted):
        policy = policy.fitted_policy
    return policy


def bare(policy: Policy) -> Policy:
    """The policy within any caution."""
    return policy.policy if isinstance(policy, Cautious) else policy


def check_alike(own: Site, other: Site) -> None:
    """Raise InputError if any policy that was made for one site would misread the other."""
    for made_for, met in zip(_traits(own), _traits(other), strict=True):
        if made_for != met:
            raise InputError(
                f"This policy was made for {made_for}, and this scenario has {met}. "
                "Change the scenario to match, or train a policy for it."
            )
    if other.seasons % own.seasons:
        raise InputError(
            f"This policy tells {own.seasons} seasons apart, and this scenario has "
            f"{other.seasons}. Give the scenario data.seasons={own.seasons}."
        )


def _traits(site: Site) -> list[str]:
    batteries = len(site.batteries)
    return [
        f"steps of {site.step_minutes:g} minutes",
        f"operation={'continuous' if site.continuous else 'sessions'}",
        {0: "no battery", 1: "a battery"}.get(batteries, f"{batteries} batteries"),
        "a fleet" if site.many_jobs else "one car",
        f"{len(site.heat_stores)} heat stores",
    ]


def _moved(policy: Policy, own: Site, site: Site) -> Policy:
    if isinstance(policy, Cautious):
        return replace(policy, policy=_moved(policy.policy, own, site))
    return kind_of(policy).moved(policy, own, site)


@dataclass(frozen=True)
class _InSeasons:
    """A policy of few seasons at a site of more: each of the site's lies within one of its own."""

    policy: Policy
    seasons: int

    @property
    def stateless(self) -> bool:
        return is_stateless(self.policy)

    def act(self, observation: Observation) -> Action:
        site = observation.site
        season, step = divmod(observation.slot, site.steps_per_day)
        own_season = season // (site.seasons // self.seasons)
        return self.policy.act(replace(observation, slot=own_season * site.steps_per_day + step))
