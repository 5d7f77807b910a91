"""Carbon is counted beside the bill, and its price moves the reward and never the bill."""

import numpy as np
import pandas as pd
import pytest
from continuous.worlds import ZONE, write_meter
from portfolio.homes import PORTFOLIO, results_in, write_home, write_table

import ptrl
from ptrl.evaluation.measures import measures
from ptrl.model.trajectory import simulate

FLAT = "tariff=flat", "tariff.import_price=0.3", "tariff.export_price=0.05"
CAR = "data.habit={arrival:'18:00',departure:'07:00',demand_kwh:7}", "household.charger.max_kw=7"
PRICED = "tariff.carbon_price=0.5"


def write_carbon(path, start="2024-03-04", days=6, change=lambda table: table):
    """600 g a kWh, but 100 from 03:00 to 04:00 and 200 from 10:00 to 14:00."""
    times = pd.date_range(start, periods=24 * days, freq="h", tz=ZONE, name="start")
    grams = np.select([times.hour == 3, np.isin(times.hour, range(10, 14))], [100, 200], 600)
    change(pd.DataFrame({"gCO2/kWh": grams}, times)).to_csv(path)
    return f"data.carbon.path='{path}'"


@pytest.fixture
def home(tmp_path):
    """Four days. It imports 1 kW, but exports 3 kW from 10:00 to 14:00."""
    return *write_meter(tmp_path / "meter.csv", "2024-03-04", 4), *FLAT


@pytest.fixture
def carbon(tmp_path):
    return write_carbon(tmp_path / "carbon.csv")


DAY_KG = 19 * 0.6 + 0.1 - 12 * 0.2
DAY_BILL = 20 * 0.3 - 12 * 0.05


def test_exports_count_against_imports_and_only_the_reward_pays(home, carbon):
    for price in 0, 0.5:
        scenario = ptrl.build_scenario(*home, carbon, f"tariff.carbon_price={price}")
        found = ptrl.evaluate(scenario, ptrl.NoControl(), details=True)
        row = found.table.loc["NoControl", ["bill", "carbon_kg", "reward"]] / 4
        assert row.tolist() == pytest.approx([DAY_BILL, DAY_KG, -DAY_BILL - price * DAY_KG])
        assert set(found.steps["import_price"]) == {0.3}
        run = simulate(ptrl.NoControl(), scenario.site, scenario.episodes())
        assert run.payment.sum() == pytest.approx(4 * DAY_BILL)
        assert found._scores.rewards("NoControl").sum() == pytest.approx(4 * row["reward"])


def test_a_price_moves_the_cars_charge_to_the_cleanest_hour(home, carbon):
    scenario = ptrl.build_scenario(*home, *CAR, carbon, PRICED)
    agents = {name: ptrl.train(scenario, f"agent={name}") for name in ("mpc", "pretrained")}
    table = ptrl.evaluate(scenario, agents)
    stays = 3
    assert table["bill"].to_numpy() == pytest.approx(4 * DAY_BILL + stays * 7 * 0.3)
    assert table.loc["on_arrival", "carbon_kg"] == pytest.approx(4 * DAY_KG + stays * 7 * 0.6)
    for name in "foresight", *agents:
        assert table.loc[name, "carbon_kg"] == pytest.approx(4 * DAY_KG + stays * 7 * 0.1, rel=0.02)


def test_under_real_time_prices_no_later_intensity_is_known(home, tmp_path):
    def forecast(change):
        carbon = write_carbon(tmp_path / "carbon.csv", change=change)
        scenario = ptrl.build_scenario(*home, carbon, PRICED, "tariff.revealed_at=real_time")
        return scenario.episodes().continuous.forecasts.at(np.array([0]), np.array([50]))

    def dirtier_from(step):
        return lambda table: table.add(50 * (np.arange(len(table)) >= step), axis=0)

    first, later, now = (forecast(dirtier_from(step)).import_price for step in (999, 51, 50))
    assert (first == later).all() and now[0, 0] == pytest.approx(first[0, 0] + 0.025)


def test_intensities_of_other_dates_are_replayed_alone_or_with_the_prices(home, tmp_path):
    path = tmp_path / "market.csv"
    carbon = write_carbon(path, "2021-02-01", change=lambda x: x.assign(price_eur_per_kwh=0.3))
    with_prices = "tariff=file", f"tariff.path='{path}'", "tariff.replay_from=2021-02-01"
    for keys in (*FLAT, "data.carbon.replay_from=2021-02-01"), with_prices:
        scenario = ptrl.build_scenario(*home[: -len(FLAT)], carbon, *keys)
        table = ptrl.evaluate(scenario, ptrl.NoControl())
        assert table.loc["NoControl", "carbon_kg"] == pytest.approx(4 * DAY_KG)
    with pytest.raises(ptrl.InputError, match=r"miss over 10% .*data\.carbon\.replay_from"):
        ptrl.build_scenario(*home, carbon)


def test_a_short_gap_takes_the_day_before_and_costs_no_day_of_the_bill(home, tmp_path):
    carbon = write_carbon(tmp_path / "carbon.csv", change=lambda x: x.drop(x.index[26:32]))
    scenario = ptrl.build_scenario(*home, carbon)
    row = ptrl.evaluate(scenario, ptrl.NoControl()).loc["NoControl"]
    assert [row["bill"], row["carbon_kg"]] == pytest.approx([4 * DAY_BILL, 4 * DAY_KG])
    assert "6 steps have none" in " ".join(scenario.notes)


def test_what_makes_no_sense_is_refused_by_key(home, carbon):
    for keys, message in [
        ([*home, PRICED], r"needs intensities\. Set data\.carbon\.path"),
        ([*home, carbon, "tariff.carbon_price=-1"], r"tariff\.carbon_price must be at least 0"),
        ([*home, carbon, "data.carbon.replay_from=May"], r"data\.carbon\.replay_from must be a"),
        ([carbon], r"data\.carbon\.path has no part in single sessions"),
        ([PRICED], r"tariff\.carbon_price needs operation=continuous"),
    ]:
        with pytest.raises(ptrl.InputError, match=message):
            ptrl.build_scenario(*keys)


@pytest.mark.usefixtures("undrawn")
def test_a_portfolio_has_each_sites_carbon_and_currency(command, tmp_path):
    write_carbon(tmp_path / "carbon.csv")
    rows = [write_home(tmp_path, x, days=2) | {"tariff.currency": x} for x in ("EUR", "NOK")]
    keys = "agent=on_arrival", "test.policies=[]", "data.carbon.path=carbon.csv", "output_dir=out"
    run = command(*PORTFOLIO, *keys, write_table(tmp_path, rows))
    sites = pd.read_csv("out/sites.csv").query("policy == 'on_arrival'")
    mean_kg = results_in("out")["tests"]["field"]["policies"]["on_arrival"]["carbon_kg"]
    assert mean_kg == pytest.approx(sites["carbon_kg"].mean()) and f"{mean_kg:.1f}" in run.stdout
    assert sites["currency"].tolist() == ["EUR", "NOK"] and "currency" not in results_in("out")
    assert "differs between the sites (EUR, NOK)" in run.stderr

    totals = dict(list(pd.read_parquet("out/episodes.parquet").groupby("policy")))
    totals["on_arrival"] = totals["on_arrival"].assign(carbon_kg=[1.0, np.nan])
    assert "carbon_kg" not in measures(totals, "on_arrival")  # no mean over some of the sites
