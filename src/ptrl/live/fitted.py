"""A policy at another site than the one that it was fitted for: it adapts, or it refuses."""

from dataclasses import dataclass, fields, replace
from typing import Any

from ptrl.control.caution import Cautious
from ptrl.control.network import NetworkPolicy
from ptrl.errors import InputError
from ptrl.model.site import Site
from ptrl.model.types import Action, Observation, Policy


class Fitted:
    """A policy and its site. Any other attribute is the policy's own."""

    def __init__(self, policy: Policy, site: Site) -> None:
        self.fitted_policy, self.fitted_site = policy, site
        self._latest = site, policy

    def act(self, observation: Observation) -> Action:
        return self.at(observation.site).act(observation)

    def at(self, site: Site) -> Policy:
        """The policy as it acts at this site. Refuses one that it would misread."""
        if site is not self._latest[0]:
            check_alike(own := self.fitted_site, site)
            policy = _moved(self.fitted_policy, own, site)
            self._latest = site, policy if site.seasons == own.seasons else _InSeasons(policy, own)
        return self._latest[1]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "fitted_policy":  # copy and pickle ask before it is set
            raise AttributeError(name)
        return getattr(self.fitted_policy, name)


def check_alike(own: Site, other: Site) -> None:
    def traits(site: Site) -> list[str]:
        return [
            f"steps of {site.step_minutes:g} minutes",
            f"operation={'continuous' if site.continuous else 'sessions'}",
            "a battery" if site.battery else "no battery",
            "a fleet" if site.many_jobs else "one car",
        ]

    for made_for, met in zip(traits(own), traits(other), strict=True):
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


def _moved(policy: Any, own: Site, site: Site) -> Policy:
    """What some of our own policies need of a site, beyond `check_alike`."""
    if isinstance(policy, Cautious):
        return replace(policy, policy=_moved(policy.policy, own, site))
    if isinstance(policy, NetworkPolicy) and policy.interface.control == "raw":
        if own.loads.count != site.loads.count:
            raise InputError(
                f"This policy sets the powers of {own.loads.count} flexible loads, and this "
                f"scenario has {site.loads.count}. Train a policy for it."
            )
    elif type(policy).__module__.startswith("ptrl.planning."):  # the solvers are slow to import
        if not site.continuous:  # an optimum's cached tables hold its last site's loads and penalty
            empty = {x.name: new() for x in fields(policy) if callable(new := x.default_factory)}
            return replace(policy, **empty)
        if _limits(site) != _limits(own):
            raise InputError(
                "This MPC was made for another battery or other limits. Use agent=mpc."
            )
    return policy


def _limits(site: Site) -> list[object]:
    """What a continuous MPC's programs are built from. A battery's end value follows the tariff."""
    battery = site.battery and replace(site.battery, initial_kwh=0, end_value=0)
    return [battery, site.grid, site.charging_limit_kw, site.loads.count]


@dataclass(frozen=True)
class _InSeasons:
    """Twelve seasons tell the four, and any tell the one."""

    policy: Policy
    own: Site

    def act(self, observation: Observation) -> Action:
        given, per_day = observation.site.seasons, observation.site.steps_per_day
        season, step = divmod(observation.slot, per_day)
        slot = season // (given // self.own.seasons) * per_day + step
        return self.policy.act(replace(observation, slot=slot))
