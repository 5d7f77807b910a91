"""A user's own class or function, in place of a part of a built-in learner."""

from collections.abc import Callable
from typing import Any

from ptrl.errors import InputError
from ptrl.learning.task import Task
from ptrl.learning.training import Training

Part = Callable[..., Any]  # in a config, a `_target_` with `_partial_`


def check_part(key: str, part: object, *choices: str | None) -> None:
    """Refuse what is neither callable nor one of the built-in choices."""
    if not callable(part) and part not in choices:
        named = "".join(f"{choice}, or " for choice in choices if choice)
        raise InputError(f"{key} must be {named}a _target_ with _partial_: true, not {part!r}.")


def built(key: str, make: Part, kind: type, task: Task, training: Training) -> Any:
    """An actor or a critic, checked to be of this kind."""
    advice = f"{key} must name a subclass of ptrl.{kind.__name__}, with _partial_: true"
    try:
        part = make(task, training)
    except TypeError as error:
        raise InputError(f"{advice}. It is called with (task, training): {error}") from error
    if not isinstance(part, kind):
        raise InputError(f"{advice}, not {type(part).__name__}.")
    return part
