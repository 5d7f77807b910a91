"""`decide` with every kind of device."""

import json

import numpy as np
import pandas as pd
import pytest
from devices.equipped import EVERYTHING, POLICIES, scenario_of
from live.homes import saved

import ptrl
from ptrl.model.simulator import roll_out

NOON = {"time": "2024-01-13T12:00Z", "generation_kw": 0, "load_kw": 1}


def state_of(scenario, observation):
    site, [record] = scenario.site, scenario.timelines["test"].records
    now = record.times[observation.step]

    def job(port):
        if steps := observation.steps_left[0, port]:
            deadline = now + pd.Timedelta(hours=steps * site.step_hours)
            remaining_kwh = observation.remaining_kwh[0, port]
            return {"deadline": deadline.isoformat(), "remaining_kwh": remaining_kwh}

    devices = {
        name: job(column) if column >= 0 else {"stored_kwh": observation.level_kwh[0, column]}
        for name, column in site.device_columns.items()
    }
    for name, series in record.heat.items():
        devices[name] |= dict(zip(("demand_kw", "cop"), series[observation.step], strict=True))
    return {
        "time": now.isoformat(),
        "generation_kw": record.solar_kw[observation.step],
        "load_kw": record.fixed_load_kw[observation.step],
        "battery_kwh": observation.stored_kwh[0] if site.battery else None,
        "jobs": list(filter(None, [job(len(site.outlets))])),
        "devices": devices,
    }


@pytest.mark.parametrize("name", ["pretrained", "mpc"])
def test_a_backtest_replayed_through_decide_gives_the_same_actions(tmp_path, name):
    scenario = scenario_of(EVERYTHING, days=2)
    site, memory = scenario.site, None
    policy = saved(tmp_path, scenario, POLICIES[name](site))
    for observation, outcome in roll_out(POLICIES[name](site), site, scenario.episodes()):
        state = state_of(scenario, observation) | {"memory": memory}
        answer = policy.decide(json.loads(json.dumps(state)))
        memory = answer["memory"]
        power_kw = outcome.action.stores_kw(site)[0]
        devices_kw = {name: entry["power_kw"] for name, entry in answer["devices"].items()}
        expected_kw = {name: power_kw[column] for name, column in site.device_columns.items()}
        assert devices_kw == pytest.approx(expected_kw, abs=1e-3), observation.step
        assert answer["charge_kw"] == pytest.approx(power_kw[len(site.outlets)], abs=1e-3)
        assert answer["grid_kw"] == pytest.approx(outcome.grid_kw[0], abs=1e-3)
        assert answer["curtailed_kw"] == pytest.approx(outcome.curtailed_kw[0], abs=1e-3)


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    scenario = scenario_of("tank van dryer")
    return saved(tmp_path_factory.mktemp("policy"), scenario, POLICIES["mpc"](scenario.site))


def devices(**entries):
    return NOON | {"devices": {"tank": {"stored_kwh": 5, "demand_kw": 0, "cop": 3}} | entries}


def test_a_block_that_has_begun_goes_on_at_any_price_and_the_plan_ends_it(policy):
    job = {"deadline": "2024-01-14T06:00Z", "remaining_kwh": 3}
    dear = {"time": "2024-01-13T17:20Z", "plan_hours": 3}
    waits, runs = (
        policy.decide(devices(dryer=job | {"delivered_kwh": kwh}) | dear) for kwh in (0, 0.5)
    )
    assert [x["devices"]["dryer"]["power_kw"] for x in (waits, runs)] == [0, 2]
    planned_kw = [step["devices"]["dryer"]["power_kw"] for step in runs["plan"]]
    assert planned_kw == pytest.approx([2, 3 - 4 / 3, 0])
    assert runs["devices"]["van"] == {"power_kw": 0} and runs["jobs"] == []


def test_a_job_may_state_its_own_power(policy):
    van = {"deadline": "2024-01-13T13:00Z", "remaining_kwh": 30, "max_kw": 11}
    assert policy.decide(devices(van=van))["devices"]["van"]["power_kw"] == 11


def test_a_draw_that_is_not_given_is_learned_from_the_level(tmp_path):
    scenario = scenario_of("slab")
    policy = saved(tmp_path, scenario, ptrl.NoControl())
    level_kwh, memory, powers_kw = 6.0, None, []
    for minute in range(0, 50, 10):  # a full store, from which 3 kW are drawn
        state = NOON | {"time": f"2024-01-13T12:{minute:02}Z", "memory": memory, "plan_hours": 2}
        answer = policy.decide(state | {"devices": {"slab": {"stored_kwh": level_kwh}}})
        memory = answer["memory"]
        powers_kw.append(answer["devices"]["slab"]["power_kw"])
        level_kwh -= 0.5
    assert not np.any(powers_kw)
    assert answer["plan"][1]["devices"]["slab"]["stored_kwh"] == pytest.approx(3)


def test_a_level_that_is_unavailable_is_taken_as_empty(policy):
    answer = policy.decide(devices(tank={"stored_kwh": None, "demand_kw": 2.4, "cop": 3}))
    assert answer["devices"]["tank"]["power_kw"] >= 0.8
    assert "tank.stored_kwh is unavailable, so the store is taken as empty" in answer["warnings"][0]


@pytest.mark.parametrize(
    ("entries", "named"),
    [
        ({"tank": {"stored_kwh": 55}}, "tank.stored_kwh is 55, but the store holds 0 to 9"),
        ({"tank": {"stored_kwh": 5, "cop": 300}}, "devices.tank.cop must"),
        ({"tank": {"stored_kwh": 5, "demand_kw": 2400}}, "tank.demand_kw is 2400.*watts"),
        ({"tank": {"stored_kwh": 5, "outdoor_c": 3}}, "unknown key 'outdoor_c'"),
        ({"van": {"stored_kwh": 5}}, "devices.van has the unknown key 'stored_kwh'"),
        ({"van": {"remaining_kwh": 5}}, "devices.van needs deadline"),
        ({"van": {"remaining_kwh": 5, "deadline": None, "max_kw": 0}}, "van.max_kw must"),
    ],
)
def test_a_device_that_cannot_be_understood_is_refused_by_name(policy, entries, named):
    with pytest.raises(ptrl.InputError, match=named):
        policy.decide(devices(**entries))
