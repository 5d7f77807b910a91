"""`tariff.replay_from`: a series' prices of other dates, and another place, at a site."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from ptrl.errors import InputError
from ptrl.tariffs.prices import MixedTariff, Tariff
from ptrl.tariffs.series import PriceSeries, ReplayedSeries

Series = PriceSeries | ReplayedSeries


def replayed(tariff: Tariff, first_day: np.datetime64, timezone: str) -> Tariff:
    """The tariff at a site whose data begin on `first_day`; itself, if it replays nothing.

    That day takes the prices of the first like weekday on or after `replay_from`.
    """

    def at_site(series: Series) -> Series:
        if not isinstance(series, ReplayedSeries):
            return series
        placed = replace(series, first_day=first_day, site_timezone=timezone)
        first, last = placed.span.normalize()
        if not first <= (wanted := pd.Timestamp(first_day) + placed.shift) <= last:
            raise InputError(
                f"tariff.replay_from={placed.since} needs the prices from {wanted:%A %Y-%m-%d} on, "
                f"but the series runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose a date "
                "within it."
            )
        return placed

    replays = any(isinstance(series, ReplayedSeries) for series in series_of(tariff))
    return _with_each_series(tariff, at_site) if replays else tariff


def to_be_replayed(tariff: Tariff, replay_from: object, timezone: str | None) -> Tariff:
    """The tariff with its series marked for `replayed`. They follow the clock of `timezone`."""
    try:
        since = np.datetime64(date.fromisoformat(str(replay_from)))
    except ValueError:
        raise InputError(
            f"tariff.replay_from must be a date like 2022-08-01, not {replay_from!r}."
        ) from None
    if not series_of(tariff):
        raise InputError(
            "tariff.replay_from moves a series of prices, but tariff.path is a rate, whose "
            "schedule holds on any dates. Leave the key out."
        )

    def marked(series: Series) -> Series:
        if isinstance(series, ReplayedSeries):  # by a nested tariff's own key
            return series
        return ReplayedSeries(series, since, timezone)

    return _with_each_series(tariff, marked)


def series_of(tariff: Tariff) -> list[Series]:
    """The series among a tariff's prices and adders."""
    if isinstance(tariff, MixedTariff):
        return [series for source in tariff.sources.values() for series in series_of(source)]
    return [tariff] if isinstance(tariff, Series) else []


def _with_each_series(tariff: Tariff, change: Callable[[Series], Series]) -> Tariff:
    if isinstance(tariff, MixedTariff):
        sources = {name: _with_each_series(part, change) for name, part in tariff.sources.items()}
        return replace(tariff, **sources)  # type: ignore[arg-type]
    return change(tariff) if isinstance(tariff, Series) else tariff
