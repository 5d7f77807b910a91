"""The forecaster that ships with the package. `scripts/fit_forecaster.py` trains it.

For solar and for load, a small network weighs some simple forecasts of each coming hour:

    forecast = Σ_j weight_j(the candidates, the last hours and days, the lead) · candidate_j

So solar stays zero at night, and the forecast of a site twice the size is twice as large.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptrl.errors import InputError
from ptrl.forecasting.fitted_inputs import LEADS, PAST_DAYS, Inputs, inputs_of
from ptrl.forecasting.protocol import RecentReadings
from ptrl.model.arrays import TINY, Array
from ptrl.model.forecast import POWERS, SiteForecast

PATH = Path(__file__).with_name("fitted.npz")
FORMAT = 1  # of the weights and the inputs together

Weights = Mapping[str, Array]


def forecast_of(weights: Weights, inputs: Inputs) -> Array:
    """[B,L], in units of `inputs.unit_kw`. It takes tensors too, for training."""
    shared = (inputs.context @ weights["context"])[:, None] + weights["lead"]
    hidden = (inputs.by_lead @ weights["by_lead"] + shared).clip(min=0)
    hidden = (hidden @ weights["hidden"] + weights["hidden_bias"]).clip(min=0)
    return ((hidden @ weights["mix"] + weights["mix_bias"]) * inputs.candidates).sum(-1)


def shipped_weights() -> dict[str, Weights]:
    """By series."""
    with np.load(PATH, allow_pickle=False) as saved:
        assert saved["format"] == FORMAT
        return {
            series: {x.removeprefix(f"{series}."): saved[x] for x in saved if x.startswith(series)}
            for series in POWERS
        }


@dataclass(frozen=True, eq=False)
class FittedForecaster:
    """Forecasts solar and load. A saved policy keeps the weights that it was tested with."""

    weights: Mapping[str, Weights] = field(default_factory=shipped_weights, repr=False)
    format: int = FORMAT

    past_days = PAST_DAYS

    def __post_init__(self) -> None:
        if self.format != FORMAT:
            raise InputError("This fitted forecaster was saved by a newer ptrl. Upgrade ptrl.")

    def predict(self, past: RecentReadings, baseline: SiteForecast) -> SiteForecast:
        """Hours end with the present step. Within one, steps keep the running mean's shape."""
        per_hour = past.steps_per_day // 24
        series: dict[str, Any] = {}
        for name in POWERS:
            mean_kw = getattr(baseline, name)
            later_kw = np.concatenate([mean_kw[:, 1:], mean_kw[:, -1:]], axis=1)
            later_kw = later_kw.reshape(-1, LEADS, per_hour)
            hourly_kw = _means(later_kw)
            past_kw = _means(past.series(name).reshape(len(mean_kw), -1, per_hour))
            inputs = inputs_of(past_kw, hourly_kw)
            own_kw = forecast_of(self.weights[name], inputs).clip(min=0) * inputs.unit_kw[:, None]
            own_kw = own_kw[..., None] * (later_kw + TINY) / (hourly_kw[..., None] + TINY)
            series[name] = np.column_stack(
                [mean_kw[:, 0], own_kw.reshape(len(mean_kw), -1)[:, :-1]]
            )
        return replace(baseline, **series)


def _means(by_step: np.ndarray) -> np.ndarray:
    """Over the last axis, which NumPy's own mean is slow along."""
    steps = by_step.shape[-1]
    return by_step[..., 0] if steps == 1 else by_step @ np.full(steps, 1 / steps)
