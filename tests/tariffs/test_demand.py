"""Demand windows, daily peaks and steps on the bill."""

import json

import numpy as np
import pandas as pd
import pytest

import ptrl
from ptrl.errors import InputError
from ptrl.tariffs.bill import bill
from ptrl.tariffs.demand import demand_notes
from ptrl.tariffs.from_file import tariff_from_file
from ptrl.tariffs.prices import tariff_from_json, tariff_to_json
from ptrl.tariffs.terms import terms_of

STEPS = [{"up_to_kw": 2, "per_month": 80}, {"up_to_kw": 5, "per_month": 150}, {"per_month": 250}]


def demand_charges(grid_kw, start="2026-01-05", minutes=60, zone="Europe/Oslo", **terms):
    times = pd.date_range(start, periods=len(grid_kw), freq=f"{minutes}min", tz=zone)
    months = bill(ptrl.TimeOfUse(0.3, 0.1, **terms), times, minutes, grid_kw).months
    return months["demand_charge"].tolist()


def days_kw(*peaks_kw):
    """Each day has its peak twice, and nothing else."""
    return np.outer(peaks_kw, np.isin(np.arange(24), [7, 18])).ravel()


@pytest.mark.parametrize(("minutes", "demand_kw"), [(None, 8), (15, 8), (30, 5), (60, 3.25)])
def test_a_window_lies_on_the_clock_and_counts_imports_alone(minutes, demand_kw):
    grid_kw = [1, 2, 2, 8, 7, -5, 0, 0]  # a sliding half hour would have 7.5
    terms = {"demand_price": 1, "demand_minutes": minutes}
    assert demand_charges(grid_kw, minutes=15, zone="Asia/Kathmandu", **terms) == [demand_kw]


def test_an_hour_that_the_clock_repeats_is_two_windows():
    terms = {"demand_price": 1, "demand_minutes": 60}
    assert demand_charges(np.ones(16), "2026-10-25 01:00", 15, **terms) == [1]


def test_a_day_gives_one_peak_and_a_short_month_has_the_mean_of_its_days():
    grid_kw = days_kw(4, 9, 1, 5, 2, 6)
    charges = demand_charges(grid_kw, "2026-01-28", demand_price=10, demand_peaks=3)
    assert charges == pytest.approx([10 * (9 + 5 + 4) / 3, 10 * (2 + 6) / 2])


@pytest.mark.parametrize(
    ("peak_kw", "cost"), [(-1, 80), (2, 80), (2.001, 150), (5, 150), (90, 250)]
)
def test_a_month_costs_the_first_step_that_holds_its_demand(peak_kw, cost):
    assert demand_charges(days_kw(peak_kw), demand_steps=STEPS) == [cost]


def test_the_keys_combine_and_survive_saving():
    terms = {"demand_steps": STEPS, "demand_peaks": 2, "demand_minutes": 60, "demand_price": 10}
    grid_kw = np.outer(days_kw(12, 1, 6), [1, 0]).ravel()
    assert demand_charges(grid_kw, minutes=30, **terms) == pytest.approx([150 + 10 * 4.5])
    tariff = ptrl.TimeOfUse(0.3, 0.1, **terms)
    restored = tariff_from_json(json.loads(json.dumps(tariff_to_json(tariff), allow_nan=False)))
    assert terms_of(restored) == terms_of(tariff)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("demand_minutes", value) for value in (0, -15, 45, 120, 7.5, "15 min", True)),
        *(("demand_peaks", value) for value in (0, 1.5, 32, "three")),
        ("demand_steps", 5),
        ("demand_steps", [[2, 80]]),
        ("demand_steps", [{"up_to_kw": 2}]),
        ("demand_steps", [{"up_to_kw": 0, "per_month": 80}]),
        ("demand_steps", [{"up_to_kw": 2, "per_month": -80}]),
        ("demand_steps", [{"up_to_kw": 2, "price": 80}]),
        ("demand_steps", [STEPS[1], {"up_to_kw": 5, "per_month": 200}]),
        ("demand_steps", [STEPS[1], {"up_to_kw": 9, "per_month": 100}]),
        ("demand_steps", [{"per_month": 50}, STEPS[1]]),
    ],
)
def test_nonsense_is_refused_by_key(key, value):
    with pytest.raises(InputError, match=f"tariff.{key}"):
        ptrl.TimeOfUse(0.3, 0.1, demand_price=1, **{key: value})


@pytest.mark.parametrize(
    ("terms", "step_minutes", "limit_kw", "note"),
    [
        ({"demand_price": 1, "demand_minutes": 15}, 60, None, "too low. Set step_minutes=15"),
        ({"demand_price": 1, "demand_minutes": 30}, 20, None, "too high. Set step_minutes=30"),
        ({"demand_price": 1, "demand_minutes": 30}, 10, None, ""),
        ({"demand_peaks": 3}, 60, None, "tariff.demand_peaks has no effect"),
        ({"demand_steps": STEPS[:2]}, 60, None, "A demand above 5 kW"),
        ({"demand_steps": STEPS[:2]}, 60, 5, ""),
        ({"demand_steps": STEPS}, 60, None, ""),
    ],
)
def test_what_is_not_billed_as_stated_is_named(terms, step_minutes, limit_kw, note):
    notes = demand_notes(terms_of(ptrl.TimeOfUse(0.3, 0.1, **terms)), step_minutes, limit_kw)
    assert [note in text for text in notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("window", "keys", "minutes"),
    [(30, {}, 30), (15.0, {}, 15), (30, {"demand_minutes": 60}, 60), (45, {}, None)],
)
def test_a_urdb_rate_brings_its_window(tmp_path, window, keys, minutes):
    schedule = [[0] * 24] * 12
    rate = {
        "energyratestructure": [[{"rate": 0.1, "sell": 0.05}]],
        "energyweekdayschedule": schedule,
        "energyweekendschedule": schedule,
        "flatdemandstructure": [[{"rate": 9}]],
        "demandwindow": window,
    }
    (path := tmp_path / "rate.json").write_text(json.dumps(rate))
    terms = terms_of(tariff_from_file(path, **keys))
    assert terms.demand_minutes == minutes
    assert any("demandwindow" in note for note in terms.not_billed) == (minutes is None)


@pytest.mark.parametrize(
    ("file_minutes", "keys", "warning"),
    [
        (15, ["step_minutes=60"], "Set tariff.demand_minutes"),
        (15, ["step_minutes=60", "tariff.demand_minutes=60"], ""),
        (60, ["step_minutes=15", "tariff.demand_minutes=30"], "hide shorter peaks"),
        (60, ["step_minutes=15", "tariff.demand_minutes=60"], ""),
    ],
)
def test_a_load_file_that_does_not_suit_the_window_gets_a_warning(
    tmp_path, caplog, file_minutes, keys, warning
):
    times = pd.date_range("2026-01-05", "2026-01-07", freq=f"{file_minutes}min", tz="UTC")
    pd.DataFrame({"time": times, "load_kw": 1.0}).to_csv(tmp_path / "load.csv", index=False)
    site = "experiment=backtest", "data.timezone=UTC", f"data.load.path={tmp_path}/load.csv"
    ptrl.build_scenario(*site, "tariff=flat", "tariff.demand_price=4", *keys)
    assert [warning in x for x in caplog.messages if "demand" in x] == [True] * bool(warning)
