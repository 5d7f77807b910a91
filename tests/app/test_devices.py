"""A second battery is config alone."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from app.small import results_in
from continuous.worlds import write_meter

import ptrl
from ptrl.app.config.compose import compose, read_config
from ptrl.app.config.devices import KINDS, Kind
from ptrl.app.config.plugins import agent_of
from ptrl.app.runs.identity import parameters
from ptrl.app.runs.setup import set_up
from ptrl.model.stores import Battery

SHED = "+household.devices.shed={kind:battery,capacity_kwh:4,max_kw:2}"


@pytest.fixture
def home(tmp_path):
    return write_meter(tmp_path / "meter.csv", days=3)


def test_two_halves_of_a_battery_do_what_the_whole_does_in_a_backtest_and_live(
    command, undrawn, home
):
    run = *home, "tariff=flat", "tracking.enabled=false", "test.policies=[mpc,no_control]"
    whole = "household.battery={capacity_kwh:8,max_kw:4}", "output_dir=whole"
    halves = "household.battery={capacity_kwh:4,max_kw:2}", SHED, "output_dir=halves"
    assert command(*run, *whole).returncode == command(*run, *halves).returncode == 0
    one, two = (results_in(name)["tests"]["field"]["policies"] for name in ("whole", "halves"))
    for name in "foresight", "on_arrival", "mpc", "pretrained":
        assert two[name]["reward"] == pytest.approx(one[name]["reward"], abs=0.02), name
        assert two[name]["reward"] > two["no_control"]["reward"] + 1

    steps = pd.read_parquet("halves/steps.parquet").query("policy == 'on_arrival'")
    gain_kwh = steps["shed_kw"].where(steps["shed_kw"] < 0, steps["shed_kw"] * 0.95**2) / 0.95
    assert steps["shed_kwh"].diff()[1:].tolist() == pytest.approx(gain_kwh[:-1].tolist(), abs=1e-5)
    assert steps["shed_kwh"].agg(["min", "max"]).tolist() == pytest.approx([0, 4], abs=1e-5)

    state = {"time": "2024-03-21T19:00:00+01:00", "generation_kw": 0, "load_kw": 1}
    state |= {"battery_kwh": 0, "devices": {"shed": {"stored_kwh": 4}}}
    Path("state.json").write_text(json.dumps(state))
    answer = json.loads(command("decide", "halves/policy", "state.json").stdout)
    assert answer["devices"]["shed"]["power_kw"] == pytest.approx(-1, abs=0.05)
    logged = parameters(read_config(Path("halves/config.yaml")))
    assert logged["household.devices.shed.charge_efficiency"] == 0.95


def test_a_new_kind_of_device_is_its_keys_and_one_function(home, monkeypatch):
    @dataclass(frozen=True)
    class FlywheelConfig:
        capacity_kwh: float
        max_kw: float
        round_trip: float = 0.81

    def flywheel_of(key, keys, middle_price):
        each_way = keys.round_trip**0.5
        return Battery(keys.capacity_kwh, 0.0, keys.max_kw, each_way, each_way, end_value=0.0)

    def rewards(*equipment):
        scenario = ptrl.build_scenario(*home, "tariff=flat", *equipment)
        policies = {name: ptrl.train(scenario, f"agent={name}") for name in ("mpc", "pretrained")}
        return ptrl.evaluate(scenario, policies)["reward"].to_dict()

    kind = Kind(FlywheelConfig, ("capacity_kwh", "max_kw"), flywheel_of)
    monkeypatch.setitem(KINDS, "flywheel", kind)
    wheel = "+household.devices.wheel={kind:flywheel,capacity_kwh:4,max_kw:2}"
    same = "capacity_kwh:4,max_kw:2,initial_kwh:0,end_value:0"
    same += ",charge_efficiency:0.9,discharge_efficiency:0.9"
    found = rewards("household.battery.capacity_kwh=0", wheel)
    assert found == pytest.approx(rewards(f"household.battery={{{same}}}"), abs=1e-6)


def test_a_device_counts_as_a_battery_for_the_defaults():
    assert compose([SHED]).agent == compose(["household=battery"]).agent
    assert compose([SHED, "operation=continuous"]).test.policies[-1] == "no_control"


def test_a_device_enters_the_identity_and_none_leaves_it_as_it_was(home):
    def scenario_id(*overrides):
        config = compose([*home, *overrides])
        return set_up(config, agent_of(config)).identity.scenario_id

    removed = scenario_id(SHED, "household.devices.shed=null")
    assert removed == scenario_id(SHED, "household.devices.shed.capacity_kwh=0") == scenario_id()
    assert len({removed, scenario_id(SHED), scenario_id(SHED.replace("4", "5"))}) == 3


@pytest.mark.parametrize(
    ("device", "named"),
    [
        ("shed={capacity_kwh:4}", r"shed\.kind is missing"),
        ("shed={kind:boiler}", r"shed\.kind must be .*battery"),
        ("shed={kind:battery}", r"shed\.capacity_kwh is missing"),
        ("shed={kind:battery,capacity:4}", r"shed\.capacity is not .* capacity_kwh"),
        ("shed={kind:battery,capacity_kwh:-4}", r"shed\.capacity_kwh must"),
        ("shed={kind:battery,capacity_kwh:4,initial_kwh:5}", r"shed\.initial_kwh must"),
        ("shed={kind:battery,capacity_kwh:4,min_kwh:1}", r"shed\.min_kwh .*operation=continuous"),
        ("shed=4", "shed holds keys"),
        ("grid={kind:battery,capacity_kwh:4}", "grid needs another name"),
        ("my-shed={kind:battery,capacity_kwh:4}", "my-shed needs another name"),
    ],
)
def test_a_bad_device_is_refused_by_its_key(device, named):
    with pytest.raises(ptrl.InputError, match=rf"household\.devices\.{named}"):
        ptrl.build_scenario(f"+household.devices.{device}", "step_minutes=60", "dg=resample")
