"""Issued forecasts of solar, load and prices, with their quantiles."""

import json

import pandas as pd
import pytest

from ptrl.app.commands.check import main
from ptrl.data.forecasts import read_forecasts, read_issued
from ptrl.data.source import DataFile
from ptrl.errors import InputError

SOLAR, LOAD, BUY, SELL = "solar_kw", "fixed_load_kw", "import_price", "export_price"
BAND = {(SOLAR, None): 3, (SOLAR, 0.1): 2, (SOLAR, 0.9): 4}


def write(tmp_path, header, *rows, **options):
    """The same rows for two hours of one issue."""
    lines = [f"2025-06-01T04:00Z,2025-06-01T{hour}:00Z,{x}" for hour in (10, 11) for x in rows]
    (tmp_path / "issued.csv").write_text("\n".join([f"issued,time,{header}", *lines]))
    return DataFile(tmp_path / "issued.csv", **options)


def values(file):
    forecasts = read_issued(file)
    assert list(forecasts) == ["issued", "time", "series", "quantile", "value"]
    first = forecasts[forecasts.time == pd.Timestamp("2025-06-01 10:00Z")]
    assert 2 * len(first) == len(forecasts)
    levels = [None if pd.isna(level) else level for level in first["quantile"]]
    return dict(zip(zip(first.series, levels, strict=True), first.value.round(9), strict=True))


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("yhat", ["3"], {(SOLAR, None): 3}),
        ("p50", ["3"], {(SOLAR, None): 3}),
        ("pv_estimate,pv_estimate10,pv_estimate90", ["3,2,4"], BAND),
        ("power (W),P10,P90,solar_radiation,actual_kw", ["3000,2000,4000,800,1"], BAND),
        ("mean,quantile_0.1,90th percentile", ["3,2,4"], BAND),
        ("PV kWh,PV 10% kWh,pv_q0.9", ["3,2,4"], BAND),
        ("quantile,kW", ["0.9,4", ",3", "0.1,2"], BAND),
        ("percentile,solar", ["90,4", "mean,3", "10,2"], BAND),
        ("load_kw,q025,q975", ["1,-1,3"], {(LOAD, None): 1, (LOAD, 0.025): 0, (LOAD, 0.975): 3}),
        ("power_kw,price (EUR/MWh)", ["3,-50"], {(SOLAR, None): 3, (BUY, None): -0.05}),
        ("value,unit", ["25,ct/kWh"], {(BUY, None): 0.25}),
        (
            "consumption_w,import,feed_in_tariff_ct_kwh,export_kw",
            ["500,0.3,8,2"],
            {(LOAD, None): 0.5, (BUY, None): 0.3, (SELL, None): 0.08},
        ),
        (
            "series,quantile,value",
            ["fixed_load_kw,,1", "export_price,p10,0.1", "export_price,p90,0.2", "wind,,9"],
            {(LOAD, None): 1, (SELL, 0.1): 0.1, (SELL, 0.9): 0.2},
        ),
    ],
)
def test_columns_are_read_as_users_name_them(header, rows, expected, tmp_path):
    assert values(write(tmp_path, header, *rows)) == expected


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("pv_kw,load_kw,p10", ["3,1,2"], "'p10' may belong to any"),
        ("spot_price,retail_price", ["0.1,0.3"], "'spot_price', 'retail_price' all read as"),
        ("load_p1,load_p2,load_p3", ["1,2,3"], "all read as fixed_load_kw"),
        ("net_load_kw", ["1"], "'net_load_kw' is neither"),
        ("pv_p10,pv_p90", ["4,2"], "row 2: the quantiles of the solar cross: 2 at 0.9"),
        ("quantile,kW", ["low,1", "0.9,2"], "row 2: 'low' in 'quantile' is no quantile"),
        ("p50,p100", ["1,2"], "'p100' is no quantile"),
        ("price", ["85"], "nothing states the unit of 'price'"),
        ("site,pv_kw", ["7,3", "8,3"], "several sites.*--select site=7"),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(header, rows, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_issued(write(tmp_path, header, *rows))


def test_options_choose_a_site_a_column_and_the_unit_of_one_kind(tmp_path):
    lines = "site,pv_kw,price", "7,3,85", "8,5,90"
    chosen = write(tmp_path, *lines, select="site=8", unit="EUR/MWh")
    assert values(chosen) == {(SOLAR, None): 5, (BUY, None): 0.09}
    solar = write(tmp_path, *lines, select="site=7", column="pv", scale=2)
    assert values(solar) == {(SOLAR, None): 6}
    assert read_forecasts(solar).power_kw.tolist() == [6, 6]


def test_the_quantiles_of_a_repeated_hour_keep_its_two_passes_apart(tmp_path):
    levels = [(0.1, 1), (0.9, 2), (0.1, 3), (0.9, 4)]
    rows = [f"2025-10-25 12:00,2025-10-26 02:00,{level},{kw}" for level, kw in levels]
    (tmp_path / "autumn.csv").write_text("\n".join(["issued,time,quantile,load_kw", *rows]))
    forecasts = read_issued(DataFile(tmp_path / "autumn.csv", timezone="Europe/Berlin"))
    assert forecasts.time.dt.hour.tolist() == [0, 0, 1, 1]
    assert forecasts.value.tolist() == [1, 2, 3, 4]


def test_check_lists_each_series_with_its_quantiles(tmp_path, capsys):
    path = str(write(tmp_path, "pv_kw,pv_p10,pv_p90,price (EUR/MWh)", "3,2,4,50").path)
    main([path, "--json"])
    found = json.loads(capsys.readouterr().out)
    assert (found["kind"], found["rows"], found["peak_kw"]) == ("forecasts", 2, 4)
    assert found["series"][SOLAR]["quantiles"] == [0.1, 0.9]
    main([path])
    assert "import price     0.05 to 0.05, with a mean\n" in capsys.readouterr().out
