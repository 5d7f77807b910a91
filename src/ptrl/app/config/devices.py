"""`household.battery` and `household.devices` to equipment. A new kind is an entry in KINDS."""

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ptrl.app.config.presets import defaults
from ptrl.app.config.schema import BatteryConfig, HouseholdConfig, Options
from ptrl.errors import InputError, check_choice, check_number
from ptrl.model.stores import Battery
from ptrl.records import record_of

# A device's name becomes the columns NAME_kw and NAME_kwh, beside those that a run has already.
TAKEN_NAMES = (
    *("charge", "load", "battery", "grid", "solar", "fixed_load", "generation", "curtailed"),
    *("remaining", "stored", "unmet"),
)


def battery_of(key: str, battery: BatteryConfig, middle_price: float) -> Battery | None:
    """None for no capacity. Unless stated, it starts half full and ends at `middle_price` a kWh."""
    if not (capacity_kwh := battery.capacity_kwh):
        return None
    if battery.min_kwh >= capacity_kwh:
        raise InputError(
            f"{key}.min_kwh ({battery.min_kwh}) must be below its capacity_kwh ({capacity_kwh})."
        )
    unset = {"initial_kwh": max(capacity_kwh / 2, battery.min_kwh), "end_value": middle_price}
    values = unset | {name: value for name, value in asdict(battery).items() if value is not None}
    check_number(
        f"{key}.initial_kwh", values["initial_kwh"], least=battery.min_kwh, most=capacity_kwh
    )
    check_number(f"{key}.max_kw", battery.max_kw, above=0)
    return Battery(**{name: float(value) for name, value in values.items()})


@dataclass(frozen=True)
class Kind:
    """How the keys of one kind of device are checked, completed and built."""

    keys: type  # a dataclass of schema.py
    required: tuple[str, ...]
    build: Callable[[str, Any, float], Battery | None]  # called as `battery_of` is
    like: str | None = None  # the section of `household` whose defaults it has, if not its keys'


KINDS: Mapping[str, Kind] = {
    "battery": Kind(BatteryConfig, ("capacity_kwh",), battery_of, like="battery"),
}


def completed(devices: Mapping[str, Options | None] | None) -> dict[str, Options | None]:
    """Each device with every key of its kind, checked. One that is null is left out."""
    return {
        str(name): {"kind": given["kind"], **asdict(keys)}
        for name, given in (devices or {}).items()
        if given is not None and (keys := _keys_of(str(name), given))
    }


def devices_of(household: HouseholdConfig, middle_price: float) -> dict[str, Battery]:
    """What `Site.devices` holds."""
    devices = {}
    for name, given in (household.devices or {}).items():
        if given is not None:
            keys = _keys_of(name, given)
            device = KINDS[given["kind"]].build(f"household.devices.{name}", keys, middle_price)
            if device is not None:
                devices[name] = device
    return devices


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
    inherited = defaults()["household"][kind.like] if kind.like else {}
    keys: Any = record_of(kind.keys, inherited | own, key)
    for part in kind.required:
        if part not in own:
            raise InputError(f"{key}.{part} is missing. Add +{key}.{part}=NUMBER.")
    return keys
