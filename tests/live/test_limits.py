"""No answer breaks a limit, whatever the state."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from live.homes import RELEASED, home, learned, mpc, saved, with_devices

import ptrl
from ptrl.model.site import GridConnection
from ptrl.scenario.episode_jobs import Charger

NOW = pd.Timestamp("2026-10-31T00:00:00-07:00")  # the clocks change within two days
SLACK = 1e-5
LIMITED = {"grid": GridConnection(6, 2, True), "charger": Charger(11, 4.14, 0.9)}
GIVING = {"grid": GridConnection(8, 0, True), "charger": Charger(7.2, 1.38, 0.95, 5, 4, 0.01)}
CONTINUOUS = {
    "limited": (learned, LIMITED | {"tariff": "peak"}),
    "limited mpc": (mpc, LIMITED | {"tariff": "spot"}),
    "giving": (learned, GIVING | {"minutes": 15}),
    "giving fleet mpc": (mpc, GIVING | {"fleet": True}),
    "limited with a device": (learned, LIMITED),
    "limited fleet": (lambda _: ptrl.OnArrival(), LIMITED | {"fleet": True}),
}


@pytest.fixture(scope="module", params=[*CONTINUOUS, "battery", "fleet", "raw", "mpc"])
def policy(request, tmp_path_factory):
    if request.param not in CONTINUOUS:
        return ptrl.load_policy(RELEASED / request.param)
    policy_for, setting = CONTINUOUS[request.param]
    scenario = with_devices(home(**setting)) if "device" in request.param else home(**setting)
    return saved(tmp_path_factory.mktemp("policy"), scenario, policy_for(scenario))


def at(seconds):
    return (NOW + pd.Timedelta(seconds=seconds)).isoformat()


def sensor(least, most):
    number = st.floats(least, most).map(lambda x: round(x, 4))
    return st.one_of(number, number, number, number.map(str), st.sampled_from([None, "unknown"]))


@st.composite
def states(draw, most_jobs):
    now_s = draw(st.integers(0, 2 * 86400) | st.integers(0, 48).map(lambda hour: 3600 * hour))
    deadline = st.integers(-900, 7200) | st.integers(0, 3 * 86400)
    job = {
        "deadline": deadline.map(lambda seconds: at(now_s + seconds)),
        "remaining_kwh": sensor(-1, 2) | sensor(0, 60),
        "delivered_kwh": sensor(0, 9),
    }
    prices = draw(st.lists(st.tuples(sensor(-0.3, 3), sensor(-0.3, 0.6)), max_size=8))
    return {
        "time": at(now_s),
        "generation_kw": draw(sensor(-0.1, 12)),
        "load_kw": draw(sensor(0, 9)),
        "battery_kwh": draw(sensor(-0.1, 13.6)),
        "devices": {"shed": {"stored_kwh": draw(sensor(-0.1, 5.1))}},
        "peak_kw": draw(sensor(0, 9)),
        "jobs": draw(st.lists(st.fixed_dictionaries(job), max_size=most_jobs)),
        "prices": [
            {"start": at(now_s + 2700 * (x - 1)), "import_price": paid, "export_price": earned}
            for x, (paid, earned) in enumerate(prices)
        ]
        or None,
        "plan_hours": draw(st.sampled_from([0, 0, 0, 1.1])),
    }


def number(value):
    return math.nan if value in (None, "unknown") else float(value)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(data=st.data())
def test_every_working_state_gets_an_answer_within_every_limit(policy, data):
    site, charger = policy._bundle.site, policy._bundle.charger
    state = data.draw(states(4 if site.many_jobs else 1))
    answer = json.loads(json.dumps(policy.decide(state), allow_nan=False))

    for job, told in zip(state["jobs"], answer["jobs"], strict=True):
        power_kw = told["charge_kw"]
        assert -charger.discharge_kw - SLACK <= power_kw <= charger.max_kw + SLACK
        assert power_kw <= 0 or power_kw >= charger.min_kw - SLACK
        assert power_kw <= 0 or not number(job["remaining_kwh"]) <= 0
        left_h = (pd.Timestamp(job["deadline"]) - pd.Timestamp(state["time"])).total_seconds()
        if left_h <= 0 and number(job["remaining_kwh"]) > 0 and not site.many_jobs:
            assert site.grid.limited or power_kw == charger.max_kw
    assert answer["charge_kw"] <= (site.charging_limit_kw or math.inf) + SLACK

    net_kw = number(state["load_kw"]) - number(state["generation_kw"])
    others_kw = answer["charge_kw"] + sum(answer["loads_kw"])
    batteries = [
        (state["devices"][name]["stored_kwh"], told["power_kw"], *told["band_kw"])
        for name, told in answer.get("devices", {}).items()
    ]
    if site.battery:
        batteries.insert(
            0, (state["battery_kwh"], answer["battery_kw"], *answer["battery_band_kw"])
        )
    for battery, (reading, power_kw, low_kw, high_kw) in zip(
        site.batteries, batteries, strict=True
    ):
        assert -battery.max_kw - SLACK <= low_kw <= power_kw <= high_kw <= battery.max_kw + SLACK
        stored_kwh = np.clip(number(reading), 0, battery.capacity_kwh)
        gain_kwh = battery.gain_kwh(np.array([low_kw, high_kw]), site.step_hours)
        assert not stored_kwh + gain_kwh[0] < min(battery.min_kwh, stored_kwh) - SLACK
        assert not stored_kwh + gain_kwh[1] > battery.capacity_kwh + SLACK
    battery_kw, low_kw, high_kw = np.reshape([powers for _, *powers in batteries], (-1, 3)).sum(0)
    assert not abs(np.clip(-net_kw - others_kw, low_kw, high_kw) - battery_kw) > SLACK
    if not math.isnan(net_kw):
        grid_kw = net_kw + others_kw + battery_kw + answer.get("curtailed_kw", 0)
        assert answer["grid_kw"] == pytest.approx(grid_kw, abs=SLACK)
        assert grid_kw <= max(site.grid.most_import_kw, net_kw) + SLACK
        assert grid_kw >= -site.grid.most_export_kw - SLACK
    else:
        assert answer["warnings"]


def test_any_value_anywhere_is_answered_or_refused_but_never_crashes(tmp_path):
    odd = [None, True, "", "9" * 99, 10**400, -1e308, 1e-320, [], [[]], {}, [{}], {"start": 1}]
    odd += [[None], [1, 2], "0001-01-01T00:00Z", "2200-12-31T00:00Z", "1970-01-01T00:00+14:00"]
    job = {"deadline": at(7200), "remaining_kwh": 5, "delivered_kwh": 1, "id": "a"}
    entry = {"start": at(0), "end": at(7200), "import_price": 1, "export_price": 0}
    state = {"time": at(0), "generation_kw": 1, "load_kw": 1, "battery_kwh": 5, "jobs": [job]}
    state["devices"] = {"shed": {"stored_kwh": 2}}
    keys = *state, "prices", "forecast", "memory", "peak_kw", "plan_hours", "deadline"
    policy, refused = saved(tmp_path, with_devices(home("peak")), ptrl.OnArrival()), 0
    for value in odd:
        changes = [{key: value} for key in keys]
        changes += [{"jobs": [job | {key: value}]} for key in job]
        changes += [{"devices": {"shed": shed}} for shed in (value, {"stored_kwh": value})]
        changes += [{"prices": [entry | {key: value}]} for key in entry]
        changes += [{"prices": {"import_price": value, "export_price": [value]}}]
        for change in changes:
            try:
                assert 0 <= policy.decide(state | change)["charge_kw"] <= 7.2
            except ptrl.InputError:
                refused += 1
    assert refused > 200
