"""A file's forecasts, laid on a site's grid of steps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ptrl.forecasting.issued import Issued
from ptrl.model.forecast import HORIZON_DAYS, POWERS, PRICES, Quantiles
from ptrl.tariffs.prices import MixedTariff, Tariff

MEAN_LEVELS = (np.arange(20)[:, None] + 0.5) / 20  # over which quantiles give a mean


def issued_on(forecasts: pd.DataFrame, times: pd.DatetimeIndex) -> Issued:
    """From the rows of `read_issued`. Where a series has quantiles alone, they give its mean."""
    first = np.unique(_known_from(forecasts, times))
    means = {}
    quantiles = {}
    for name, rows in forecasts.groupby("series", sort=False):
        by_level = {level: _table(x, times, first) for level, x in rows.groupby("quantile")}
        if len(by_level) > 1:
            quantiles[name] = by_level
        if len(point := rows[rows["quantile"].isna()]):
            means[name] = _table(point, times, first)
        elif len(by_level) > 1:
            paths = Quantiles(tuple(by_level), np.stack(list(by_level.values()), 1)).at(MEAN_LEVELS)
            means[name] = (paths.clip(min=0) if name in POWERS else paths).mean(1)
        else:
            [means[name]] = by_level.values()
    return Issued(first, means, quantiles)


def as_billed(forecasts: pd.DataFrame, tariff: Tariff, timezone: str) -> pd.DataFrame:
    """A forecast is of the tariff file's own price, so it gets the same adder and multiplier.

    Where exports earn that very price, the import price's forecast serves them too.
    """
    if not isinstance(tariff, MixedTariff) or not forecasts["series"].isin(PRICES).any():
        return forecasts
    imports = forecasts[forecasts["series"] == "import_price"]
    one_price = tariff.export_price == tariff.import_price
    if one_price and not (forecasts["series"] == "export_price").any():
        forecasts = pd.concat([forecasts, imports.assign(series="export_price")], ignore_index=True)
    times = pd.DatetimeIndex(forecasts["time"]).tz_convert(timezone)
    adders = replace(tariff, import_price=0.0, export_price=0.0).prices(times)
    multipliers = tariff.import_multiplier, tariff.export_multiplier
    value = forecasts["value"]
    for name, adder, multiplier in zip(PRICES, adders, multipliers, strict=True):
        value = value.where(forecasts["series"] != name, value * multiplier + adder)
    return forecasts.assign(value=value)


def _known_from(rows: pd.DataFrame, times: pd.DatetimeIndex) -> np.ndarray:
    """The first step that starts at or after each row's issue."""
    return -((times[0] - rows["issued"]) // (times[1] - times[0])).to_numpy()


def _table(rows: pd.DataFrame, times: pd.DatetimeIndex, first: np.ndarray) -> np.ndarray:
    """One series at one level, [I,L]. A row holds for the median spacing of the rows."""
    step = times[1] - times[0]
    spacings = rows.groupby("issued")["time"].diff(), rows["time"].drop_duplicates().diff()
    length = next((median for x in spacings if pd.notna(median := x.abs().median())), step)
    parts = max(length // step, 1)
    rows = rows.loc[rows.index.repeat(parts)]
    position = ((rows["time"] - times[0]) // step).to_numpy() + np.arange(len(rows)) % parts
    known_from = _known_from(rows, times)
    width = 2 * HORIZON_DAYS * (pd.Timedelta(days=1) // step)
    cells = rows.assign(first=known_from, lead=(position - known_from).clip(-1, width))
    # Of two issues within one step the later counts; rows shorter than a step are averaged.
    means = cells.groupby(["first", "lead", "issued"])["value"].mean()
    latest = means.groupby(level=[0, 1]).last().unstack()
    table = latest.reindex(index=first, columns=range(width)).to_numpy(float, copy=True)
    for issue, later in enumerate(np.diff(first).tolist(), 1):
        earlier = table[issue - 1, later:]
        own = table[issue, : len(earlier)]
        own[:] = np.where(np.isnan(own), earlier, own)
    return table
