"""Configs that follow from a run's own: the scenario that it trains on, and its other agents."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ptrl.app.config.compose import CONF, compose
from ptrl.app.config.schema import Config
from ptrl.errors import InputError
from ptrl.records import record_of, refuse_unknown
from ptrl.scenario.episode_jobs import Charger

SCENARIO_SECTIONS = ("household", "tariff", "dg", "data")


def training_config(config: Config) -> Config:
    """The run's config with the changes of `train.scenario`, which name a choice or set keys."""
    changes, values = dict(config.train.scenario), asdict(config)
    refuse_unknown(changes, ["experiment", *SCENARIO_SECTIONS], "")
    common = [f"operation={config.operation}"]
    if experiment := changes.pop("experiment", None):
        whole = asdict(compose([f"experiment={experiment}"], config.config_dirs))
        values |= {name: whole[name] for name in (*SCENARIO_SECTIONS, "operation")}
        values["test"] |= {name: whole["test"][name] for name in ("start", "end")}
    if experiment := experiment or config.presets.get("experiment"):
        common = [f"experiment={experiment}", f"operation={values['operation']}"]
    for name, change in changes.items():
        if isinstance(change, str) and name != "data":
            chosen = compose([*common, f"{name}={change}"], config.config_dirs)
            values[name] = asdict(chosen)[name]
        else:
            values[name] = _merged(values[name], change)
    values["train"]["scenario"], values["test"]["policies"] = {}, []
    changed = record_of(Config, values)
    if _kind(changed) != _kind(config):
        raise InputError(
            f"it has {_kind(changed)}, and the test {_kind(config)}. No policy serves both."
        )
    return changed


def _kind(config: Config) -> str:
    household = config.household
    cars = "a fleet" if household.fleet else "one car"
    battery = "a battery" if household.battery.capacity_kwh else "no battery"
    return f"{cars} and {battery} under operation={config.operation}"


def _merged(values: Any, change: Any) -> Any:
    """A part with a `_target_` of its own replaces the other whole."""
    if not isinstance(values, dict) or not isinstance(change, dict) or "_target_" in change:
        return change
    return values | {key: _merged(values.get(key), part) for key, part in change.items()}


def agent_names(config: Config) -> set[str]:
    """The choices of the group `agent`, a user's own among them."""
    folders = (Path(folder, "agent") for folder in (str(CONF), *config.config_dirs))
    return {path.stem for folder in folders for path in folder.glob("*.yaml")}


def with_agent(config: Config, name: str) -> Config:
    """The run's scenario for another agent, with that one's own hparams and budget, and seed 0."""
    household = config.household
    capacity_kwh = household.battery.capacity_kwh
    kind = kind_overrides(config.operation, household.fleet, capacity_kwh, household.charger)
    try:
        own = compose([*kind, f"agent={name}"], config.config_dirs)
    except InputError as error:
        raise InputError(f"test.policies: {name}: {error}") from None
    return replace(config, agent=own.agent, hparams=own.hparams, train=own.train, seed=0)


def kind_overrides(operation: str, fleet: bool, battery_kwh: float, charger: Charger) -> list[str]:
    """All that an agent's defaults depend on."""
    return [
        f"operation={operation}",
        f"household.fleet={fleet}",
        f"household.battery.capacity_kwh={battery_kwh}",
        f"household.charger.max_kw={charger.max_kw}",
        f"household.charger.min_kw={charger.min_kw}",
    ]
