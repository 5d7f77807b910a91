"""A policy that was saved with a price on carbon acts on it live."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from live.homes import ZONE, home, mpc, saved
from live.test_backtest import Live

import ptrl
from ptrl.model.trajectory import simulate
from ptrl.scenario.carbon import Carbon
from ptrl.tariffs.prices import PriceSeries

HOURS = pd.date_range("2016-10-01", "2016-11-01", freq="h", tz=ZONE)
LATER = {"time": "2026-03-02T01:00-08:00", "generation_kw": 0, "load_kw": 0, "battery_kwh": 1}
CAR = {"deadline": "2026-03-02T05:00-08:00", "remaining_kwh": 7}


def with_carbon(scenario, kg_per_kwh):
    carbon = Carbon(PriceSeries(HOURS, HOURS + pd.Timedelta(hours=1), kg_per_kwh), 0.5)
    timeline = scenario.timelines["test"]
    records = [replace(record, carbon=carbon) for record in timeline.records]
    return replace(scenario, timelines={"test": replace(timeline, records=records)})


def test_live_answers_get_the_backtests_reward(tmp_path):
    scenario = with_carbon(home("spot", 2), np.random.default_rng(0).uniform(0, 0.8, len(HOURS)))
    policy = mpc(scenario)
    live = Live(saved(tmp_path, scenario, policy), scenario.episodes())
    answered, backtest = (simulate(x, scenario.site, scenario.episodes()) for x in (live, policy))
    assert answered.reward == pytest.approx(backtest.reward, abs=5e-3)
    assert not [text for text in live.warnings if "carbon" in text]


@pytest.fixture
def policy(tmp_path):
    """Its night has one price, and was always cleanest from 03:00 to 04:00."""
    scenario = with_carbon(home("three", 2), np.where(HOURS.hour == 3, 0.1, 0.6))
    return saved(tmp_path, scenario, mpc(scenario))


def test_the_states_intensities_come_before_the_saved_mean(policy):
    def charge_kw(**more):
        answer = policy.decide(LATER | CAR | {"plan_hours": 4} | more)
        return [step["charge_kw"] for step in answer["plan"]], " ".join(answer["warnings"])

    plan_kw, warnings = charge_kw()
    assert plan_kw == pytest.approx([0, 0, 7, 0]) and "carbon_g_per_kwh is unknown" in warnings
    assert charge_kw(carbon_g_per_kwh=20)[0] == pytest.approx([7, 0, 0, 0])
    grams = {1: 500, 2: 50, 3: 500, 4: 500}
    given = [{"start": f"2026-03-02T0{hour}:00-08:00", "value": g} for hour, g in grams.items()]
    plan_kw, warnings = charge_kw(carbon_g_per_kwh=given)
    assert plan_kw == pytest.approx([0, 7, 0, 0]) and "carbon" not in warnings


def test_a_wrong_or_needless_intensity_is_named(policy, tmp_path):
    assert "Is it kg?" in " ".join(policy.decide(LATER | {"carbon_g_per_kwh": 0.4})["warnings"])
    for wrong in -5, 40_000, "high", [400]:
        with pytest.raises(ptrl.InputError, match="carbon_g_per_kwh"):
            policy.decide(LATER | {"carbon_g_per_kwh": wrong})
    plain = saved(tmp_path / "plain", home("three", 2), ptrl.OnArrival())
    warnings = plain.decide(LATER | {"carbon_g_per_kwh": 400})["warnings"]
    assert any("carbon_g_per_kwh was left out" in text for text in warnings)
