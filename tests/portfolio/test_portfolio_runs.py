"""Whole runs of small portfolios."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from portfolio.homes import (
    BACKTEST,
    PORTFOLIO,
    as_overrides,
    results_in,
    write_home,
    write_stays,
    write_table,
)

import ptrl
from ptrl.app.runs.site_scoring import SiteWork
from ptrl.tracking.query import stored_runs
from ptrl.tracking.store import Store

pytestmark = pytest.mark.usefixtures("undrawn")

BATTERY = "household.battery.capacity_kwh"
TIMER = *PORTFOLIO, "agent=timer", "test.policies=[]", f"{BATTERY}=5"


@pytest.fixture
def plain(tmp_path):
    """Three homes with a load alone, which are quick to read."""
    rows = [write_home(tmp_path, name, days=2) for name in "abc"]
    return [{key: x for key, x in row.items() if "solar" not in key} for row in rows]


@pytest.fixture
def scored(monkeypatch):
    """The sites that are scored, in order. `scored.stop_at` names one at which Ctrl-C comes."""

    class Names(list):
        stop_at = None

    names = Names()
    work = SiteWork.__call__

    def watched(self, member):
        if member.entry.name == names.stop_at:
            raise KeyboardInterrupt
        names.append(member.entry.name)
        return work(self, member)

    monkeypatch.setattr(SiteWork, "__call__", watched)
    return names


def test_each_sites_figures_are_those_of_its_own_backtest(command, tmp_path):
    (folder := tmp_path / "files").mkdir()
    rows = [
        write_home(folder, "oslo", zone="Europe/Oslo")
        | write_stays(folder, "two_cars", overlap=True)
        | {BATTERY: 10, "mpc.horizon_hours": 6},
        write_home(folder, "adelaide", zone="Australia/Adelaide")
        | write_stays(folder, "one_car")
        | {"tariff": "standard/monthly_peak", "household.driver.reserve_kwh": 4},
        write_home(folder, "denver", "2021-11-05", "America/Denver")
        | {BATTERY: 5, "step_minutes": 30, "tariff.export_price": 0.12, "test.end": "2021-11-08"},
    ]
    asked = "test.policies=[mpc]", "mpc.horizon_hours=12"
    done = command(
        *PORTFOLIO,
        write_table(folder, rows),
        *asked,
        "portfolio.save_policies=true",
        "output_dir=out",
    )
    assert done.returncode == 0, done.stderr
    assert "mpc.horizon_hours holds only where" in done.stderr
    sites = pd.read_csv("out/sites.csv").set_index(["site", "policy"])
    measures = ["bill", "reward", "saving", "regret", "captured", "peak_kw", "unmet_kwh"]
    for row in rows:
        own = ptrl.build_scenario(*BACKTEST, *asked, *as_overrides(folder, row))
        table = ptrl.evaluate(own, {"pretrained": ptrl.Pretrained().fit(own)})[measures]
        found = sites.loc[row["site"]].loc[table.index, measures]
        np.testing.assert_allclose(found, table, atol=1e-9)
    saved = ptrl.evaluate(own, {"saved": ptrl.load_policy("out/policies/denver")})
    assert saved["reward"]["saved"] == pytest.approx(table["reward"]["pretrained"])

    # The pooled figures, worked out again from the steps.
    steps = pd.read_parquet("out/steps.parquet")
    assert steps["battery_kw"].isna().equals(steps["site"] == "adelaide")
    hourly = steps[steps["site"] != "denver"]
    later = hourly.assign(time=hourly["time"] + pd.Timedelta(minutes=30))
    halves = pd.concat([steps, later]).groupby(["policy", "time"])["grid_kw"].sum()
    for name, row in results_in("out")["tests"]["field"]["policies"].items():
        assert row["coincident_peak_kw"] == pytest.approx(halves[name].max())
        assert row["bill"] == pytest.approx(steps[steps["policy"] == name]["payment"].sum() / 3)
    assert "The sites' dates differ" in done.stdout


def test_a_bad_site_stops_the_run_before_any_work_or_is_counted(command, tmp_path, plain, scored):
    (tmp_path / "b.csv").write_text("start,load_kw\n")
    table = write_table(tmp_path, plain)
    refused = command(*TIMER, table, "output_dir=out")
    assert refused.returncode == 2 and "b (row 3): " in refused.stderr and "b.csv" in refused.stderr
    assert not scored and not (tmp_path / "out").exists()

    skipping = "portfolio.skip_bad_sites=true", "portfolio.steps=false"
    done = command(*TIMER, table, "output_dir=out", *skipping)
    assert "Left out as bad: 1 of 3 sites." in done.stdout
    assert "steps.parquet is left out" in done.stdout
    assert list(results_in("out")["portfolio"]["bad_sites"]) == ["b"] and scored == ["a", "c"]


def test_a_stopped_run_resumes_and_redoes_only_a_site_that_changed(
    command, tmp_path, plain, scored
):
    run = *TIMER, write_table(tmp_path, plain), "output_dir=out"
    scored.stop_at = "c"
    assert command(*run).returncode == 130
    scored.stop_at = None
    write_table(tmp_path, [plain[0] | {BATTERY: 2}, *plain[1:]])
    assert command(*run).returncode == 0
    assert scored == ["a", "b", "a", "c"]
    assert not (tmp_path / "out/.ptrl-sites").exists()


@pytest.mark.usefixtures("store")
def test_parts_pool_into_one_tracked_run_that_equals_the_whole(command, tmp_path, plain, scored):
    plain[0]["site"] = "=<b>a"
    table = write_table(tmp_path, plain)
    parts = "portfolio.parts=2", "portfolio.part=range(2)", "tracking.enabled=true"
    untracked = "tracking.enabled=false"
    done = command("-m", *(x for x in TIMER if x != untracked), table, *parts)
    assert done.returncode == 0, done.stderr
    assert scored == ["=<b>a", "c", "b"]
    [folder] = (tmp_path / "runs").iterdir()
    pooled = results_in(folder)["tests"]["field"]["policies"]["timer"]
    whole = ptrl.evaluate(ptrl.build_scenario(*TIMER, table), {"timer": ptrl.Timer()}).loc["timer"]
    assert pooled["coincident_peak_kw"] == pytest.approx(whole["coincident_peak_kw"])
    assert pooled["intervals"]["saving"] == pytest.approx(
        list(whole[["saving_low", "saving_high"]])
    )
    assert "\n'=<b>a," in (folder / "sites.csv").read_text()

    runs = stored_runs(store := Store.default(), "portfolio")
    assert [run.status for run in runs] == ["FINISHED"] * 2  # the sweep's, and the one run
    [job] = [run for run in runs if "ptrl.run_id" in run.tags]
    metrics = store.client.get_run(job.id).data.metrics
    assert metrics["field/coincident_peak_kw"] == pooled["coincident_peak_kw"]
    assert metrics["portfolio/sites/test"] == 3
    assert command("report", "portfolio", "--output-dir", "report").returncode == 0
    page = (tmp_path / "report/report.html").read_text()
    assert "Coincident peak" in page and "<b>" not in page
    assert len(pd.read_csv("report/sites.csv")) == 9


def test_worker_processes_give_what_one_process_does(tmp_path, plain):
    class Tiring:
        """It keeps a count in itself, so a site would show the traces of the one before."""

        steps = 0

        def act(self, observation):
            self.steps += 1
            battery_kw = np.full(len(observation.episode), 1.0 if self.steps < 5 else 0.0)
            return ptrl.Action(observation.max_kw, battery_kw=battery_kw)

    scenario = ptrl.build_scenario(*TIMER, write_table(tmp_path, plain))
    one, two = (ptrl.evaluate(replace(scenario, workers=count), Tiring()) for count in (1, 2))
    timed = "seconds_per_decision"
    pd.testing.assert_frame_equal(one.drop(columns=timed), two.drop(columns=timed))


def test_the_embedded_homes_score_as_in_a_standard_year():
    short = "test.start=2016-09-05", "test.end=2016-09-07", "household=battery"
    portfolio = ptrl.build_scenario(*PORTFOLIO, *short)
    year = ptrl.build_scenario("experiment=year", *short)
    ours, theirs = (ptrl.evaluate(one, ptrl.Timer()) for one in (portfolio, year))
    measures = ["reward", "peak_kw", "saving_low", "saving_high"]
    np.testing.assert_allclose(ours[measures], theirs[measures], atol=1e-6)
    assert [len(portfolio.members_of(split)) for split in ("train", "validation")] == [7, 2]
