"""`household.battery` and `household.devices` to equipment. A new kind is an entry in KINDS."""

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from itertools import pairwise
from typing import Any

from ptrl.app.config.device_keys import (
    ApplianceConfig,
    CarConfig,
    CopFileConfig,
    HeatStoreConfig,
    JobsConfig,
)
from ptrl.app.config.presets import defaults
from ptrl.app.config.schema import BatteryConfig, FileConfig, HouseholdConfig, Options
from ptrl.errors import InputError, check_choice, check_number
from ptrl.model.devices import COP_RANGE, OUTDOOR_RANGE_C, Appliance, Car, Device, HeatStore, Outlet
from ptrl.model.stores import Battery
from ptrl.records import record_of
from ptrl.scenario.episode_jobs import Charger

# A device's name becomes the columns NAME_kw and NAME_kwh, beside those that a run has already.
TAKEN_NAMES = (
    *("charge", "load", "battery", "grid", "solar", "fixed_load", "generation", "curtailed"),
    *("remaining", "stored", "unmet", "unmet_heat"),
)
LEAST_SHORTFALL = 2  # by default, a missed kWh of heat costs at least so many of the dearest


@dataclass(frozen=True)
class SiteFacts:
    """What a device's open keys are set from."""

    middle_price: float  # midway between the mean import and export prices
    highest_price: float  # of imports
    penalty: float  # for the first unmet kWh
    mean_cop: Mapping[str, float] = field(default_factory=dict)  # by a heat store's name


def battery_of(key: str, battery: BatteryConfig, facts: SiteFacts) -> Battery | None:
    """None for no capacity. Unless stated, it starts half full and ends at the middle price."""
    if not (capacity_kwh := battery.capacity_kwh):
        return None
    if battery.min_kwh >= capacity_kwh:
        raise InputError(
            f"{key}.min_kwh ({battery.min_kwh}) must be below its capacity_kwh ({capacity_kwh})."
        )
    unset = {"initial_kwh": max(capacity_kwh / 2, battery.min_kwh), "end_value": facts.middle_price}
    values = unset | {name: value for name, value in asdict(battery).items() if value is not None}
    check_number(
        f"{key}.initial_kwh", values["initial_kwh"], least=battery.min_kwh, most=capacity_kwh
    )
    check_number(f"{key}.max_kw", battery.max_kw, above=0)
    return Battery(**{name: float(value) for name, value in values.items()})


def outlet_of(key: str, keys: JobsConfig, facts: SiteFacts | None = None) -> Outlet:
    """A car or an appliance. It needs no facts: its jobs pay the site's penalty."""
    has_file = _has_file(f"{key}.sessions", keys.sessions)
    if has_file == bool(keys.habit and keys.habit.is_given):
        has = "both" if has_file else "neither"
        raise InputError(
            f"{key} needs either sessions.path or a habit, and has {has}. A habit is "
            f"\"+{key}.habit={{arrival:'18:00',departure:'07:00',demand_kwh:10}}\"."
        )
    if isinstance(keys, ApplianceConfig):
        return Appliance(float(keys.max_kw), interruptible=keys.interruptible)
    assert isinstance(keys, CarConfig)
    check_number(f"{key}.min_kw", keys.min_kw, most=keys.max_kw)
    sizes: dict[str, Any] = {x.name: float(vars(keys)[x.name]) for x in fields(Charger)}
    return Car(**sizes)


def heat_store_of(key: str, keys: HeatStoreConfig, facts: SiteFacts) -> HeatStore:
    """Unless stated, it starts half full, and ends at what its heat costs at the middle price."""
    initial_kwh = keys.capacity_kwh / 2 if keys.initial_kwh is None else keys.initial_kwh
    check_number(f"{key}.initial_kwh", initial_kwh, most=keys.capacity_kwh)
    cop = (
        facts.mean_cop[key.rpartition(".")[2]] if isinstance(keys.cop, CopFileConfig) else keys.cop
    )
    end_value = facts.middle_price / cop if keys.end_value is None else keys.end_value
    dearest = max(facts.highest_price / cop, end_value)
    usual_price = max(facts.penalty, LEAST_SHORTFALL * max(dearest, facts.highest_price)) or 1.0
    shortfall_price = keys.shortfall_price or usual_price
    if shortfall_price <= dearest:
        raise InputError(
            f"{key}.shortfall_price is {shortfall_price:g}, and a kWh of heat may cost or be worth "
            f"{dearest:.3g}, so missing it would be a saving. Raise it."
        )
    return HeatStore(
        capacity_kwh=float(keys.capacity_kwh),
        initial_kwh=float(initial_kwh),
        max_kw=float(keys.max_kw),
        cop=float(cop),
        end_value=float(end_value),
        loss_per_hour=float(keys.loss_per_hour),
        shortfall_price=float(shortfall_price),
        cop_varies=isinstance(keys.cop, CopFileConfig),
        cop_curve=curve_of(f"{key}.cop", keys.cop) if isinstance(keys.cop, CopFileConfig) else (),
    )


def curve_of(key: str, cop: CopFileConfig) -> tuple[tuple[float, float], ...]:
    """The points of outdoor °C and COP, checked; none if the file holds COPs."""
    if cop.curve is None:
        return ()
    rises = all(colder < warmer for (colder, _), (warmer, _) in pairwise(cop.curve))
    if len(cop.curve) < 2 or not rises:
        raise InputError(
            f"{key}.curve needs two or more points of outdoor °C and COP, from cold to warm, such "
            "as [[-7,2.5],[7,4]]."
        )
    for outdoor_c, value in cop.curve:
        checks = ("a temperature", outdoor_c, OUTDOOR_RANGE_C), ("a COP", value, COP_RANGE)
        for what, number, (least, most) in checks:
            check_number(f"{key}.curve: {what}", number, least=least, most=most)
    return tuple((float(outdoor_c), float(value)) for outdoor_c, value in cop.curve)


def _has_file(key: str, file: FileConfig | None) -> bool:
    """Refuses a file's options without its path, which would go unnoticed."""
    if file is None or file.path is not None:
        return file is not None
    if options := [x.name for x in fields(FileConfig) if vars(file)[x.name] is not None]:
        raise InputError(f"{key}.{options[0]} describes a file. Set {key}.path too.")
    return False


@dataclass(frozen=True)
class Kind:
    """How the keys of one kind of device are checked, completed and built."""

    keys: type  # a dataclass
    required: tuple[str, ...]
    build: Callable[[str, Any, SiteFacts], Device | None]  # called as `battery_of` is
    like: str | None = None  # the section of `household` whose defaults it has, if not its keys'


KINDS: Mapping[str, Kind] = {
    "battery": Kind(BatteryConfig, ("capacity_kwh",), battery_of, like="battery"),
    "car": Kind(CarConfig, (), outlet_of, like="charger"),
    "appliance": Kind(ApplianceConfig, ("max_kw",), outlet_of),
    "heat_store": Kind(HeatStoreConfig, ("capacity_kwh", "max_kw"), heat_store_of),
}


def completed(devices: Mapping[str, Options | None] | None) -> dict[str, Options | None]:
    """Each device with every key of its kind, checked. One that is null is left out."""
    return {
        str(name): {"kind": given["kind"], **asdict(keys)}
        for name, given in (devices or {}).items()
        if given is not None and (keys := _keys_of(str(name), given))
    }


def device_keys(household: HouseholdConfig) -> dict[str, Any]:
    """Each device's keys, as its kind's dataclass. Any file of a heat store has its path."""
    devices = {name: _keys_of(name, x) for name, x in (household.devices or {}).items() if x}
    for name, keys in devices.items():
        if isinstance(keys, HeatStoreConfig):
            key = f"household.devices.{name}"
            if not _has_file(f"{key}.demand", keys.demand) and keys.demand.by_hour_kw is None:
                raise InputError(f"{key}.demand.path is missing: a file of the heat drawn, in kW.")
            if isinstance(keys.cop, CopFileConfig) and not _has_file(f"{key}.cop", keys.cop):
                raise InputError(f"{key}.cop.path is missing. Give a file, or a number as cop.")
    return devices


def devices_of(household: HouseholdConfig, facts: SiteFacts) -> dict[str, Device]:
    """What `Site.devices` holds."""
    devices = {}
    for name, keys in device_keys(household).items():
        kind = next(kind for kind in KINDS.values() if kind.keys is type(keys))
        if (device := kind.build(f"household.devices.{name}", keys, facts)) is not None:
            devices[name] = device
    return devices


def check_limits(household: HouseholdConfig, devices: Mapping[str, Device]) -> None:
    """Refuses a device whose least power is more than a limit ever allows."""
    limits_kw = {
        "household.charging_limit_kw": household.charging_limit_kw,
        "household.grid.import_limit_kw": household.grid.import_limit_kw,
    }
    for name, device in devices.items():
        if isinstance(device, Outlet):
            part = "min_kw" if device.interruptible else "max_kw"
            for limit, limit_kw in limits_kw.items():
                if limit_kw is not None and vars(device)[part] > limit_kw:
                    raise InputError(
                        f"household.devices.{name}.{part} ({vars(device)[part]:g}) is above "
                        f"{limit} ({limit_kw:g}), so it could not run from the grid."
                    )


def _keys_of(name: str, given: Options) -> Any:
    key = f"household.devices.{name}"
    if not re.fullmatch(r"\w+", name, re.ASCII) or name in TAKEN_NAMES:
        raise InputError(
            f"{key} needs another name, since it becomes the columns {name}_kw and {name}_kwh. Use "
            f"letters, digits and underscores, and none of {', '.join(TAKEN_NAMES)}."
        )
    if "kind" not in given:
        raise InputError(f"{key}.kind is missing. Add +{key}.kind={'|'.join(KINDS)}.")
    check_choice(f"{key}.kind", given["kind"], *KINDS)
    kind = KINDS[given["kind"]]
    own = {part: value for part, value in given.items() if part != "kind"}
    if isinstance(own.get("habit"), dict):
        own["habit"] = defaults()["data"]["habit"] | own["habit"]
    inherited = defaults()["household"][kind.like] if kind.like else {}
    keys: Any = record_of(kind.keys, inherited | own, key)
    for part in kind.required:
        if part not in own:
            raise InputError(f"{key}.{part} is missing. Add +{key}.{part}=NUMBER.")
    return keys
