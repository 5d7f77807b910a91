"""A forecaster is one class, which serves the backtest and `decide` alike."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from live.homes import home, mpc, saved
from live.test_backtest import Live, bill_of


@dataclass(frozen=True)
class LikeYesterday:
    """Expects the last day's solar again."""

    past_days: int = 1

    def predict(self, past, baseline):
        yesterday_kw = np.tile(np.roll(past.solar_kw, 1, axis=1), 2)
        solar_kw = np.where(np.isnan(yesterday_kw), baseline.solar_kw, yesterday_kw)
        return replace(baseline, solar_kw=solar_kw)


def with_forecaster(scenario, forecaster):
    timeline = replace(scenario.timelines["test"], forecaster=forecaster)
    return replace(scenario, timelines={"test": timeline})


def test_a_forecaster_is_shown_the_last_days_up_to_the_present():
    scenario = with_forecaster(home(), LikeYesterday())
    solar_kw = scenario.timelines["test"].records[0].solar_kw
    forecasts = scenario.episodes().continuous.forecasts
    found = forecasts.at(np.array([0]), np.array([100])).solar_kw[0]
    assert found[0] == solar_kw[100] and found[1:24].tolist() == solar_kw[77:100].tolist()


def test_live_answers_with_a_forecaster_give_the_backtests_bill(tmp_path):
    scenario = with_forecaster(home(days=6), LikeYesterday())
    live = Live(saved(tmp_path, scenario, mpc(scenario)), scenario.episodes())
    backtest = bill_of(mpc(scenario), scenario)
    assert bill_of(live, scenario) == pytest.approx(backtest, abs=5e-3) and not live.warnings
    assert abs(backtest - bill_of(mpc(scenario), home(days=6))) > 0.05
