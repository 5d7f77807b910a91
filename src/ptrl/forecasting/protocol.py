"""What a forecaster is given, and what it gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from ptrl.model.forecast import SERIES, SiteForecast

State = Mapping[str, np.ndarray]  # a forecaster's own arrays by name, each with the row first


@dataclass(frozen=True)
class RecentReadings:
    """Each row's last days, [B,L], oldest first. The last column is the present step.

    A step that was not read, or lies before the site's record, is NaN.
    """

    series: Callable[[str], np.ndarray]  # by a name in SERIES
    steps_per_day: int
    state: State = field(default_factory=dict)  # as `update` left it after the present step

    @cached_property
    def solar_kw(self) -> np.ndarray:
        return self.series("solar_kw")

    @cached_property
    def fixed_load_kw(self) -> np.ndarray:
        return self.series("fixed_load_kw")


@runtime_checkable
class Forecaster(Protocol):
    """Improves on the running mean. It is shown only the past, so it cannot look ahead.

    The site keeps `past_days` of readings for it: in a backtest, and in the live memory alike.
    """

    @property
    def past_days(self) -> int: ...

    def predict(self, past: RecentReadings, baseline: SiteForecast) -> SiteForecast:
        """The running mean's forecast, with the series that this one knows better replaced."""


@runtime_checkable
class Updates(Protocol):
    """A forecaster that also keeps a state of its own, as a filter or a recurrent network does."""

    def update(self, state: State, reading: Mapping[str, np.ndarray]) -> State:
        """The state after one step's readings, [B] by series. At first it is empty."""


@dataclass(frozen=True)
class RunningMean:
    """The baseline as it is: running means of the site's own past, with nothing fitted."""

    past_days = 0

    def predict(self, past: RecentReadings, baseline: SiteForecast) -> SiteForecast:
        """No series is replaced."""
        return baseline


def states_after(forecaster: object, state: State, readings: np.ndarray) -> State:
    """Its state after each of these readings, [S,G,…]; empty if it keeps none."""
    if not isinstance(forecaster, Updates):
        return {}
    states = []
    for reading in readings.swapaxes(0, 1):
        own = {name: values.copy() for name, values in state.items()}  # it may write in it
        given = forecaster.update(own, dict(zip(SERIES, reading.T.copy(), strict=True)))
        states.append(state := {name: np.array(values, float) for name, values in given.items()})
    return {name: np.stack([each[name] for each in states], axis=1) for name in state if states}


def last_state(forecaster: object, state: State, readings: np.ndarray) -> State:
    """Its state after all of these readings."""
    after = states_after(forecaster, state, readings)
    return {name: values[:, -1] for name, values in after.items()} or state
