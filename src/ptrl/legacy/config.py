"""What only the configs of earlier releases need. They come and go as plain mappings."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

log = logging.getLogger(__name__)

Options = dict[str, Any]


def agent_as_it_ran(agent: Options, has_battery: bool) -> Options:
    """With a battery, version 0.1 ran the value critic even where its config said `marginal`."""
    if not (has_battery and _has_critic(agent, "marginal")):
        return agent
    log.warning(
        "This config says agent.critic=marginal with a battery, which version 0.1 ran as "
        "agent.critic=value. It runs as agent.critic=value, and is stored so."
    )
    return agent | {"critic": "value"}


def agent_as_it_was_spelled(agent: Options, has_battery: bool) -> Options:
    """The reverse of `agent_as_it_ran`, so that such a run's checkpoint is recognised."""
    return agent | {"critic": "marginal"} if has_battery and _has_critic(agent, "value") else agent


def case_of_references(operation: str, fleet: bool) -> str | None:
    """Version 0.2 trained a home's `test.policies` in this case, whatever its tariff."""
    return "home" if operation == "continuous" and not fleet else None


def _has_critic(agent: Options, critic: str) -> bool:
    return agent.get("_target_") == "ptrl.ActorCritic" and agent.get("critic") == critic


# OmegaConf hands a resolver the whole config under the name `_root_`.


def _by_household(one_car: Any, battery: Any, fleet: Any, *continuous: Any, _root_: Any) -> Any:
    """Two more values, if given, are for a home and for a fleet under continuous operation."""
    household = _root_.household
    if continuous and _root_.get("operation") == "continuous":
        return continuous[bool(household.fleet)]
    if household.fleet:
        return fleet
    return battery if household.battery.capacity_kwh else one_car


def _by_charger(any_power: Any, with_minimum: Any, *, _root_: Any) -> Any:
    return with_minimum if _root_.household.charger.min_kw else any_power


def _by_demand_charge(without: Any, with_one: Any, *, _root_: Any) -> Any:
    return with_one if _root_.tariff.get("demand_price") else without


def _by_operation(sessions: Any, continuous: Any, *, _root_: Any) -> Any:
    return continuous if _root_.get("operation") == "continuous" else sessions


# Users copied these from conf/ into their own files, as in ${by_household:256,256,96}.
RESOLVERS: Mapping[str, Callable[..., Any]] = {
    "by_household": _by_household,
    "by_charger": _by_charger,
    "by_demand_charge": _by_demand_charge,
    "by_operation": _by_operation,
}
