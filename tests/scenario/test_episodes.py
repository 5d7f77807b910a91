import itertools
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ptrl
from ptrl.app.config import sources
from ptrl.data import embedded
from ptrl.model.trajectory import simulate
from ptrl.scenario.days import Days
from ptrl.scenario.draw import Pool
from ptrl.scenario.episode_jobs import Charger, episode_jobs_of

ZONE = "Europe/Berlin"
TARIFF = ptrl.TimeOfUse(0.3, 0.1, [{"hours": "12:15-14:00", "import_price": 0.5}])


def episode(arrival, departure, minutes=15, tariff=TARIFF, told=None):
    stamps = {"arrival": arrival, "departure": departure, "stated_departure": told or departure}
    sessions = pd.DataFrame(
        {key: [pd.Timestamp(text, tz=ZONE).tz_convert("UTC")] for key, text in stamps.items()}
    ).assign(demand_kwh=9.0)
    episode_jobs = episode_jobs_of(sessions, Charger(3.0), ZONE, minutes, fleet=False, stated=True)
    dates = np.arange("2025-01-01", "2026-01-01", dtype="datetime64[D]")
    days = Days(dates, np.ones((len(dates), 1440 // minutes)))
    return Pool(episode_jobs, days, tariff, ZONE, minutes, "replay").draw(
        1, np.random.default_rng(0)
    )


@pytest.mark.parametrize(("night", "steps"), [("2025-03-29", 32), ("2025-10-25", 40)])
def test_a_night_across_a_clock_change_has_its_true_steps(night, steps):
    morning = pd.Timestamp(night) + pd.Timedelta(hours=31)
    drawn = episode(f"{night} 22:00", str(morning))
    assert (drawn.steps[0], drawn.slot[0, 0], drawn.slot[0, -1]) == (steps, 88, 27)


def test_an_arrival_within_a_step_starts_at_the_next_one_and_its_price(caplog):
    with caplog.at_level(logging.INFO, "ptrl"):
        drawn = episode("2025-06-02 12:07", "2025-06-02 13:07")
    assert drawn.start[0] == np.datetime64("2025-06-02T10:15")
    assert drawn.import_price.tolist() == [[0.5] * 3]
    assert "6.8 of 9.0 kWh does not fit" in caplog.text


@pytest.mark.parametrize("minutes", [5, 10, 15, 30, 60])
def test_any_step_length_gives_the_same_totals_over_several_days(scenario_for, minutes):
    tariff = ptrl.TimeOfUse(0.3, 0.1, [{"hours": "09:00-10:00", "import_price": 0.5}])
    drawn = episode("2025-06-02 08:00", "2025-06-04 10:00", minutes, tariff)
    site = replace(scenario_for("household=ev_only").site, step_minutes=minutes)
    bill = 2 * (0.3 + 0.5 + 0.3) - 47 * 0.1
    assert simulate(ptrl.OnArrival(), site, drawn).payment.sum() == pytest.approx(bill)


def test_a_reserve_and_a_margin_spare_a_driver_who_leaves_early(scenario_for):
    from ptrl.control.caution import Caution

    site = scenario_for("household=ev_only").site
    drawn = episode("2025-06-02 00:00", "2025-06-02 04:00", told="2025-06-02 08:00")
    drawn = replace(drawn, generation_kw=0 * drawn.generation_kw)

    def unmet_kwh(**caution):
        policy = Caution(**caution).around(ptrl.Procrastinate(), np.zeros(96))
        return simulate(policy, site, drawn).unmet_kwh.sum()

    assert unmet_kwh() == pytest.approx(9)
    assert unmet_kwh(reserve_kwh=4) == pytest.approx(5)
    assert unmet_kwh(margin_minutes=180) == pytest.approx(3)
    assert unmet_kwh(early=True) == pytest.approx(0)


def test_the_sample_is_small_and_split_as_documented(scenario):
    assert sum(path.stat().st_size for path in embedded.FOLDER.iterdir()) < 2e6
    months = {
        split: set(pd.DatetimeIndex(pool.episode_jobs.day).month)
        for split, pool in scenario.pools.items()
    }
    assert months == {"train": {5, 6, 7, 8, 9}, "validation": {10}, "test": {11, 12}}
    assert set(pd.DatetimeIndex(scenario.pools["test"].days.dates).year) == {2013}
    for one, other in itertools.combinations(scenario.pools.values(), 2):
        assert not np.isin(one.days.dates, other.days.dates).any()


@pytest.mark.parametrize("model", ["markov", "independent", "resample"])
def test_test_days_never_reach_training(scenario_for, monkeypatch, model):
    def training_view(scenario):
        drawn = scenario.sample(200, np.random.default_rng(0))
        checked = scenario.episodes("validation", 200)
        fitted = scenario.chain().transitions, *vars(scenario.climatology).values()
        return [drawn.generation_kw, drawn.jobs.demand_kwh, checked.generation_kw, *fitted]

    clean = scenario_for(f"dg={model}")
    solar_kw, sessions = embedded.solar_days_kw(15), embedded.sessions()
    solar_kw.loc["2013"] += 5
    sessions.loc[sessions["arrival"] >= "2019-11-01 07:00Z", "demand_kwh"] /= 2
    monkeypatch.setattr(sources.embedded, "solar_days_kw", lambda minutes: solar_kw)
    monkeypatch.setattr(sources.embedded, "sessions", lambda: sessions)
    spoiled = ptrl.build_scenario(f"dg={model}")
    assert spoiled.data_hash != clean.data_hash
    for one, other in zip(training_view(clean), training_view(spoiled), strict=True):
        np.testing.assert_array_equal(one, other)
