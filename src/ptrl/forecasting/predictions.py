"""What a forecaster changes of the baseline: checked, taken out as plain arrays, and put back."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ptrl.errors import InputError
from ptrl.forecasting.memo import Rows
from ptrl.forecasting.protocol import Forecaster, RecentReadings
from ptrl.model.arrays import with_fields
from ptrl.model.forecast import PRICES, SERIES, Quantiles, SiteForecast


def predicted(forecaster: Forecaster, past: RecentReadings, baseline: SiteForecast) -> Rows:
    """Its changes, if they are sound, by ("mean" or "paths" or the quantiles' levels, series)."""
    given = forecaster.predict(past, baseline)
    who = f"forecaster: {type(forecaster).__name__}.predict"
    if not isinstance(given, SiteForecast):
        raise InputError(f"{who} must return the baseline, or replace(baseline, solar_kw=…).")
    changes: dict[Hashable, np.ndarray] = {}
    for name in SERIES:
        if (values := getattr(given, name)) is getattr(baseline, name):
            continue
        if np.shape(values) != baseline.slot.shape or not np.isfinite(values[:, 1:]).all():
            raise InputError(
                f"{who} must give {name} as finite numbers of shape {baseline.slot.shape}. "
                "Its readings are NaN where the site has none."
            )
        changes["mean", name] = values if name in PRICES else np.maximum(values, 0)
    changes |= {(own.levels, name): own.values for name, own in given.quantiles.items()}
    return changes | {("paths", name): values for name, values in given.paths.items()}


def with_changes(baseline: SiteForecast, changes: Rows) -> SiteForecast:
    """The forecast that `predicted` took these from."""
    fields: dict[str, Any] = {"quantiles": {}, "paths": {}}
    key: Any
    for key, values in changes.items():
        kind, name = key
        if kind == "mean":
            fields[name] = values.astype(float)
        elif kind == "paths":
            fields["paths"][name] = values.astype(float)
        else:
            fields["quantiles"][name] = Quantiles(kind, values.astype(float))
    return with_fields(baseline, **fields)
