"""A forecaster is one class, which serves the backtest and `decide` alike."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from live.homes import START, ZONE, home, learned, mpc, saved
from live.spy import Spy
from live.test_backtest import Live, bill_of

import ptrl
from ptrl.tariffs.terms import Terms


@dataclass(frozen=True)
class LikeYesterday:
    """Expects the last day's solar again."""

    past_days: int = 1

    def predict(self, past, baseline):
        yesterday_kw = np.tile(np.roll(past.solar_kw, 1, axis=1), 2)
        solar_kw = np.where(np.isnan(yesterday_kw), baseline.solar_kw, yesterday_kw)
        return replace(baseline, solar_kw=solar_kw)


@dataclass(frozen=True)
class LoadFilter:
    """Expects the load's exponential mean, which it keeps as a state of its own."""

    past_days: int = 0

    def update(self, state, reading):
        load_kw = np.nan_to_num(reading["fixed_load_kw"])
        return {"load_kw": 0.9 * state.get("load_kw", load_kw) + 0.1 * load_kw}

    def predict(self, past, baseline):
        return replace(baseline, fixed_load_kw=past.state["load_kw"][:, None] + 0 * baseline.slot)


@dataclass(frozen=True)
class CountsInPlace:
    """Writes in the state that it is given, and expects a load that grows with its count."""

    past_days: int = 1

    def update(self, state, reading):
        count = state.get("count", np.zeros_like(reading["solar_kw"]))
        count += 1
        return {"count": count}

    def predict(self, past, baseline):
        return replace(baseline, fixed_load_kw=past.state["count"][:, None] / 100 + baseline.slot)


def with_forecaster(scenario, forecaster):
    timeline = replace(scenario.timelines["test"], forecaster=forecaster)
    return replace(scenario, timelines={"test": timeline})


def test_a_forecaster_is_shown_the_last_days_up_to_the_present():
    scenario = with_forecaster(home(), LikeYesterday())
    solar_kw = scenario.timelines["test"].records[0].solar_kw
    forecasts = scenario.episodes().continuous.forecasts
    found = forecasts.at(np.array([0]), np.array([100])).solar_kw[0]
    assert found[0] == solar_kw[100] and found[1:24] == pytest.approx(solar_kw[77:100])


def test_a_forecasters_own_state_follows_every_reading():
    scenario = with_forecaster(home(), LoadFilter())
    load_kw = scenario.timelines["test"].records[0].fixed_load_kw
    found = scenario.episodes().continuous.forecasts.at(np.array([0]), np.array([100]))
    expected_kw = pd.Series(load_kw[:101]).ewm(alpha=0.1, adjust=False).mean().iloc[-1]
    assert found.fixed_load_kw[0, 1:] == pytest.approx(expected_kw)


@pytest.mark.parametrize(
    ("forecaster", "policy_for"),
    [(LikeYesterday(), mpc), (LoadFilter(), learned), (ptrl.FittedForecaster(), mpc)],
)
def test_live_answers_with_a_forecaster_give_the_backtests_bill(tmp_path, forecaster, policy_for):
    scenario = with_forecaster(home(), forecaster)
    live = Live(saved(tmp_path, scenario, policy_for(scenario)), scenario.episodes())
    backtest = bill_of(policy_for(scenario), scenario)
    assert bill_of(live, scenario) == pytest.approx(backtest, abs=1e-3) and not live.warnings
    assert abs(backtest - bill_of(policy_for(scenario), home())) > 1e-2


def test_a_forecaster_that_writes_in_its_state_counts_each_step_once(tmp_path):
    policy = saved(tmp_path, with_forecaster(home(), CountsInPlace()), Spy())
    memory = None
    counts = []
    for minutes in range(0, 180, 20):
        time = pd.Timestamp(START, tz=ZONE) + pd.Timedelta(minutes=minutes)
        state = {"time": time.isoformat(), "generation_kw": 0, "load_kw": minutes / 100}
        memory = policy.decide(state | {"battery_kwh": 5, "memory": memory})["memory"]
        ahead = Spy.lookaheads.pop()
        counts.append(100 * (ahead.fixed_load_kw - ahead.slot)[0, 1])
    assert np.diff(counts) == pytest.approx([0, 0, 1, 0, 0, 1, 0, 0], abs=0.01)


def test_live_answers_on_real_time_prices_give_the_backtests_bill(tmp_path):
    day_ahead = home("spot")
    timeline = day_ahead.timelines["test"]
    [record] = timeline.records
    tariff = replace(record.tariff, terms=Terms.parse({"revealed_at": "real_time"}, None))
    timeline = replace(timeline, records=[replace(record, tariff=tariff)])
    scenario = replace(day_ahead, timelines={"test": timeline})

    def present_prices(state):
        start = pd.DatetimeIndex([state["time"]])
        [bought], [sold] = tariff.prices(start)
        return {"prices": {"import_price": [bought], "export_price": [sold]}}

    live = Live(saved(tmp_path, scenario, mpc(scenario)), scenario.episodes(), present_prices)
    backtest = bill_of(mpc(scenario), scenario)
    assert bill_of(live, scenario) == pytest.approx(backtest, abs=1e-4) and not live.warnings
    assert backtest > bill_of(mpc(day_ahead), day_ahead) + 0.1


def test_a_policy_that_was_told_the_future_is_saved_without_it(tmp_path, caplog):
    told = with_forecaster(home(days=1), ptrl.Oracle(otherwise=LikeYesterday()))
    live = Live(saved(tmp_path, told, learned(told)), told.episodes())
    assert "No live site has perfect forecasts" in caplog.text
    honest = with_forecaster(home(days=1), LikeYesterday())
    assert bill_of(live, told) == pytest.approx(bill_of(learned(told), honest), abs=1e-4)
