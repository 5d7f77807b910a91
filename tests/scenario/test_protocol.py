"""What the scorer and a run ask of a scenario, on ones that no config builds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from app.small import results_in
from continuous.worlds import write_meter

import ptrl
from ptrl.app.config import scenarios
from ptrl.app.runs.scoring import score
from ptrl.model.stores import Battery
from ptrl.scenario.batch import EpisodeSet
from ptrl.scenario.protocol import AnyScenario, Selection

MEMBERS = [name for name in vars(AnyScenario) if not name.startswith("_")]
LOSSLESS = Battery(2, 0, 5, 1, 1, 0)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    meter = write_meter(tmp_path_factory.mktemp("home") / "meter.csv", days=8)
    return [*meter, "tariff=flat", "household.battery.capacity_kwh=0"]


def test_both_scenarios_have_every_member_of_the_protocol(scenario, scenario_for, home):
    for one in (scenario, scenario_for(*home)):
        assert [name for name in MEMBERS if name not in dir(one)] == []
        assert one.ports == one.episodes("test", 2).at_ports(0).max_kw.shape[1] == 1


def test_batches_with_their_own_equipment_and_tariff_are_scored_as_one_test(scenario_for, home):
    plain = scenario_for(*home)
    other = scenario_for(*home, "tariff.demand_price=5")
    other = replace(other, site=replace(other.site, battery=LOSSLESS))
    first, second = (one.episode_set("test", Selection()).first for one in (plain, other))
    both = EpisodeSet([lambda: first, lambda: replace(second, first_episode=1)])
    scores = score(both, {})

    bills = scores.totals["on_arrival"].set_index("episode")["bill"]
    assert bills[1] - bills[0] == pytest.approx(5 - 8 * 2 * (0.43 - 0.17))
    by_site = scores.periods["on_arrival"].groupby("episode")["reward"].sum()
    assert list(by_site) == pytest.approx(list(-bills))
    low, high = scores.result("on_arrival").policies["on_arrival"].intervals["reward"]
    assert low < -bills.mean() < high


@pytest.mark.parametrize("batteries", [(LOSSLESS, 4), (None, 6)])
def test_a_run_counts_every_battery(command, undrawn, monkeypatch, home, batteries):
    """Each day, 6 kWh of storage turn as much of the exports into imports avoided."""
    battery, shed_kwh = batteries
    devices = {"shed": replace(LOSSLESS, capacity_kwh=shed_kwh, end_value=0.1)}

    def build(config):
        built = scenarios.continuous_scenario_of(config)
        return replace(built, site=replace(built.site, battery=battery, devices=devices))

    monkeypatch.setitem(scenarios.BUILDERS, "continuous", build)
    alone = "agent=on_arrival", "test.policies=[]", "tracking.enabled=false"
    done = command(*home, *alone, "output_dir=out")
    assert f"a battery of {shed_kwh} kWh" in done.stdout and "no battery" not in done.stdout

    results = results_in("out")
    assert results["span"]["battery"]["worth"] == pytest.approx(8 * 6 * (0.43 - 0.17))
    assert results["tests"]["field"]["policies"]["on_arrival"]["battery_cycles"] == pytest.approx(8)
    steps = pd.read_parquet("out/steps.parquet").query("policy == 'on_arrival'")
    assert steps["shed_kwh"].iloc[0] == 0 and steps["shed_kwh"].max() == pytest.approx(shed_kwh)
    assert np.diff(steps["shed_kwh"]) == pytest.approx(steps["shed_kw"].to_numpy()[:-1])
    used_kw = steps.eval("fixed_load_kw - solar_kw + shed_kw") + steps.get("battery_kw", 0)
    assert steps["grid_kw"].to_numpy() == pytest.approx(used_kw.to_numpy())
    weeks = pd.read_parquet("out/periods.parquet").query("test == 'field'")
    rewards = {name: row["reward"] for name, row in results["tests"]["field"]["policies"].items()}
    assert weeks.groupby("policy")["reward"].sum().to_dict() == pytest.approx(rewards)


def test_a_scenario_made_by_hand_is_evaluated_with_its_devices(scenario_for, home):
    plain = scenario_for(*home)
    shed = replace(plain, site=replace(plain.site, devices={"shed": LOSSLESS}))
    bills = [ptrl.evaluate(one, ptrl.NoControl())["bill"] for one in (plain, shed)]
    assert bills[0]["on_arrival"] - bills[1]["on_arrival"] == pytest.approx(8 * 2 * (0.43 - 0.17))
    assert bills[1]["NoControl"] == pytest.approx(bills[0]["NoControl"])
