"""The measures of many sites, on cases that can be worked out by hand."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ptrl.evaluation.intervals import PeriodBootstrap
from ptrl.evaluation.sites import load_changes, spreads, summed_load


def changes(first, minutes, grid_kw):
    times = pd.date_range(first, periods=len(grid_kw), freq=f"{minutes}min").to_numpy()
    return load_changes(times, minutes, np.array(grid_kw, float))


def test_loads_are_summed_at_each_moment_whatever_the_sites_steps_and_dates():
    hourly = changes("2024-01-01 00:00", 60, [1, 4])
    half_an_hour_off = changes("2024-01-01 00:30", 60, [2, -8])
    a_year_on = changes("2025-01-01 00:00", 15, [5])
    load = summed_load(hourly.add(half_an_hour_off, fill_value=0).add(a_year_on, fill_value=0))
    np.testing.assert_array_equal(load["grid_kw"], [1, 3, 6, -4, -8, np.nan, 5, np.nan])
    assert load["sites"].tolist() == [1, 2, 2, 2, 1, 0, 1, 0]


def test_a_tie_shares_a_site_and_foresight_wins_none():
    rewards = {"foresight": [9, 9, 9], "on_arrival": [0, 1, 2], "a": [5, 3, 1], "b": [5, 2, 0]}
    totals = {x: pd.DataFrame({"site": list("xyz"), "reward": own}) for x, own in rewards.items()}
    found = spreads(totals, dict.fromkeys(totals, summed_load(changes("2024", 60, [1, 2]))), "a")
    shares = [found[name].won_share for name in rewards]
    assert shares == [None, *map(pytest.approx, (1 / 3, 1 / 2, 1 / 6))]
    assert found["b"].agent_beats_share == pytest.approx(2 / 3)
    assert (found["a"].worst_site, found["a"].worst_saving) == ("z", -1)


def weeks_of(first_mondays):
    """A year of weeks at each site, and one month."""
    weeks = np.arange(53) * np.timedelta64(7, "D")
    starts = np.array(first_mondays, "datetime64[D]")[:, None] + weeks
    site, number = np.indices(starts.shape).reshape(2, -1)
    period = np.where(number < 52, "week", "month")
    return pd.DataFrame({"episode": site, "start": starts.ravel(), "period": period, "steps": 168})


def test_sites_under_one_sky_tell_no_more_of_the_weather_than_one_does():
    weather = np.r_[np.random.default_rng(0).normal(size=52), 0]

    def deviation(first_mondays):
        bootstrap = PeriodBootstrap.over(weeks_of(first_mondays))
        return bootstrap.means(np.tile(weather, len(first_mondays))).std()

    one_site = weather[:52].std() * 52**0.5
    assert deviation(["2015-01-05"] * 40) == pytest.approx(one_site, rel=0.1)
    two_skies = ["2015-01-05", "2012-07-02"] * 20
    assert deviation(two_skies) == pytest.approx(one_site / 2**0.5, rel=0.1)


def test_a_thousand_sites_are_resampled_in_little_memory():
    periods = weeks_of(["2015-01-05"] * 1000)
    level = np.random.default_rng(0).normal(size=1000)
    tracemalloc.start()
    means = PeriodBootstrap.over(periods).means(level.repeat(53) / 53)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert means.std() == pytest.approx(level.std() / 1000**0.5, rel=0.1)
    assert peak_bytes < 100e6  # a weight for each draw and row would take 424 MB
