import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptrl.errors import InputError
from ptrl.tariffs.bill import (
    PARTS,
    bill,
    bill_notes,
    demand_prices,
    revealed_at_minutes,
    step_prices_are_exact,
)
from ptrl.tariffs.prices import (
    MixedTariff,
    PriceSeries,
    TimeOfUse,
    step_prices,
    tariff_from_json,
    tariff_to_json,
)
from ptrl.tariffs.terms import Terms

ZONE = "America/Los_Angeles"
PEAK = [{"hours": "16:00-21:00", "import_price": 0.5}]
EVENING_DEMAND = [{"price": 7, "when": {"hours": "16:00-21:00", "weekdays": "mon-fri"}}]
EVERYTHING = {
    "demand_price": 3,
    "demand_charges": [
        {"price": 1, "tiers": [{"above_kw": 2, "price": 4}], "when": {"holidays": "except"}}
    ],
    "tiers": [{"above_kwh": 5, "per": "day", "import_adder": 0.1, "export_adder": -0.02}],
    "fixed_per_day": 0.5,
    "minimum_per_month": 300,
    "minimum_per_year": 5000,
    "revealed_at": "13:00",
}


def steps(start, end, minutes=60):
    return pd.date_range(start, end, freq=f"{minutes}min", tz=ZONE, inclusive="left")


def tariff(periods=(), **terms):
    return TimeOfUse(0.2, 0.05, periods, **terms)


def noise(times, seed=0):
    return np.random.default_rng(seed).normal(0.3, 2, len(times))


@pytest.fixture(scope="module")
def benchmark():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "bill_cases.py"))


# From NREL-PySAM 7.1.1, as benchmarks/bills.py prints them.
@pytest.mark.parametrize(
    ("name", "pysam"),
    [
        ("time of use, fixed by day", 1818.508505),
        ("tiers by day", 1489.775243),
        ("tiers of exports", 1823.669436),
        ("monthly minimum", 1155.909476),
        ("yearly minimum, surplus paid", -87.024513),
        ("hourly netting", 1433.652674),
        ("net metering, time of use", 596.206171),
        ("net metering, true-up in March", 974.379465),
        ("net metering, tiers and time of use", 2014.065643),
        ("net metering, minimum", -67.024513),
        ("months in credit, monthly minimum", -21.265699),
        ("months in credit, daily minimum", -1699.121196),
        ("months in credit, yearly minimum", 374.043980),
        ("months in credit, minimum and demand", -522.248061),
        ("net metering, sell at retail", 16.305571),
        ("net metering, sell at retail, time of use", 494.167465),
        ("usenetmetering", 107.105562),
        ("everything", 3958.888857),
    ],
)
def test_a_years_bill_is_pysams(benchmark, name, pysam):
    assert benchmark["our_bill"](benchmark["CASES"][name]).payment.sum() == pytest.approx(pysam)


@pytest.mark.parametrize("netting", ["step", "hour", "month"])
@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 99), cut=st.integers(1, 2500))
def test_payments_add_up_and_never_depend_on_later_steps(netting, seed, cut):
    times = steps("2024-10-20", "2024-12-20", 30)
    times = times[times.day % 7 != 1]
    rate = tariff(PEAK, holidays="nov 28", netting=netting, **EVERYTHING)
    grid_kw = noise(times, seed)
    found = bill(rate, times, 30, grid_kw)
    assert found.months[list(PARTS)].sum(axis=1).to_numpy() == pytest.approx(found.months["total"])
    assert found.payment.sum() == pytest.approx(found.months["total"].sum())
    grid_kw[cut:] = 9
    np.testing.assert_allclose(bill(rate, times, 30, grid_kw).payment[:cut], found.payment[:cut])


def test_a_demand_charge_is_paid_as_the_peak_rises_and_anew_each_month():
    times = steps("2025-01-31 20:00", "2025-02-01 02:00")
    found = bill(TimeOfUse(0, 0, demand_price=10), times, 60, [-9, 2, 1, 5, 3, 4])
    assert found.payment.tolist() == [0, 20, 0, 30, 30, 10]
    assert found.months[["month", "imported_kwh", "exported_kwh", "peak_kw"]].values.tolist() == [
        ["2025-01", 8, 9, 5],
        ["2025-02", 7, 0, 4],
    ]


def test_a_part_month_prorates_fixed_charges_minimums_and_tiers():
    times = steps("2025-06-16", "2025-07-01")  # half of June, at 360 kWh
    terms = {"fixed_per_month": 10, "fixed_per_day": 1, "minimum_per_month": 400}
    rate = tariff(tiers=[{"above_kwh": 600, "import_adder": 0.1}], **terms)
    found = bill(rate, times, 60, np.ones(len(times)))
    parts = found.months.loc[0, ["energy_charge", "tier_charge", "fixed_charge", "minimum_charge"]]
    assert parts.tolist() == pytest.approx([72, 6, 20, 102])
    assert found.payment[[0, 299, 300, -1]] == pytest.approx([0.2, 0.2, 0.3, 122.3])


def test_a_month_in_credit_pays_the_minimum_once_and_keeps_its_credit():
    times = steps("2025-06-01", "2025-07-01")
    rate = tariff(minimum_per_month=10, minimum_per_year=12 * 15)
    found = bill(rate, times, 60, np.full(len(times), -1)).months.loc[0]
    assert found[["export_credit", "minimum_charge"]].tolist() == pytest.approx([-36, 15])


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [
        ("2025-03-01", "2025-03-11", 10),  # one has 23 hours
        ("2025-03-15", "2025-03-25", 10),
        ("2025-10-28", "2025-11-07", 10),  # one has 25
        ("2025-11-10", "2025-11-11 12:00", 1.5),
    ],
)
def test_each_day_pays_one_daily_charge_though_the_clocks_change_in_its_month(start, end, days):
    times = steps(start, end)
    found = bill(tariff(fixed_per_day=1), times, 60, np.zeros(len(times)))
    assert found.payment.sum() == pytest.approx(days)


def test_a_month_with_a_clock_change_is_one_whole_month():
    times = steps("2025-03-01", "2025-12-01")
    found = bill(tariff(fixed_per_month=10), times, 60, np.zeros(len(times)))
    assert found.months["total"].tolist() == pytest.approx([10] * 9)


def test_hourly_netting_keeps_the_repeated_hour_apart():
    times = steps("2025-11-02", "2025-11-02 02:00", 30)  # 00:00, 01:00 and 01:00 again
    found = bill(tariff(netting="hour"), times, 30, [4, -2, 2, 2, -2, -2])
    assert found.payment == pytest.approx([0.4, -0.2, 0.2, 0.2, -0.05, -0.05])


@pytest.mark.parametrize(
    ("terms", "totals"),
    [
        ({}, [0, 0, -744 * 0.05]),  # 1488 kWh banked, 744 used, the rest paid at the end
        ({"true_up_price": 0}, [0, 0, 0]),
        ({"true_up_month": 12}, [-1488 * 0.05, 744 * 0.2, 0]),
    ],
)
def test_net_metering_carries_kwh_until_the_true_up(terms, totals):
    times = steps("2024-12-01", "2025-03-01")
    grid_kw = np.select([times.month == 12, times.month == 1], [-2, 1], 0)
    found = bill(tariff(netting="month", **terms), times, 60, grid_kw)
    assert found.months["total"].tolist() == pytest.approx(totals, abs=1e-9)


def test_under_net_metering_an_export_is_worth_an_import_but_only_in_its_period():
    times, rate = steps("2025-06-01", "2025-07-01"), tariff(PEAK, netting="month")
    imports, exports = step_prices(rate, times, 60)
    assert set(exports) == {0.2, 0.5} and (imports == exports).all()
    grid_kw = 1.0 * (times.hour == 17) - (times.hour == 12)
    assert bill(rate, times, 60, grid_kw).payment.sum() == pytest.approx(30 * 0.5)


@pytest.mark.parametrize(
    ("terms", "minutes", "exact"),
    [
        ({"demand_price": 5, "demand_charges": EVENING_DEMAND, "fixed_per_day": 1}, 30, True),
        ({"netting": "hour"}, 60, True),
        ({"netting": "hour"}, 30, False),
        ({"netting": "month"}, 60, False),
        ({"minimum_per_month": 150}, 60, False),
        ({"tiers": [{"above_kwh": 100, "import_adder": 0.1}]}, 60, False),
        ({"demand_charges": [{"price": 1, "tiers": [{"above_kw": 3, "price": 2}]}]}, 60, False),
    ],
)
def test_step_prices_are_called_exact_just_when_they_give_the_bill(terms, minutes, exact):
    times, rate = steps("2025-06-01", "2025-08-01", minutes), tariff(PEAK, **terms)
    imports, exports = step_prices(rate, times, minutes)

    def error(grid_kw):
        energy = np.where(grid_kw > 0, imports, exports) @ grid_kw * minutes / 60
        demand = pd.DataFrame(demand_prices(rate, times) * grid_kw.clip(0)[:, None])
        peaks = demand.groupby(times.month).max().to_numpy().sum()
        return bill(rate, times, minutes, grid_kw).payment.sum() - energy - peaks

    assert step_prices_are_exact(rate, minutes) == exact
    assert (error(noise(times)) == pytest.approx(error(noise(times) - 6), abs=1e-6)) == exact


def test_a_plug_in_is_billed_on_its_prices_and_any_terms_it_has():
    class Mine:
        def prices(self, times):
            return np.full(len(times), 0.3), np.full(len(times), 0.1)

    times, mine = steps("2025-06-01", "2025-06-01 02:00"), Mine()
    assert bill(mine, times, 60, [2, -1]).payment == pytest.approx([0.6, -0.1])
    assert demand_prices(mine, times).shape == (2, 0)
    assert (revealed_at_minutes(mine), bill_notes(mine, False)) == (None, [])
    mine.terms = Terms.parse({"demand_price": 4})
    assert bill(mine, times, 60, [2, -1]).payment == pytest.approx([8.6, -0.1])


@pytest.mark.parametrize(
    ("written", "minutes"), [("13:00", 780), (780, 780), ("00:00", 0), (1200, 1200), (None, None)]
)
def test_the_time_of_publication_is_read_as_text_or_as_yamls_number(written, minutes):
    assert revealed_at_minutes(tariff(revealed_at=written)) == minutes


def test_notes_name_what_each_operation_leaves_out():
    rate = tariff(fixed_per_day=1, demand_price=2, not_billed=["No delivery charges."])
    assert bill_notes(rate, continuous=True) == ["No delivery charges."]
    sessions, always = bill_notes(rate, continuous=False)
    assert "demand charges, fixed charges" in sessions and always == "No delivery charges."


def test_terms_survive_json_and_their_defaults_leave_it_as_it_was():
    times = steps("2024-11-20", "2024-12-05")
    terms = EVERYTHING | {"netting": "month", "true_up_price": 0}
    for rate in (
        tariff(PEAK, holidays="nov 28", **terms),
        MixedTariff(tariff(PEAK), 0.1, terms=Terms.parse(terms, "nov 28")),
    ):
        copy = tariff_from_json(json.loads(json.dumps(tariff_to_json(rate), allow_nan=False)))
        assert copy.terms == rate.terms
        ours, theirs = (bill(one, times, 60, noise(times)).payment for one in (rate, copy))
        np.testing.assert_array_equal(ours, theirs)
    assert tariff_to_json(tariff(demand_price=0, revealed_at=None, netting="step")) == {
        "kind": "time_of_use",
        "import_price": 0.2,
        "export_price": 0.05,
        "periods": [],
        "holidays": [],
    }
    assert "terms" not in tariff_to_json(MixedTariff(0.2, 0.05))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"demand_price": -1}, "demand_price must be at least 0"),
        ({"demand_prize": 1}, "unknown key 'demand_prize'"),
        ({"revealed_at": 13}, "revealed_at must be a quoted time"),
        ({"revealed_at": 1300}, "revealed_at must be a quoted time"),
        ({"revealed_at": "24:00"}, "revealed_at must be a quoted time"),
        ({"netting": "year"}, "netting must be one of"),
        ({"true_up_price": 0.1}, "needs tariff.netting=month"),
        ({"true_up_month": 13}, "true_up_month must be at most 12"),
        ({"tiers": 3}, "tiers must be a list"),
        ({"tiers": [{"above_kwh": 5}]}, r"tiers\[0\] needs"),
        ({"tiers": [{"above_kwh": 5, "up_to_kwh": 4, "import_adder": 1}]}, "must be above 5"),
        ({"demand_charges": [{"hours": "16:00-21:00"}]}, "unknown key 'hours'"),
        ({"demand_charges": [{"price": 1, "when": {"hours": 960}}]}, r"\[0\].when.hours"),
        ({"demand_charges": [{"price": 1, "when": {"holidays": "only"}}]}, "lists none"),
    ],
)
def test_bad_terms_are_refused_by_name(terms, message):
    with pytest.raises(InputError, match=message):
        tariff(**terms)


def test_steps_that_cannot_be_billed_are_refused():
    times = steps("2025-06-01", "2025-06-05")
    spot = PriceSeries(times[:-1], times[1:], np.arange(95) / 100)
    for rate, when, grid_kw, message in [
        (tariff(), times, np.full(96, np.nan), "finite grid_kw"),
        (tariff(), times[::-1], np.ones(96), "must rise"),
        (spot, times, np.ones(96), "no price for 1 steps of the bill, from 2025-06-04 23:00"),
        (MixedTariff(spot, 0, terms=Terms(netting="month")), times[:-1], np.ones(95), "spot"),
    ]:
        with pytest.raises(InputError, match=message):
            bill(rate, when, 60, grid_kw)
