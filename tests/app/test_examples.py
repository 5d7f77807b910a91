import json
import runpy
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from app.small import ROOT, UNTRACKED, results_in

import ptrl

EXAMPLES = ROOT / "examples"
HOME = "experiment=home", "data.timezone=Europe/Berlin", "data.solar.path=solar.csv"


def test_ones_own_policy_joins_the_table_in_under_30_lines(monkeypatch):
    small = "step_minutes=60", "validation.episodes=8", "validation.count=1", "hparams.batch_size=8"
    monkeypatch.setattr(ptrl, "build_scenario", partial(ptrl.build_scenario, *small))
    script = EXAMPLES / "own_policy.py"
    assert len(script.read_text().splitlines()) < 30
    captured = runpy.run_path(str(script))["table"]["captured"]
    assert 0 < captured["mine"] < captured["optimal"] < 1


def test_an_agent_a_tariff_and_a_model_plug_in_and_count_as_code(command, no_figures):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    run = "--config-dir", "conf", *UNTRACKED, "agent=paced", "tariff=weekend", "dg=two_skies"
    assert command(*run, "output_dir=out").returncode == 0
    steps = pd.read_parquet("out/steps.parquet").query("policy == 'paced' and test == 'synthetic'")
    assert set(steps["import_price"]) == {0.25, 0.45}
    assert steps.groupby(steps["time"].dt.hour)["generation_kw"].nunique().max() <= 4
    assert len(pd.read_csv("out/curve.csv")) == 6

    Path("my_lab/tariff.py").write_text(Path("my_lab/tariff.py").read_text() + "# edited\n")
    assert "another config, data or code" in command(*run, "output_dir=out").stderr


@pytest.fixture(scope="module")
def home_files(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("home"))
        patch.setattr(sys, "argv", ["home_files.py"])
        runpy.run_path(EXAMPLES / "home_files.py")
    return folder


@pytest.fixture
def home(command, home_files):
    shutil.copytree(home_files, ".", dirs_exist_ok=True)


def test_three_files_lead_to_a_saving_and_a_decision(command, undrawn, home):
    files = "data.sessions.path=sessions.csv", "tariff=file", "tariff.path=prices.json"
    terms = "tariff.import_adder=0.2", "tariff.export_price=0.08"
    done = command(*HOME, *files, *terms, *UNTRACKED, "agent=optimal", "output_dir=out")
    assert "Against what owners do today" in done.stdout
    bills = {
        name: row["bill_per_year"] for name, row in results_in("out")["savings"]["policies"].items()
    }
    assert bills["optimal"] < bills["timer"] < bills["on_arrival"]
    state = {"time": "2025-11-03T18:00:00+01:00", "deadline": "2025-11-04T07:00:00+01:00"}
    Path("state.json").write_text(json.dumps(state | {"remaining_kwh": 9, "generation_kw": 0}))
    assert json.loads(command("decide", "out/policy", "state.json").stdout)["charge_kw"] == 0


def test_load_is_subtracted_once_however_it_is_metered(home):
    times = pd.date_range("2025-01-01", periods=24 * 70, freq="h", tz="UTC")
    solar_kw = 4.0 * np.isin(times.hour, [10, 11, 12])
    car_kw = 7.2 * (times.hour == 20)
    meters = {
        "sun": solar_kw,
        "house": 0.5,
        "net": 0.5 - solar_kw,
        "all": 0.5 + car_kw,
        "car": car_kw,
    }
    table = pd.DataFrame({f"{name} (kW)": kw for name, kw in meters.items()}, times.rename("time"))
    table.to_csv("meter.csv")
    stays = {"arrival": times[20::24], "departure": times[23::24], "energy_kwh": 7.2}
    pd.DataFrame(stays).to_csv("stays.csv", index=False)
    common = "data.timezone=UTC", "data.solar.path=meter.csv", "data.solar.column=sun"
    common += "data.load.path=meter.csv", "data.sessions.path=stays.csv", "step_minutes=60"
    for declared in (
        ["column=house"],
        ["column=net", "nets_solar=true"],
        ["column=all", "car_column=car"],
        ["column=all", "includes_car=true"],
    ):
        scenario = ptrl.build_scenario(*common, *(f"data.load.{key}" for key in declared))
        assert scenario.climatology.mean_kw == pytest.approx(solar_kw[:24] - 0.5)


def test_too_little_data_is_said_plainly(command, home):
    Path("solar.csv").write_text("".join(Path("solar.csv").read_text().splitlines(True)[:500]))
    done = command(*HOME)
    assert done.returncode == 2 and "solar.csv: too little data" in done.stderr


def test_a_loads_utility_is_fitted_from_its_history_file(tmp_path):
    times = pd.date_range("2025-01-01", periods=24 * 70, freq="h", tz="UTC", name="time")
    price = np.where((times.hour >= 16) & (times.hour < 21), 0.57, 0.43)
    pool_kw = (0.9 - price) / 0.4 + np.random.default_rng(0).normal(0, 0.05, len(times))
    pd.DataFrame({"sun (kW)": 0.0, "pool (kW)": pool_kw}, times).to_csv(path := tmp_path / "a.csv")
    files = "data.timezone=UTC", f"data.solar.path={path}", "data.solar.column=sun"
    history = f"+household.loads.pool.history={{path:'{path}',column:pool}}"
    loads = ptrl.build_scenario(*files, history, "step_minutes=60").site.loads
    assert (loads.intercept[0, -1], loads.slope[0, -1]) == pytest.approx([0.9, 0.4], rel=0.05)


@pytest.mark.parametrize(
    ("name", "said"),
    [("solar.csv", "total kwh"), ("sessions.csv", "longest hours"), ("prices.json", "mean price")],
)
def test_check_describes_each_kind_of_file_in_words(command, home, name, said):
    assert said in command("check", name, "--timezone", "Europe/Berlin").stdout
