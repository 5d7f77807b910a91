"""A second battery has the checks, the warnings and the answers of the first."""

import pytest
from live.homes import SHED, home, saved, with_devices

import ptrl

SUNNY = {"time": "2026-06-01T12:00-07:00", "generation_kw": 4.5, "load_kw": 1, "battery_kwh": 5}


def shed(stored_kwh):
    return {"devices": {"shed": {"stored_kwh": stored_kwh}}}


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("policy"), with_devices(home()), ptrl.OnArrival())


def test_both_batteries_share_the_surplus_and_follow_the_meter(policy):
    answer = policy.decide(SUNNY | shed(3))
    assert answer["battery_kw"] == pytest.approx(2.5) and not answer["warnings"]
    assert answer["devices"] == {"shed": {"power_kw": pytest.approx(1), "band_kw": [-2, 2]}}


@pytest.mark.parametrize(
    "unread", [shed("unavailable"), {"devices": {"shed": None}}, {"devices": ""}]
)
def test_an_unread_device_rests_and_the_battery_does_its_share(policy, unread):
    answer = policy.decide(SUNNY | unread)
    assert answer["devices"] == {"shed": {"power_kw": 0, "band_kw": [0, 0]}}
    assert answer["battery_kw"] == pytest.approx(3.5)
    assert answer["warnings"] == ["devices.shed.stored_kwh is unavailable, so the battery rests."]


def test_a_device_just_over_full_is_full(policy):
    answer = policy.decide(SUNNY | shed(5.2))
    assert answer["devices"]["shed"]["power_kw"] == 0
    assert answer["warnings"] == ["devices.shed.stored_kwh of 5.2 was taken as 5."]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({}, "needs devices, since this policy runs shed"),
        ({"devices": {}}, "devices needs shed"),
        ({"devices": {"shed": {}}}, "devices.shed needs stored_kwh"),
        ({"devices": {"shed": 3}}, "devices.shed must be a JSON object"),
        ({"devices": {"shed": None, "barn": None}}, "unknown key 'barn'"),
        (shed(80), "devices.shed.stored_kwh is 80.*percent"),
    ],
)
def test_a_device_that_cannot_be_understood_is_refused_by_name(policy, change, named):
    with pytest.raises(ptrl.InputError, match=named):
        policy.decide(SUNNY | change)


def test_devices_that_a_policy_lacks_are_warned_of(tmp_path):
    answer = saved(tmp_path, home(), ptrl.OnArrival()).decide(SUNNY | shed(3))
    assert "devices" not in answer and "devices was left out" in answer["warnings"][0]


def test_the_plan_moves_each_device_by_its_own_efficiency(policy):
    half_past = {"time": "2026-06-01T12:30-07:00", "plan_hours": 2}
    now, later = (
        step["devices"]["shed"] for step in policy.decide(SUNNY | shed(1) | half_past)["plan"]
    )
    assert now == pytest.approx({"power_kw": 1, "stored_kwh": 1})
    assert later["stored_kwh"] == pytest.approx(1 + SHED.charge_efficiency / 2)
