"""From Python: steps, sites and figures, saved policies, and portfolios. And `ptrl tune`."""

import logging
from dataclasses import replace

import pandas as pd
import pytest
from continuous.worlds import write_meter

import ptrl
from ptrl.app.commands import tune as command
from ptrl.app.tuning import _coordinate_search, tune
from ptrl.planning.continuous.settings import MpcSettings

BATTERY = "household.battery.capacity_kwh=5", "tariff=standard/three_prices"
STATE = {"time": "2026-06-01T18:00:00+02:00", "generation_kw": 0, "load_kw": 1, "battery_kwh": 2}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("homes")


@pytest.fixture(scope="module")
def home(folder):
    return [*write_meter(folder / "meter.csv", days=3), *BATTERY]


@pytest.fixture(scope="module")
def homes(folder, home):
    """The same meter at three sites, of which the second has no battery."""
    rows = {"site": ["a", "b", "c"], "split": ["test", "test", "validation"]}
    rows["household.battery.capacity_kwh"] = [5, 0, 3]
    pd.DataFrame(rows).to_csv(folder / "homes.csv", index=False)
    table = f"data.sites={folder / 'homes.csv'}"
    return [*home[1:], "experiment=portfolio", table, "portfolio.workers=1"]


@pytest.fixture(scope="module")
def scenario(home):
    return ptrl.build_scenario(*home)


@pytest.fixture(scope="module")
def portfolio(homes):
    return ptrl.build_scenario(*homes)


def test_the_steps_and_the_bills_add_up_to_the_table(scenario):
    found = ptrl.evaluate(scenario, {"idle": ptrl.NoControl()}, details=True)
    for rows, column in ((found.steps, "payment"), (found.bills, "total"), (found.sites, "bill")):
        bills = rows.groupby("policy")[column].sum()
        assert bills.to_dict() == pytest.approx(found.table["bill"].to_dict())
    idle = found.steps.query("policy == 'idle'")
    assert idle["grid_kw"].tolist() == pytest.approx(idle["fixed_load_kw"] - idle["solar_kw"])
    assert list(found.figures()) == ["comparison", "week", "bills"]


def test_sessions_have_steps_and_a_day_whose_figure_names_its_split():
    sessions = ptrl.build_scenario("step_minutes=60", "dg=resample")
    found = ptrl.evaluate(sessions, ptrl.Timer(), episodes=5, split="train", details=True)
    assert found.steps["episode"].nunique() == 5
    assert found.figures()["day"].get_suptitle() == "Scored on the train split."
    with pytest.raises(ptrl.InputError, match="no sites"):
        _ = found.sites


def test_a_portfolios_site_has_the_figures_of_its_own_backtest(scenario, portfolio):
    found = ptrl.evaluate(portfolio, {"mpc": ptrl.train(portfolio, "agent=mpc")}, details=True)
    alone = ptrl.evaluate(scenario, {"mpc": ptrl.train(scenario, "agent=mpc")})
    rows = found.sites.set_index(["site", "policy"])["bill"]
    assert rows["a"].to_dict() == pytest.approx(alone["bill"].to_dict())
    assert found.table.loc["mpc", "bill"] == pytest.approx(rows[:, "mpc"].mean())
    summed_kw = found.steps.query("policy == 'mpc'").groupby("time")["grid_kw"].sum()
    assert found.table.loc["mpc", "coincident_peak_kw"] == pytest.approx(summed_kw.max())
    assert found.steps.query("site == 'b'")["battery_kw"].isna().all()
    assert list(found.figures()) == ["comparison", "sites", "summed_load"]


def test_a_saved_policy_keeps_its_caution_wherever_it_goes(tmp_path):
    small = "step_minutes=60", "dg=resample", "test.episodes=20"
    plain = ptrl.build_scenario(*small)
    careful = ptrl.build_scenario(*small, "household.driver.reserve_kwh=8")
    ptrl.save_policy(careful, ptrl.Procrastinate(), tmp_path / "new" / "first")
    ptrl.save_policy(plain, ptrl.load_policy(tmp_path / "new" / "first"), tmp_path / "again")
    policies = {"saved": ptrl.train(plain, "agent=saved", f"agent.path={tmp_path / 'again'}")}
    reward = ptrl.evaluate(plain, policies | {"bare": ptrl.Procrastinate()})["reward"]
    expected = ptrl.evaluate(careful, ptrl.Procrastinate()).loc["Procrastinate", "reward"]
    assert reward["saved"] == pytest.approx(expected)
    assert reward["saved"] != pytest.approx(reward["bare"])


def test_a_portfolios_policy_is_saved_for_the_site_that_is_named(portfolio, tmp_path):
    policy = ptrl.train(portfolio, "agent=pretrained")
    with pytest.raises(ptrl.InputError, match="site= one of 'a', 'b', 'c'"):
        ptrl.save_policy(portfolio, policy, tmp_path)
    ptrl.save_policy(portfolio, policy, tmp_path, site="c")

    assert ptrl.load_policy(tmp_path).decide(STATE)["battery_kw"] == pytest.approx(-1)


def test_a_policy_with_no_saved_form_is_refused_and_nothing_is_written(scenario, tmp_path):
    class Local:
        act = ptrl.NoControl().act

    with pytest.raises(ptrl.InputError, match="Local needs the methods saved and restored"):
        ptrl.save_policy(scenario, Local(), tmp_path / "policy")
    assert not list(tmp_path.iterdir())


def test_pretrained_warns_of_a_demand_charge_and_still_suits_other_equipment(
    scenario, home, caplog
):
    policy = ptrl.train(scenario, "agent=pretrained")
    charged = ptrl.build_scenario(
        *home, "tariff.demand_price=5", "household.battery.capacity_kwh=0"
    )
    ptrl.evaluate(scenario, policy)
    assert "was made for sites" not in caplog.text
    ptrl.evaluate(charged, policy)
    assert "made for sites without a demand charge" in caplog.text


def test_the_search_climbs_each_setting_to_its_best_value():
    def score(settings, likely_next):
        return -abs(settings.hedge - 0.5) - abs(settings.solar_scale - 1.3)

    space = {"hedge": (0, 0.5, 0.75, 1, 2), "solar_scale": (0.7, 1, 1.15, 1.3, 1.5)}
    best = _coordinate_search(score, MpcSettings(), space, rounds=1)
    assert best == MpcSettings(hedge=0.5, solar_scale=1.3)


def test_tuning_prints_overrides_that_do_better_on_validation(homes, portfolio, capsys, caplog):
    caplog.set_level(logging.INFO, "ptrl")
    poor = ["mpc.forecast_error=0", "mpc.solar_scale=0.4", "mpc.load_scale=1.5"]
    command.main([*homes, *poor, "--trials", "4"])
    overrides = capsys.readouterr().out.split()
    assert overrides and caplog.text.count("captured") == 4

    given = ptrl.train(portfolio, "agent=mpc", *poor)
    tuned = ptrl.train(portfolio, "agent=mpc", *poor, *overrides)
    regret = ptrl.evaluate(portfolio, {"given": given, "tuned": tuned}, split="validation").regret
    assert f"regret {regret['tuned']:8.2f}  {' '.join(overrides)}\n" in caplog.text
    assert regret["tuned"] < regret["given"]


def test_tuning_never_loads_a_test_site_and_needs_validation_days(portfolio, scenario):
    members = [replace(x, load=None) if x.entry.split == "test" else x for x in portfolio.members]
    assert tune(replace(portfolio, members=tuple(members)), trials=1) == MpcSettings()
    with pytest.raises(ptrl.InputError, match="No days are left for the split validation"):
        tune(scenario)
