import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from ptrl.app.commands import check
from ptrl.errors import InputError
from ptrl.tariffs.bill import bill, bill_notes
from ptrl.tariffs.from_file import tariff_from_file
from ptrl.tariffs.prices import TimeOfUse, tariff_from_json, tariff_to_json
from ptrl.tariffs.urdb import describe_urdb, is_urdb

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT.parent / "shared" / "data"
HOURS = pd.date_range("2025-06-02", periods=3, freq="h", tz="Europe/Berlin")
YEAR = pd.date_range("2024", "2025", freq="h", tz="America/Detroit")
needs_samples = pytest.mark.skipif(not SAMPLES.exists(), reason="the vendors' files are absent")


def config(name):
    keys = yaml.safe_load((ROOT / "conf" / "tariff" / f"{name}.yaml").read_text())
    return {key: value for key, value in keys.items() if key != "_target_"}


def load(path, **keys):
    """As the app calls it: with every default of the config."""
    return tariff_from_file(**config("file") | {"path": path, "timezone": "Europe/Berlin"} | keys)


def prices(path, **keys):
    return np.round(load(path, **keys).prices(HOURS), 9).tolist()


def rate(**changes):
    day = [0] * 18 + [1] * 6
    return {
        "label": "a1",
        "energyratestructure": [
            [{"rate": 0.1, "adj": 0.02, "sell": 0.05, "max": 10}, {"rate": 0.3, "sell": 0.05}],
            [{"rate": 0.4, "sell": 0.08}],
        ],
        "energyweekdayschedule": [day] * 12,
        "energyweekendschedule": [day] * 12,
    } | changes


@pytest.fixture
def urdb(tmp_path):
    def write(document):
        (path := tmp_path / "rate.json").write_text(json.dumps(document))
        return path

    return write


@pytest.fixture
def csv(tmp_path):
    def write(columns, name="prices.csv"):
        pd.DataFrame({"time": HOURS.tz_localize(None)} | columns).to_csv(
            tmp_path / name, index=False
        )
        return tmp_path / name

    return write


def test_any_urdb_schedule_equals_a_direct_look_up(urdb):
    table = np.random.default_rng(0).integers(1, 5, size=(2, 12, 24))
    document = rate(
        energyratestructure=[[{"rate": n, "adj": 0.5, "sell": -n}] for n in range(5)],
        energyweekdayschedule=table[0].tolist(),
        energyweekendschedule=table[1].tolist(),
    )
    tariff = tariff_from_json(json.loads(json.dumps(tariff_to_json(load(urdb(document))))))
    period = table[(YEAR.day_of_week >= 5).astype(int), YEAR.month - 1, YEAR.hour]
    np.testing.assert_array_equal(tariff.prices(YEAR), [period + 0.5, -period])


def test_a_period_with_fewer_tiers_gives_its_last(urdb, caplog):
    assert set(load(urdb(rate()), tier=2).prices(YEAR)[0]) == {0.3, 0.4}
    assert "priced at tier 2" in caplog.text


def test_check_gives_the_yearly_mean_and_names_what_the_model_lacks(urdb):
    extras = {"flatdemandstructure": [[{"rate": 9}]], "fixedchargefirstmeter": 8, "mincharge": 5}
    found = describe_urdb(urdb({"items": [rate(**extras, dgrules="Buy All Sell All")]}), None)
    assert found["mean_price"] == pytest.approx(0.75 * 0.12 + 0.25 * 0.4)
    assert [found[key] for key in ("kind", "rows", "start", "end")] == ["prices", None, None, None]
    for lack in ("tiers", "demand charges", "fixed charges", "minimum bill", "Buy All"):
        assert lack in " ".join(found["warnings"])


def test_a_rate_without_sell_earns_nothing_unless_told(urdb, caplog):
    path = urdb(rate(energyratestructure=[[{"rate": 0.2}]] * 2))
    assert prices(path, export_price="import") == [[0.2] * 3] * 2
    assert not caplog.text
    assert prices(path)[1] == [0] * 3
    assert "no export price" in caplog.text


def test_one_of_several_rates_is_chosen_by_label(urdb, capsys):
    other = rate(label="b2", energyratestructure=[[{"rate": 0.7}]] * 2)
    path = urdb({"items": [rate(), other]})
    assert prices(path, label="b2")[0] == [0.7] * 3
    check.main([str(path), "--label", "b2", "--json"])
    assert json.loads(capsys.readouterr().out)["mean_price"] == pytest.approx(0.7)
    with pytest.raises(InputError, match=r"tariff\.label to one of: a1.*b2"):
        load(path)


@pytest.mark.parametrize("document", [None, 3, [], {"items": 3}, {"items": [{"price": 1}]}])
def test_other_json_is_not_urdb(document):
    assert not is_urdb(document)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"energyratestructure": None}, "detail=full"),
        ({"energyratestructure": []}, "list the periods"),
        ({"energyratestructure": [[{"rate": 1}]]}, r"schedule\[0\]\[18\] must be at most 0"),
        ({"energyratestructure": [[{"rate": float("nan")}]] * 2}, "finite"),
        ({"energyratestructure": [[{"rate": "0.1"}]] * 2}, "must be a number"),
        ({"energyratestructure": [[{"unit": "kWh"}]] * 2}, "has no rate"),
        ({"energyweekendschedule": [[0] * 23] * 12}, "12 months of 24"),
    ],
)
def test_a_damaged_rate_is_refused(urdb, changes, message):
    with pytest.raises(InputError, match=rf"rate\.json.*{message}"):
        load(urdb(rate(**changes)))


def test_spot_prices_take_adders_and_tax(csv, caplog):
    path = csv({"price (EUR/MWh)": [100, -40, 0]})
    assert prices(path) == [[0.1, -0.04, 0], [0, 0, 0]]
    assert "no export price" in caplog.text
    fees = {"price": 0.1, "periods": [{"hours": "02:00-03:00", "price": 0.2}]}
    assert prices(
        path, import_adder=fees, import_multiplier=1.25, export_price="import", export_adder=-0.01
    ) == [[0.25, 0.075, 0.25], [0.09, -0.05, -0.01]]


@pytest.mark.parametrize(
    "names",
    [
        ("import_price", "export_price"),
        ("Buy", "Sell"),
        ("price", "feed-in tariff"),
        ("cost", "export_price"),
        ("Import (EUR/kWh)", "Export (EUR/kWh)"),
    ],
)
def test_import_and_export_columns_are_found_by_name(csv, names):
    path = csv({names[1]: [0.1, 0.2, 0.1], names[0]: [0.3, 0.4, 0.5]})
    assert prices(path) == [[0.3, 0.4, 0.5], [0.1, 0.2, 0.1]]


def test_exported_energy_is_not_taken_for_a_price(csv):
    assert prices(csv({"price": [0.3] * 3, "export_kwh": [1.5] * 3})) == [[0.3] * 3, [0] * 3]


def test_each_side_may_come_from_any_source(csv, urdb):
    series = csv({"a": [30, 40, 50], "b": [1, 2, 3]})
    rates = csv({"export_price": [0.01, 0.02, 0.03]}, "export.csv")
    a, b, cents = [0.3, 0.4, 0.5], [0.01, 0.02, 0.03], {"column": "a", "unit": "ct/kWh"}
    assert prices(series, **cents, export={"column": "b"}) == [a, b]
    assert prices(series, **cents, export={"path": urdb(rate())}) == [a, [0.05] * 3]
    assert prices(series, **cents, export_price=0.07) == [a, [0.07] * 3]
    assert prices(urdb(rate()), export={"path": rates}) == [[0.12] * 3, b]
    assert prices(rates, import_price=TimeOfUse(0.6, 9)) == [[0.6] * 3, b]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"path": "absent.csv"}, "no such file"),
        ({"tier": 2}, "no option of a price series"),
        ({"colum": "x"}, r"tariff\.colum is no option"),
        ({"export_price": "spot"}, r"tariff\.export_price must be a number"),
        ({"export_price": 0.1, "export": {"column": "x"}}, "only one of"),
        ({"import_multiplier": -1}, "at least 0"),
        ({"import_adder": {"periods": []}}, "a key named price"),
        ({"import_adder": {"price": "x"}}, r"tariff\.import_adder\.price must be a number"),
    ],
)
def test_bad_options_are_refused(csv, keys, message):
    with pytest.raises(InputError, match=message):
        load(**{"path": csv({"price": [0.3] * 3})} | keys)


def test_export_rates_alone_are_not_taken_for_import_prices(csv):
    with pytest.raises(InputError, match="export prices only"):
        load(csv({"export_price": [0.1] * 3}))


@needs_samples
@pytest.mark.parametrize(
    ("name", "preset", "tier"),
    [("pge_e_tou_c", "pge_e_tou_c_2026", 2), ("consumers_energy_rsp", "consumers_rsp_2025", 1)],
)
def test_real_rates_give_their_known_prices_and_the_presets(name, preset, tier):
    path = f"prices/urdb_{name}.json"
    truth = json.loads((SAMPLES / "expected.json").read_text())["files"][path]
    points = pd.DataFrame(truth["prices_at"])
    times = pd.DatetimeIndex(points["utc"]).tz_convert(truth["timezone"])
    imports, exports = load(SAMPLES / path).prices(times)
    assert imports == pytest.approx(points["price"].to_numpy())
    assert exports == pytest.approx(list(points.get("sell", [0] * 3)))
    np.testing.assert_allclose(
        TimeOfUse(**config(preset)).prices(YEAR), load(SAMPLES / path, tier=tier).prices(YEAR)
    )


@needs_samples
@pytest.mark.parametrize(
    ("name", "keys", "side"),
    [
        ("awattar_marketdata.json", {}, 0),
        ("nordpool_day_ahead.json", {}, 0),
        ("pge_net_billing_export_rates.csv", {"import_price": 0.4}, 1),
    ],
)
def test_real_series_give_their_known_means(name, keys, side):
    truth = json.loads((SAMPLES / "expected.json").read_text())["files"][f"prices/{name}"]
    hours = pd.date_range(truth["first_start_utc"], periods=truth["rows"], freq="h")
    found = load(SAMPLES / "prices" / name, **keys).prices(hours)[side]
    assert found.mean() == pytest.approx(truth["mean_price"], abs=1e-6)


def year_bill(tariff):
    grid_kw = 0.6 + 2 * np.cos(2 * np.pi * YEAR[:-1].hour.to_numpy() / 24)
    return bill(tariff, YEAR[:-1], 60, grid_kw).months


@needs_samples
@pytest.mark.parametrize(
    ("name", "preset"),
    [("pge_e_tou_c", "pge_e_tou_c_2026"), ("consumers_energy_rsp", "consumers_rsp_2025")],
)
def test_a_preset_bills_as_its_source_does(name, preset):
    source = year_bill(load(SAMPLES / f"prices/urdb_{name}.json"))
    pd.testing.assert_series_equal(year_bill(TimeOfUse(**config(preset)))["total"], source["total"])


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("conf/tariff/*.yaml")))
def test_every_config_has_the_demand_price_and_the_time_of_publication(name):
    assert not config(name)["demand_price"]
    assert config(name)["revealed_at"] is None


@pytest.mark.parametrize(
    ("year", "holidays"),
    [  # as Bluewater Power lists them for 2017, and Ontario's OEFC for 2021 and 2022
        (2017, "01-02 02-20 04-14 05-22 07-03 08-07 09-04 10-09 12-25 12-26"),
        (2021, "01-01 02-15 04-02 05-24 07-01 08-02 09-06 10-11 12-27 12-28"),
        (2022, "01-03 02-21 04-15 05-23 07-01 08-01 09-05 10-10 12-26 12-27"),
    ],
)
def test_ontarios_weekdays_are_off_peak_on_just_the_plans_holidays(year, holidays):
    days = pd.bdate_range(f"{year}-01-01", f"{year}-12-31") + pd.Timedelta(hours=17)
    imports, _ = TimeOfUse(**config("ontario_ulo_2024")).prices(days.tz_localize("America/Toronto"))
    assert " ".join(days[imports == 0.076].strftime("%m-%d")) == holidays


def test_the_bill_does_not_depend_on_the_tier_that_policies_see(urdb):
    first, second = (year_bill(load(urdb(rate()), tier=tier))["total"] for tier in (1, 2))
    assert first.to_numpy() == pytest.approx(second.to_numpy())


def test_tax_covers_tiers_and_keys_replace_the_rates_own(urdb):
    path = urdb(rate(fixedchargefirstmeter=9))
    plain, taxed = year_bill(load(path)), year_bill(load(path, import_multiplier=1.2))
    assert plain["tier_charge"].min() > 0 and set(taxed["fixed_charge"]) == {9}
    assert taxed["tier_charge"].to_numpy() == pytest.approx(1.2 * plain["tier_charge"].to_numpy())
    assert not year_bill(load(path, fixed_per_month=0))["fixed_charge"].any()


def test_a_preset_given_as_the_import_price_keeps_its_terms(csv):
    preset = TimeOfUse(0.3, 0, demand_price=4)
    tariff = load(csv({"export_price": [0.1] * 3}), import_price=preset)
    assert bill(tariff, HOURS, 60, [1, 0, -1]).payment == pytest.approx([4.3, 0, -0.1])


@pytest.mark.parametrize("rule", [{"dgrules": "Net Metering"}, {"usenetmetering": True}])
@pytest.mark.parametrize(
    "sell", [{}, {"sell": 0}, {"sell": 0.2}, {"rate": 0.15, "adj": 0.05, "sell": 0.15}]
)
def test_net_metering_with_no_export_price_but_retail_offsets_imports(urdb, sell, rule):
    path = urdb(rate(energyratestructure=[[{"rate": 0.2} | sell]] * 2, **rule))
    assert prices(path) == [[0.2] * 3] * 2
    assert bill(load(path), HOURS, 60, [3, -1, 0]).payment.sum() == pytest.approx(0.4)
    assert bill(load(path), HOURS, 60, [3, -9, 0]).payment.sum() == pytest.approx(0)
    for keys in ({"export_price": 0.05}, {"export_adder": 0.05 - sell.get("sell", 0)}):
        assert bill(load(path, **keys), HOURS, 60, [3, -1, 0]).payment.sum() == pytest.approx(0.55)


def test_dgrules_overrules_usenetmetering_and_nonsense_in_either_is_refused(urdb, caplog):
    plain = rate(energyratestructure=[[{"rate": 0.2}]] * 2)
    assert load(urdb(plain | {"usenetmetering": False})).terms.netting == "step"
    both = {"usenetmetering": True, "dgrules": "Net Billing Hourly"}
    assert load(urdb(plain | both)).terms.netting == "hour" and "disagrees" in caplog.text
    for key in both:
        with pytest.raises(InputError, match=f"{key} must be"):
            load(urdb(plain | {key: "maybe"}))


def test_the_bulk_download_reads_as_the_api_does(urdb):
    api = rate(flatdemandstructure=[[{"rate": 9}]], mincharge=9, minchargeunits="$/day")
    bulk = {
        "_id": {"$oid": "a1"},
        "energyRateStrux": [{"energyRateTiers": tiers} for tiers in api["energyratestructure"]],
        "energyWeekdaySched": api["energyweekdayschedule"],
        "energyWeekendSched": api["energyweekendschedule"],
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 9}]}],
        "minCharge": 9,
        "minChargeUnits": "$/day",
    }
    expected = tariff_to_json(load(urdb(api)))
    assert {"tiers", "demand_charges", "minimum_per_day"} == set(expected["terms"])
    assert tariff_to_json(load(urdb([bulk, rate(label="b2")]), label="a1")) == expected


@pytest.mark.parametrize(
    ("extras", "named"),
    [
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincident"),
        ({"demandReactPwrCharge": 0.4}, "reactive power.*demandReactPwrCharge"),
        ({"lookbackpercent": 0.8}, "ratchets"),
        ({"fueladjustmentsmonthly": [0.01] * 12}, "fuel"),
        ({"flatdemandstructure": [[{"rate": 3}]], "flatdemandunit": "hp"}, "flat demand.*'hp'"),
        ({"flatdemandstructure": [[{"rate": 3}]], "flatdemandunit": "kVA"}, "kVA"),
        ({"demandratestructure": [[{"rate": 3}]]}, "demand charges.*demandweekdayschedule"),
        ({"mincharge": 3, "minchargeunits": "$/week"}, "minimum.*week"),
        (
            {"energyratestructure": [[{"rate": 1, "max": 9, "unit": "kWh/kW"}, {"rate": 2}]] * 2},
            "tiers.*kwh/kw",
        ),
    ],
)
def test_what_is_not_billed_is_named_and_the_rest_is_billed(urdb, extras, named):
    tariff = load(urdb(rate(**extras, fixedchargefirstmeter=9, demandratchetpercentage=[0] * 12)))
    (note,) = bill_notes(tariff, continuous=True)
    assert re.search(named, note)
    assert tariff.terms.fixed_per_month == 9
