"""A user's own policy, or part of one, as JSON and arrays under the import path of its class."""

import importlib
import json
from dataclasses import fields, is_dataclass
from functools import partial, reduce
from types import FunctionType
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ptrl.errors import InputError


class NoSavedFormError(Exception):
    """Says why a policy cannot be saved."""


@runtime_checkable
class Saves(Protocol):
    """Values are JSON's own or NumPy arrays, in any lists and dicts."""

    def saved(self) -> dict[str, Any]:
        """All that `restored` needs."""

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Any:
        """The policy that saved these values."""


@runtime_checkable
class HoldsActor(Protocol):
    """A `FrozenActor`, whose module is slow to import."""

    actor: Any

    def recipe(self) -> dict[str, Any] | None:
        """How to build the actor again, and its weights."""


def describe_actor(frozen: HoldsActor) -> dict[str, Any]:
    """A user's torch actor, as its class and what it takes to build it again."""
    kind = type(frozen.actor)
    if (recipe := frozen.recipe()) is None:
        raise NoSavedFormError(
            f"{kind.__name__} cannot be made again from the task's sizes, the hparams, its "
            "keywords and its state_dict. Let its method frozen give an object with the methods "
            "saved and restored"
        )
    return {"actor": _importable_path(kind), "values": _plain(kind, recipe)}


def describe_plugin(part: Any) -> dict[str, Any]:
    """An object that `Saves`, a dataclass of plain values, or a function with any keywords."""
    if isinstance(part, partial) and not part.args:
        return {"function": _importable_path(part.func), "values": _plain(part.func, part.keywords)}
    if isinstance(part, FunctionType):
        return {"function": _importable_path(part), "values": {}}
    if isinstance(part, Saves):
        return {"class": _importable_path(type(part)), "values": _plain(type(part), part.saved())}
    if is_dataclass(part) and list(vars(part)) == [x.name for x in fields(part) if x.init]:
        return {"class": _importable_path(type(part)), "values": _plain(type(part), vars(part))}
    raise NoSavedFormError(f"{type(part).__name__} needs the methods saved and restored")


def restore_plugin(described: dict[str, Any]) -> Any:
    """The inverse of `describe_plugin` and `describe_actor`. It imports the code that is named."""
    values = described["values"]
    if "function" in described:
        return partial(_imported(described["function"]), **values)
    if "actor" in described:
        from ptrl.learning.actor import FrozenActor

        return FrozenActor.from_recipe(_imported(described["actor"]), values)
    kind = _imported(described["class"])
    if issubclass(kind, Saves):
        return kind.restored(values)
    if not (isinstance(kind, type) and is_dataclass(kind)):
        raise InputError(f"{described['class']} has no method restored, and is no dataclass.")
    return kind(**values)


def import_path(named: Any) -> str:
    """Of a class or a function, as in `package.module:Name`."""
    return f"{named.__module__}:{named.__qualname__}"


def _importable_path(named: Any) -> str:
    if named.__module__ == "__main__" or "<" in named.__qualname__:
        raise NoSavedFormError(f"{named.__qualname__} must be at the top of an importable module")
    return import_path(named)


def _imported(path: str) -> Any:
    module, name = path.split(":")
    try:
        return reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"This policy needs the plug-in {module}.{name}: {error}. Install it, or put its "
            "folder on PYTHONPATH."
        ) from None


def _plain(owner: Any, values: dict[str, Any]) -> dict[str, Any]:
    """The values, if they are all JSON's own or arrays of numbers."""

    def numbers_only(value: Any) -> None:
        if not isinstance(value, np.ndarray | np.generic) or value.dtype.kind not in "biuf":
            raise NoSavedFormError(
                f"{owner.__qualname__} holds a {type(value).__name__}. Give it the methods saved "
                "and restored, with JSON values and NumPy arrays"
            )

    json.dumps(values, default=numbers_only)
    return dict(values)
