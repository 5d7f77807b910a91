"""Imports and exports within one step are billed on both registers."""

import numpy as np
import pandas as pd
import pytest

import ptrl

PRICES = "tariff=flat", "tariff.import_price=0.3", "tariff.export_price=0.05"
NET_METER = "data.load.nets_solar=true"


@pytest.fixture
def run(tmp_path):
    """Two days of the given columns, each a pattern that repeats every so many minutes."""

    def evaluate(columns, minutes, *keys):
        times = pd.date_range("2026-04-06", periods=2880 // minutes, freq=f"{minutes}min", tz="UTC")
        table = {name: np.resize(values, len(times)) for name, values in columns.items()}
        pd.DataFrame(table, times.rename("start")).to_csv(path := tmp_path / "meter.csv")
        site = "experiment=backtest", "data.timezone=UTC", "step_minutes=60", *PRICES
        keys = [key.replace("FILE", f"'{path}'") for key in ("data.load.path=FILE", *keys)]
        scenario = ptrl.build_scenario(*site, *keys)
        return ptrl.evaluate(scenario, ptrl.OnArrival()), " ".join(scenario.notes)

    return evaluate


def totals(table):
    return table.loc["on_arrival", ["bill", "imported_kwh", "exported_kwh"]].tolist()


@pytest.mark.parametrize(
    ("columns", "minutes", "keys"),
    [
        ({"import_kwh": [0.5], "export_kwh": [0.3]}, 60, ["column=import", "minus=export"]),
        ({"import_kwh": [0.5], "export_kwh": [-0.3]}, 60, ["column=import", "minus=export"]),
        ({"in_kw": [1, 0], "feed_in_kw": [0.2, 0.4]}, 30, ["column=in_kw", "minus=feed"]),
        ({"grid_kw": [1.5, 0.5, -0.2, -1]}, 15, []),
        ({"a_kw": [0.5], "b_kw": [0.3]}, 60, ["column=a_kw", "minus=b_kw", "minus_is_export=true"]),
    ],
)
def test_a_meters_registers_are_billed_however_the_file_shows_them(run, columns, minutes, keys):
    table, notes = run(columns, minutes, NET_METER, *(f"data.load.{key}" for key in keys))
    assert totals(table) == pytest.approx([24 * 0.3 - 14.4 * 0.05, 24, 14.4])
    assert "14.4 kWh is both imported and exported" in notes


def test_a_supplier_who_nets_each_hour_bills_the_difference(run):
    table, notes = run({"grid_kw": [1, -0.6]}, 30, NET_METER, "tariff.netting=hour")
    assert totals(table) == pytest.approx([48 * 0.2 * 0.3, 24, 14.4]) and "both" not in notes


def test_solar_that_is_subtracted_is_not_taken_for_exports(run, caplog):
    columns = {"consumption_kw": [0.5], "production_kw": [0.3]}
    keys = NET_METER, "data.load.column=consumption", "data.load.minus=production"
    for answer, warns in ("false", False), ("null", True):
        table, _ = run(columns, 60, *keys, f"data.load.minus_is_export={answer}")
        assert totals(table) == pytest.approx([9.6 * 0.3, 9.6, 0])
        assert ("data.load.minus cancels 14.4 kWh" in caplog.text) == warns


@pytest.mark.parametrize(
    ("netting", "scale", "imported_kwh", "exported_kwh"),
    [("step", 1, 0, 0), ("instant", 2, 24, 72)],
)
def test_finer_solar_and_load_count_under_instant_netting(
    run, netting, scale, imported_kwh, exported_kwh
):
    keys = "data.load.column=load", "data.solar.path=FILE", "data.solar.column=solar"
    keys += f"tariff.netting={netting}", f"household.solar_scale={scale}"
    table, notes = run({"load_kw": [1], "solar_kw": [0, 2]}, 30, *keys)
    bill = 0.3 * imported_kwh - 0.05 * exported_kwh
    assert totals(table) == pytest.approx([bill, imported_kwh, exported_kwh])
    assert ("net away 24.0 kWh" in notes) == (netting == "step")


def test_a_battery_saves_nothing_on_flows_within_a_step(run):
    battery = "household.battery.capacity_kwh=5"
    smooth, _ = run({"grid_kw": [1, 1, -1, -1]}, 30, NET_METER, battery)
    rough, _ = run({"grid_kw": [3, -1, 1, -3]}, 30, NET_METER, battery)
    assert (rough["bill"] - smooth["bill"]).to_numpy() == pytest.approx(24 * 0.25)
    assert rough["regret"].to_numpy() == pytest.approx(smooth["regret"].to_numpy())
