"""Policy files of formats 1 and 2, brought to format 3.

Those kept a built-in policy's arrays under fixed names in arrays.npz, where format 3 has each in
its place in the document. They did not say whether the policy was made under a demand charge.
"""

from typing import Any

import numpy as np

from ptrl.tariffs.prices import tariff_from_json
from ptrl.tariffs.terms import terms_of

Settings = dict[str, Any]
Arrays = dict[str, np.ndarray]


def to_format_3(document: Settings, arrays: Arrays) -> Settings:
    """`arrays` are those that the document does not name."""
    arrays = {name: array.astype(float) for name, array in arrays.items()}
    return document | {
        "format": 3,
        "policy": _policy(dict(document["policy"]), arrays),
        "demand_charge": _has_demand_charge(document),
        "high_kw": arrays["high_kw"],
        # Format 1 has a mean only where the policy itself needs one.
        "mean_kw": arrays.get("mean_kw", arrays.get("forecast_mean_kw")),
        "estimate": document.get("estimate"),
    }


def _has_demand_charge(document: Settings) -> bool:
    """Sessions have none. Nor, as far as a file tells, has a plug-in's tariff, which it lacks."""
    if not (document["site"].get("continuous") and document["tariff"]):
        return False
    return bool(terms_of(tariff_from_json(document["tariff"])).demand_charges)


def _policy(settings: Settings, arrays: Arrays) -> Settings:
    kind = settings["kind"]
    if kind in ("network", "stores"):
        settings["network"] = _network(settings, arrays)
    if kind == "network":
        tables = {name: arrays[name] for name in ("mean_kw", "spread_kw", "high_kw", "spare_kwh")}
        settings["climatology"] = tables | {"price": settings.pop("price")}
    elif kind == "flat":
        interface = dict(settings["interface"])
        interface["climatology"] = interface.pop("outlook")
        settings["interface"] = interface
    elif kind == "mpc":
        names = "mean_kw", "gain", "low_kw", "high_kw"
        settings["forecast"] = {name: arrays[f"forecast_{name}"] for name in names}
    elif kind in ("optimal", "grid_optimum"):
        settings["chain"] = {name: arrays[name] for name in ("levels_kw", "transitions")}
    return settings


def _network(settings: Settings, arrays: Arrays) -> Settings:
    """Takes the network's own keys out of `settings`."""
    if "network" in settings:
        return {"plugin": settings.pop("network")}
    numbers = range(settings.pop("layers"))
    return {
        "layers": [[arrays[f"weight_{x}"], arrays[f"bias_{x}"]] for x in numbers],
        "table": arrays.get("table"),
        "activation": settings.pop("activation", "relu"),  # format 1 knew no other
    }
