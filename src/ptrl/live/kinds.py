"""Each kind of policy: how it is saved and restored, and what it needs of another site.

A new built-in policy is one entry of `KINDS`. Files hold a kind by its name, so names never change.
Planners are named by their import paths and imported only when restored, since solvers load slowly.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from ptrl.control import rules
from ptrl.control.battery_timer import BatteryTimer
from ptrl.control.flat import FlatInterface, FlatPolicy
from ptrl.control.network import Interface, Network, NetworkPolicy
from ptrl.control.stores.policy import StoresPolicy
from ptrl.control.thresholds.policy import LearnedThresholds, ThresholdsPolicy
from ptrl.errors import InputError
from ptrl.live.plugins import (
    HoldsActor,
    NoSavedFormError,
    describe_actor,
    describe_plugin,
    import_path,
    restore_plugin,
)
from ptrl.model.generation import Chain, Climatology, Forecast
from ptrl.model.policy import Policy
from ptrl.model.site import Site
from ptrl.model.weather import TrendLevels

Settings = dict[str, Any]  # JSON values and arrays

RULES: dict[str, type] = {
    "no_control": rules.NoControl,
    "on_arrival": rules.OnArrival,
    "procrastinate": rules.Procrastinate,
    "timer": rules.Timer,
    "battery_timer": BatteryTimer,
    "earliest_deadline": rules.EarliestDeadline,
    "least_laxity": rules.LeastLaxity,
}


def _unchanged(policy: Any, own: Site, site: Site) -> Policy:
    return policy


@dataclass(frozen=True)
class Kind:
    """What ptrl knows of one kind of policy, beyond `act`."""

    name: str
    classes: tuple[str, ...]  # by import path; a subclass of one is a plug-in
    describe: Callable[[Any], Settings]
    restore: Callable[[Settings, Site], Policy]
    # The policy of its own site as it acts at another like it. It may raise InputError.
    moved: Callable[[Any, Site, Site], Policy] = _unchanged
    suits_any_site: bool = False  # it has no tables or weights, and reads only its observation
    learned: bool = False  # so it knows only the costs that it was trained under
    bids: bool = False  # its actions are `BidAction`s
    remembers: bool = False  # its actions may carry memory
    reads_scenarios: Callable[[Any], bool] = lambda policy: False  # so its site keeps more past


def kind_of(policy: Policy) -> Kind:
    """The entry of a policy's class, or else that of plug-ins."""
    path = import_path(type(policy))
    return next((kind for kind in KINDS if path in kind.classes), PLUGIN)


def kind_named(name: str) -> Kind:
    """The entry under a name in a policy's file."""
    for kind in KINDS:
        if kind.name == name:
            return kind
    raise InputError(f"This policy is of the unknown kind {name!r}. Upgrade ptrl.")


def describe(policy: Policy) -> Settings:
    """All that `restore` needs, but the site. Raises NoSavedFormError."""
    kind = kind_of(policy)
    return {"kind": kind.name, **kind.describe(policy)}


def restore(settings: Settings, site: Site) -> Policy:
    """The inverse of `describe`."""
    settings = dict(settings)
    return kind_named(settings.pop("kind")).restore(settings, site)


def _rule(name: str, rule: type) -> Kind:
    return Kind(
        name,
        (import_path(rule),),
        vars,
        lambda settings, _: rule(**settings),
        suits_any_site=True,
        reads_scenarios=lambda policy: rule is BatteryTimer,  # or the past days that lend them
    )


def _describe_weights(network: Any) -> Settings:
    """A perceptron's weights, in the single precision of their training; or a user's network."""
    if isinstance(network, HoldsActor):
        return {"plugin": describe_actor(network)}
    if type(network) is not Network:
        return {"plugin": describe_plugin(network)}
    return {
        "layers": [[weight.astype("f4"), bias.astype("f4")] for weight, bias in network.layers],
        "table": None if network.table is None else network.table.astype("f4"),
        "activation": network.activation,
    }


def _restore_weights(settings: Settings) -> Any:
    if "plugin" in settings:
        return restore_plugin(settings["plugin"])
    layers = tuple(
        (weight.astype(float), bias.astype(float)) for weight, bias in settings["layers"]
    )
    table = None if settings["table"] is None else settings["table"].astype(float)
    return Network(layers, table, settings["activation"])


def _describe_stores(policy: StoresPolicy) -> Settings:
    heat = {"steers_heat": True} if policy.steers_heat else {}
    return {"network": _describe_weights(policy.network)} | heat


def _restore_stores(settings: Settings, site: Site) -> Policy:
    return StoresPolicy(_restore_weights(settings["network"]), settings.get("steers_heat", False))


def _describe_network(policy: NetworkPolicy) -> Settings:
    features = policy.interface.features
    return {
        "features": describe_plugin(features) if callable(features) else features,
        "control": policy.interface.control,
        "climatology": asdict(policy.interface.climatology),
        "network": _describe_weights(policy.network),
    }


def _restore_network(settings: Settings, site: Site) -> Policy:
    features = settings["features"]
    interface = Interface(
        features if isinstance(features, str) else restore_plugin(features),
        settings["control"],
        Climatology(**settings["climatology"]),
    )
    return NetworkPolicy(interface, _restore_weights(settings["network"]))


def _with_its_loads(policy: NetworkPolicy, own: Site, site: Site) -> Policy:
    """The control `raw` has an output for each flexible load."""
    if policy.interface.control == "raw" and own.loads.count != site.loads.count:
        raise InputError(
            f"This policy sets the powers of {own.loads.count} flexible loads, and this "
            f"scenario has {site.loads.count}. Train a policy for it."
        )
    return policy


def _describe_flat(policy: FlatPolicy) -> Settings:
    return {"interface": asdict(policy.interface), "predict": describe_plugin(policy.predict)}


def _restore_flat(settings: Settings, site: Site) -> Policy:
    parts = dict(settings["interface"])
    parts["climatology"] = parts["climatology"] and Climatology(**parts["climatology"])
    return FlatPolicy(FlatInterface(**parts), restore_plugin(settings["predict"]))


def _describe_optimum(policy: Any) -> Settings:
    return {"chain": vars(policy.chain), "cells_per_step": policy.cells_per_step}


def _restore_optimal(settings: Settings, site: Site) -> Policy:
    from ptrl.planning import planners

    return planners.optimal(site, Chain(**settings.pop("chain")), **settings)


def _restore_grid_optimum(settings: Settings, site: Site) -> Policy:
    from ptrl.planning.exact.grid.policy import GridPolicy

    return GridPolicy(Chain(**settings.pop("chain")), **settings)


def _describe_battery_optimum(policy: Any) -> Settings:
    return vars(policy) | {"solar": vars(policy.solar), "load": vars(policy.load)}


def _restore_battery_optimum(settings: Settings, site: Site) -> Policy:
    from ptrl.planning.exact.battery import OptimalBattery

    solar, load = (TrendLevels(**settings.pop(name)) for name in ("solar", "load"))
    return OptimalBattery(solar, load, **settings)


def _with_its_battery(policy: Policy, own: Site, site: Site) -> Policy:
    """A battery's optimum has thresholds in kWh."""
    if _equipment(site) != _equipment(own):
        raise InputError("This optimum was made for other equipment. Use agent=optimal here.")
    return policy


def _without_cached_tables(policy: Any, own: Site, site: Site) -> Policy:
    """An optimum's cached tables hold the loads and the penalty of the last site that it met."""
    empty = {x.name: new() for x in fields(policy) if callable(new := x.default_factory)}
    return replace(policy, **empty)


def _describe_mpc(policy: Any) -> Settings:
    from ptrl.planning.exact.marginal.bisection import PriceMpc
    from ptrl.planning.mpc import ProgramMpc

    if isinstance(policy, ProgramMpc) and policy.arrivals is not None:
        raise NoSavedFormError("MPC that plans for a fleet's mean arrivals has no saved form")
    return {
        "forecast": vars(policy.forecast),
        "concave": isinstance(policy, PriceMpc),
        "window_steps": policy.window_steps,
    }


def _restore_mpc(settings: Settings, site: Site) -> Policy:
    from ptrl.planning import planners

    return planners.mpc(site, Forecast(**settings.pop("forecast")), **settings)


def _restore_continuous_mpc(settings: Settings, site: Site) -> Policy:
    from ptrl.planning.continuous.mpc import ContinuousMpc
    from ptrl.planning.continuous.settings import MpcSettings

    return ContinuousMpc(site, MpcSettings(**settings))


def _equipment(site: Site) -> list[object]:
    # A battery's end value follows the tariff, and no planner reads it or the first level.
    batteries = [replace(one, initial_kwh=0, end_value=0) for one in site.batteries]
    return [
        batteries,
        [(one.loss_per_hour, one.cop_varies) for one in site.heat_stores.values()],
        site.inverter_kw,
        site.battery is None,
        site.grid,
        site.charging_limit_kw,
        site.loads.count,
    ]


def _with_its_equipment(policy: Policy, own: Site, site: Site) -> Policy:
    """A continuous MPC builds its programs from its own site."""
    if _equipment(site) != _equipment(own):
        raise InputError("This MPC was made for another battery or other limits. Use agent=mpc.")
    return policy


PLUGIN = Kind(
    "plugin",
    (),
    describe_plugin,
    lambda settings, _: restore_plugin(settings),
    learned=True,  # for all that ptrl can tell
    remembers=True,
    reads_scenarios=lambda policy: True,
)
KINDS = (
    *(_rule(name, rule) for name, rule in RULES.items()),
    Kind(
        "thresholds",
        (import_path(ThresholdsPolicy),),
        vars,
        lambda settings, _: ThresholdsPolicy(),
        suits_any_site=True,
        bids=True,
        reads_scenarios=lambda policy: True,
    ),
    Kind(
        "learned_thresholds",
        (import_path(LearnedThresholds),),
        lambda policy: {"network": _describe_weights(policy.network)},
        lambda settings, _: LearnedThresholds(_restore_weights(settings["network"])),
        learned=True,
        bids=True,
        reads_scenarios=lambda policy: True,
    ),
    Kind(
        "stores",
        (import_path(StoresPolicy),),
        _describe_stores,
        _restore_stores,
        learned=True,
    ),
    Kind(
        "network",
        (import_path(NetworkPolicy),),
        _describe_network,
        _restore_network,
        _with_its_loads,
        learned=True,
    ),
    Kind("flat", (import_path(FlatPolicy),), _describe_flat, _restore_flat, learned=True),
    Kind(
        "optimal",
        ("ptrl.planning.exact.marginal.policy:OptimalThresholds",),
        lambda policy: _describe_optimum(policy) | {"concave": True},
        _restore_optimal,
        _without_cached_tables,
    ),
    Kind(
        "grid_optimum",
        ("ptrl.planning.exact.grid.policy:GridPolicy",),
        lambda policy: _describe_optimum(policy) | {"battery_cells": policy.battery_cells},
        _restore_grid_optimum,
        _without_cached_tables,
    ),
    Kind(
        "battery_optimum",
        ("ptrl.planning.exact.battery:OptimalBattery",),
        _describe_battery_optimum,
        _restore_battery_optimum,
        _with_its_battery,
        remembers=True,
    ),
    Kind(
        "mpc",
        (
            "ptrl.planning.exact.marginal.bisection:PriceMpc",
            "ptrl.planning.mpc:EnvelopeMpc",
            "ptrl.planning.mpc:ProgramMpc",
        ),
        _describe_mpc,
        _restore_mpc,
    ),
    Kind(
        "continuous_mpc",
        ("ptrl.planning.continuous.mpc:ContinuousMpc",),
        lambda policy: asdict(policy.settings),
        _restore_continuous_mpc,
        _with_its_equipment,
        reads_scenarios=lambda policy: policy.settings.forecast_error is None,
    ),
    PLUGIN,
)
