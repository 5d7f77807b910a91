"""`tariff.timezone`: a schedule whose hours follow another clock than the site's."""

import json

import numpy as np
import pandas as pd
import pytest
from continuous.worlds import write_meter

import ptrl
from ptrl.tariffs.bill import bill, demand_prices
from ptrl.tariffs.prices import TimeOfUse, step_prices

NIGHT = {"hours": "00:00-07:00"}
PERIODS = [NIGHT | {"import_price": 0.1}]


def day(date, zone="Europe/London"):
    return pd.date_range(date, periods=24, freq="h", tz=zone)


@pytest.mark.parametrize(("date", "first"), [("2026-01-12", 0), ("2026-07-06", 1)])
def test_prices_tiers_and_demand_charges_keep_to_a_clock_without_summer_time(date, first):
    tiers = [{"above_kwh": 0, "import_adder": 1, "when": NIGHT}]
    charges = [{"price": 5, "when": NIGHT}]
    rate = TimeOfUse(0.3, 0, PERIODS, timezone="UTC", tiers=tiers, demand_charges=charges)
    at_night = np.isin(np.arange(24), range(first, first + 7))
    assert (demand_prices(rate, day(date))[:, 0] == 5 * at_night).all()
    expected = np.where(at_night, 1.1, 0.3) + 5 * (np.arange(24) == first)
    assert bill(rate, day(date), 60, np.ones(24)).payment == pytest.approx(expected)


def test_a_step_that_the_other_clock_cuts_in_two_has_the_mean_price():
    rate = TimeOfUse(0.3, 0, PERIODS, timezone="Asia/Kolkata")  # its night ends at 01:30 UTC
    imports, _ = step_prices(rate, day("2026-01-12", "UTC"), 60)
    assert imports[:3] == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.parametrize("source", ["schedule", "urdb"])
def test_a_backtest_and_its_saved_policy_follow_the_tariffs_clock(tmp_path, source):
    keys = ["tariff=flat", "tariff.periods=[{hours:'00:00-07:00',import_price:0.1}]"]
    if source == "urdb":
        hours = [[1] * 7 + [0] * 17] * 12
        rate = {"energyratestructure": [[{"rate": 0.43}], [{"rate": 0.1}]]}
        rate |= {"energyweekdayschedule": hours, "energyweekendschedule": hours}
        (tmp_path / "rate.json").write_text(json.dumps(rate))
        keys = ["tariff=file", f"tariff.path='{tmp_path}/rate.json'"]
    home = write_meter(tmp_path / "meter.csv", "2024-07-01", days=2)  # two hours ahead of UTC
    scenario = ptrl.build_scenario(*home, *keys, "tariff.timezone=UTC")
    expected = [0.43] * 2 + [0.1] * 7 + [0.43] * 15
    assert scenario.episodes().import_price[0, :24] == pytest.approx(expected)

    ptrl.save_policy(scenario, ptrl.OnArrival(), tmp_path / "policy")
    state = {"time": "2025-08-04T00:00+02:00", "generation_kw": 0, "load_kw": 1, "plan_hours": 24}
    plan = ptrl.load_policy(tmp_path / "policy").decide(state)["plan"]
    assert [step["import_price"] for step in plan] == pytest.approx(expected)


@pytest.mark.parametrize("zone", ["Mars/Olympus", "", 1, ["UTC"]])
def test_a_zone_that_does_not_exist_is_refused_by_key(zone):
    with pytest.raises(ptrl.InputError, match=r"tariff\.timezone must be an IANA"):
        TimeOfUse(0.3, 0, timezone=zone)
