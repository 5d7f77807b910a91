"""Each kind of policy as settings and arrays, and back. Stored files hold the kinds by name."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ptrl.control import rules
from ptrl.control.flat import FlatInterface, FlatPolicy
from ptrl.control.network import Interface, Network, NetworkPolicy
from ptrl.control.stores.policy import StoresPolicy
from ptrl.errors import InputError
from ptrl.live.fitted import Fitted
from ptrl.live.plugins import (
    HoldsActor,
    NoSavedFormError,
    describe_actor,
    describe_plugin,
    restore_plugin,
)
from ptrl.model.generation import Chain, Climatology, Forecast
from ptrl.model.site import Site
from ptrl.model.types import Policy

RULES: dict[str, type] = {
    "no_control": rules.NoControl,
    "on_arrival": rules.OnArrival,
    "procrastinate": rules.Procrastinate,
    "timer": rules.Timer,
    "earliest_deadline": rules.EarliestDeadline,
    "least_laxity": rules.LeastLaxity,
}

Arrays = dict[str, np.ndarray]
Described = tuple[dict[str, Any], Arrays]


def describe(policy: Policy) -> Described:
    """Raises NoSavedFormError. A subclass of one of ours is a plug-in."""
    if isinstance(policy, Fitted):
        return describe(policy.fitted_policy)
    if type(policy) is StoresPolicy:
        settings, arrays = _describe_network(policy.network)
        return settings | {"kind": "stores"}, arrays
    if type(policy) is NetworkPolicy:
        face, (settings, arrays) = policy.interface, _describe_network(policy.network)
        features = describe_plugin(face.features) if callable(face.features) else face.features
        settings |= {"kind": "network", "features": features, "control": face.control}
        tables = {name: table for name, table in vars(face.climatology).items() if name != "price"}
        return settings | {"price": face.climatology.price}, arrays | tables
    if type(policy) is FlatPolicy:
        interface, predict = asdict(policy.interface), describe_plugin(policy.predict)
        interface["outlook"] = interface.pop("climatology")
        return {"kind": "flat", "interface": interface, "predict": predict}, {}
    for kind, rule in RULES.items():
        if type(policy) is rule:
            return {"kind": kind, **vars(policy)}, {}
    if type(policy).__module__.startswith("ptrl."):
        return _describe_planner(policy)
    return {"kind": "plugin", **describe_plugin(policy)}, {}


def restore(settings: dict[str, Any], arrays: Arrays, site: Site) -> Policy:
    settings = dict(settings)
    kind = settings.pop("kind")
    if kind == "stores":
        return StoresPolicy(_restore_network(settings, arrays))
    if kind == "network":
        tables = {name: arrays[name] for name in ("mean_kw", "spread_kw", "high_kw", "spare_kwh")}
        features = settings["features"]
        features = features if isinstance(features, str) else restore_plugin(features)
        face = Interface(
            features, settings["control"], Climatology(price=settings["price"], **tables)
        )
        return NetworkPolicy(face, _restore_network(settings, arrays))
    if kind == "flat":
        parts = dict(settings["interface"])
        climatology = parts.pop("outlook")
        interface = FlatInterface(**parts, climatology=climatology and Climatology(**climatology))
        return FlatPolicy(interface, restore_plugin(settings["predict"]))
    if kind == "plugin":
        return restore_plugin(settings)
    if kind in RULES:
        return RULES[kind](**settings)
    return _restore_planner(kind, settings, arrays, site)


def _describe_network(network: Any) -> Described:
    if isinstance(network, HoldsActor):
        return {"network": describe_actor(network)}, {}
    if type(network) is not Network:
        return {"network": describe_plugin(network)}, {}
    arrays = {} if network.table is None else {"table": network.table.astype("f4")}
    for number, (weight, bias) in enumerate(network.layers):
        arrays |= {f"weight_{number}": weight.astype("f4"), f"bias_{number}": bias.astype("f4")}
    return {"layers": len(network.layers), "activation": network.activation}, arrays


def _restore_network(settings: dict[str, Any], arrays: Arrays) -> Any:
    if "network" in settings:
        return restore_plugin(settings["network"])
    layers = tuple((arrays[f"weight_{x}"], arrays[f"bias_{x}"]) for x in range(settings["layers"]))
    return Network(layers, arrays.get("table"), settings.get("activation", "relu"))


def _describe_planner(policy: Policy) -> Described:
    from ptrl.planning.continuous.mpc import ContinuousMpc
    from ptrl.planning.exact.grid.policy import GridPolicy
    from ptrl.planning.exact.marginal.bisection import PriceMpc
    from ptrl.planning.exact.marginal.policy import OptimalThresholds
    from ptrl.planning.mpc import EnvelopeMpc, ProgramMpc

    if isinstance(policy, ContinuousMpc):
        return {"kind": "continuous_mpc", **asdict(policy.settings)}, {}
    if isinstance(policy, OptimalThresholds):
        settings = {"kind": "optimal", "concave": True, "cells_per_step": policy.cells_per_step}
        return settings, vars(policy.chain)
    if isinstance(policy, GridPolicy):
        cells = {"cells_per_step": policy.cells_per_step, "battery_cells": policy.battery_cells}
        return {"kind": "grid_optimum", **cells}, vars(policy.chain)
    if isinstance(policy, ProgramMpc) and policy.arrivals is not None:
        raise NoSavedFormError("MPC that plans for a fleet's usual arrivals has no saved form")
    if isinstance(policy, PriceMpc | EnvelopeMpc | ProgramMpc):
        concave = isinstance(policy, PriceMpc)
        settings = {"kind": "mpc", "concave": concave, "window_steps": policy.window_steps}
        return settings, {f"forecast_{name}": x for name, x in vars(policy.forecast).items()}
    raise NoSavedFormError(f"{type(policy).__name__} has no saved form")


def _restore_planner(kind: str, settings: dict[str, Any], arrays: Arrays, site: Site) -> Policy:
    # The solvers are slow to import, so only the policies that use them do.
    if kind == "continuous_mpc":
        from ptrl.planning.continuous.mpc import ContinuousMpc
        from ptrl.planning.continuous.settings import MpcSettings

        return ContinuousMpc(site, MpcSettings(**settings))
    from ptrl.planning import planners
    from ptrl.planning.exact.grid.policy import GridPolicy

    if kind == "mpc":
        parts = (arrays[f"forecast_{name}"] for name in ("mean_kw", "gain", "low_kw", "high_kw"))
        return planners.mpc(site, Forecast(*parts), **settings)
    if kind not in ("optimal", "grid_optimum"):
        raise InputError(f"This policy is of the unknown kind {kind!r}. Upgrade ptrl.")
    chain = Chain(arrays["levels_kw"], arrays["transitions"])
    if kind == "grid_optimum":
        return GridPolicy(chain, **settings)
    return planners.optimal(site, chain, **settings)
