"""A toy site that never resets, on which there is much to learn."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ptrl

TOY = (
    "experiment=backtest data.timezone=UTC step_minutes=60 test.start=2024-03-02 "
    "tariff=standard/three_prices household.battery.capacity_kwh=10 "
    "data.habit.arrival='20:00' data.habit.departure='14:00' data.habit.demand_kwh=6"
)


@pytest.fixture(scope="session")
def overcast(tmp_path_factory):
    """Gives the site for a demand price. Its forecast promises sunny days that never come.

    Thresholds that trust it leave the battery and the car empty through the cheap night.
    """
    folder, rng = tmp_path_factory.mktemp("overcast"), np.random.default_rng(0)
    times = pd.date_range("2024-02-02", "2024-03-04", freq="h", inclusive="left", name="time")
    clear_kw = 4 * np.sin(np.pi * (times.hour.to_numpy() - 6) / 12).clip(min=0)
    meter = {"solar_kw": 0.3 * clear_kw, "load_kw": rng.uniform(0.7, 1.3, len(times))}
    pd.DataFrame(meter, times).to_csv(folder / "meter.csv")
    forecasts = {"issued": times.normalize() - pd.Timedelta(days=2), "power_kw": clear_kw}
    pd.DataFrame(forecasts, times).to_csv(folder / "forecasts.csv")
    files = [f"data.{x}={{path:'{folder}/meter.csv',column:{x}_kw}}" for x in ("solar", "load")]
    files += [f"data.forecast.path='{folder}/forecasts.csv'", "forecaster=running_mean"]

    @cache
    def site_with(demand_price=0.0):
        return ptrl.build_scenario(*TOY.split(), *files, f"tariff.demand_price={demand_price}")

    return site_with
