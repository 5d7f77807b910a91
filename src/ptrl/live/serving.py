"""A saved policy as an MLflow model."""

import threading
from typing import Any

import numpy as np
import pandas as pd

from ptrl.errors import InputError
from ptrl.live.decide import load_policy
from ptrl.tracking.store import as_bad_request


class ServedPolicy:
    """What MLflow's `pyfunc` loads from a policy's folder."""

    def __init__(self, folder: str) -> None:
        self._policy = load_policy(folder)
        self._one_at_a_time = threading.Lock()  # the server has threads, and MPC one solver

    def predict(self, states: Any, params: Any = None) -> list[dict[str, Any]]:
        """An answer for each state: the rows of a frame, the items of a list, or one dict."""
        with self._one_at_a_time, as_bad_request():
            return [self._policy.decide(state) for state in _each(states)]


def _each(states: Any) -> list[Any]:
    if isinstance(states, pd.DataFrame):
        return _plain(states.astype(object).where(states.notna(), None).to_dict("records"))
    states = _plain(states)
    if isinstance(states, dict) and isinstance(states.get("time"), list):
        # MLflow turns its `instances` into columns.
        if any(not isinstance(x, list) or len(x) != len(states["time"]) for x in states.values()):
            raise InputError("Every state in instances needs the same keys. Or send inputs.")
        return [dict(zip(states, row, strict=True)) for row in zip(*states.values(), strict=True)]
    return states if isinstance(states, list) else [states]


def _plain(value: Any) -> Any:
    """MLflow's server turns JSON values into NumPy's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value
