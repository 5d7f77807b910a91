"""What is saved acts as it did, and only where it can read the observation."""

import json
import logging
import re
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name

import numpy as np
import pytest
from live.homes import RELEASED, home, learned, mpc, saved, with_devices

import ptrl
from ptrl.control.caution import Caution
from ptrl.control.features import plain_features
from ptrl.control.network import Interface, Network, NetworkPolicy
from ptrl.control.rules import NoControl
from ptrl.live.fitted import Fitted
from ptrl.live.kinds import KINDS
from ptrl.live.plugins import import_path
from ptrl.live.policy_file import save_policy, site_to_json
from ptrl.model.policy import is_stateless
from ptrl.model.trajectory import simulate

HOURLY = "step_minutes=60"


@dataclass
class Plain:
    share: float
    by_slot: np.ndarray

    def act(self, observation):
        return ptrl.Action(self.share * self.by_slot[observation.slot[:, :1]] * observation.max_kw)


class Own:
    def __init__(self, shares):
        self.inner = Plain(1, np.array(shares))

    def act(self, observation):
        return self.inner.act(observation)

    def saved(self):
        return {"tables": [{"shares": self.inner.by_slot}]}

    @classmethod
    def restored(cls, saved):
        return cls(saved["tables"][0]["shares"])


def scaled_features(observation, climatology, crowd, scale):
    return scale * plain_features(observation, climatology)


def own_features(scenario):
    face = Interface(partial(scaled_features, scale=0.5), "window", scenario.climatology)
    return NetworkPolicy(face, Network(((np.eye(6, 3), np.zeros(3)),)))


def reward(policy, scenario):
    return simulate(policy, scenario.site, scenario.episodes("test", 5)).reward.sum()


@pytest.mark.parametrize(
    "policy_for", [learned, mpc, lambda _: NoControl(), lambda _: ptrl.Timer(surplus=True)]
)
def test_a_saved_continuous_policy_acts_as_it_did(tmp_path, policy_for):
    scenario = home("spot", days=1)
    policy = policy_for(scenario)
    assert reward(saved(tmp_path, scenario, policy), scenario) == reward(policy, scenario)


def test_a_price_series_is_kept_out_of_the_json(tmp_path):
    saved(tmp_path, home("spot"), NoControl())
    assert (tmp_path / "policy.json").stat().st_size < 3000


@pytest.mark.parametrize(
    "policy_for",
    [
        lambda _: Plain(np.float32(0.5), np.linspace(0, 1, 24)),
        lambda _: Own(np.linspace(1, 0, 24)),
        own_features,
    ],
)
def test_a_plug_in_is_saved_and_decides(tmp_path, scenario_for, policy_for):
    scenario = scenario_for(HOURLY)
    policy = policy_for(scenario)
    loaded = saved(tmp_path, scenario, policy)
    assert reward(loaded, scenario) == reward(policy, scenario)
    state = {"time": "2026-06-01T19:00Z", "deadline": "2026-06-01T21:00Z", "generation_kw": 1}
    assert loaded.decide(state | {"remaining_kwh": 14})["charge_kw"] > 0


def test_a_plug_in_that_cannot_be_saved_says_what_it_lacks(tmp_path, scenario_for, caplog):
    with caplog.at_level(logging.INFO):
        save_policy(tmp_path / "policy", scenario_for(HOURLY), Plain(1, object()), name="mine")
    assert "saved and restored" in caplog.text and not (tmp_path / "policy").exists()


def test_a_missing_plug_in_is_named(tmp_path, scenario_for, monkeypatch):
    monkeypatch.setattr(Plain, "__module__", "gone_lab")
    with pytest.raises(ptrl.InputError, match=re.escape("needs the plug-in gone_lab.Plain")):
        saved(tmp_path, scenario_for(HOURLY), Plain(1, np.ones(24)))


def test_a_policy_refuses_a_scenario_that_it_would_misread(tmp_path, scenario_for):
    released, seasonal = ptrl.load_policy(RELEASED / "ptrl"), scenario_for(HOURLY, "data.seasons=4")
    limited = replace(home(), site=replace(home().site, charging_limit_kw=3))
    for policy, scenario, named in [
        (released, scenario_for(), "steps of 60 minutes.*steps of 15 minutes"),
        (released, home(), "operation=sessions"),
        (saved(tmp_path, seasonal, ptrl.Mpc().fit(seasonal)), scenario_for(HOURLY), "seasons=4"),
        (saved(tmp_path, home(), mpc(home())), limited, "other limits"),
        (saved(tmp_path, home(), learned(home())), with_devices(home()), "a battery.*2 batteries"),
    ]:
        with pytest.raises(ptrl.InputError, match=named):
            reward(policy, scenario)


def test_a_policy_of_one_season_acts_alike_in_a_scenario_of_four(scenario_for):
    policy = ptrl.load_policy(RELEASED / "ptrl")
    one, four = scenario_for(HOURLY), scenario_for(HOURLY, "data.seasons=4")
    assert four.episodes("test", 5).slot.max() >= 24
    assert reward(policy, four) == pytest.approx(reward(policy, one))


def test_a_continuous_policy_keeps_its_caution(tmp_path):
    policy = saved(tmp_path, home(), mpc(home()), caution=Caution(reserve_kwh=3))
    state = {"time": "2026-06-01T18:00-07:00", "deadline": "2026-06-02T07:00-07:00"}
    state |= {"generation_kw": 0, "load_kw": 1, "battery_kwh": 1, "remaining_kwh": 9}
    assert policy.decide(state | {"delivered_kwh": 1})["charge_kw"] == pytest.approx(2)


def test_the_format_is_stated(tmp_path):
    saved(tmp_path, home(), NoControl())
    assert json.loads((tmp_path / "policy.json").read_text())["format"] == 3


def test_each_kind_names_its_classes_where_they_are_defined():
    paths = [path for kind in KINDS for path in kind.classes]
    assert [import_path(resolve_name(path)) for path in paths] == paths


def test_a_site_without_devices_keeps_its_json_whatever_its_tariff():
    assert "devices" not in site_to_json(home().site)
    assert site_to_json(home("peak").site) == site_to_json(home().site)


def test_a_saved_policy_is_stateless_only_if_its_own_policy_is(tmp_path, scenario_for):
    hourly, seasonal = scenario_for(HOURLY), scenario_for(HOURLY, "data.seasons=4")
    for policy, stateless in (ptrl.Timer(), True), (Plain(1, np.ones(24)), False):
        loaded = saved(tmp_path, hourly, policy, caution=Caution(early=True))
        wrappers = loaded, loaded.fitted, loaded.fitted.at(seasonal.site)
        assert [is_stateless(wrapper) for wrapper in wrappers] == [stateless] * 3


@pytest.mark.parametrize(
    ("made_for", "met", "policy_for", "warning"),
    [
        ("three", "peak", learned, "without a demand charge, and this scenario has one"),
        ("peak", "three", learned, "under a demand charge, and this scenario has none"),
        ("peak", "peak", learned, None),
        ("three", "peak", mpc, None),
        ("three", "peak", lambda _: ptrl.Timer(), None),
    ],
)
def test_a_learned_policy_warns_once_of_another_demand_charge(
    tmp_path, caplog, made_for, met, policy_for, warning
):
    own, other = home(made_for, days=1), home(met, days=1)
    for policy in saved(tmp_path, own, policy_for(own)), Fitted(policy_for(own), own.site):
        caplog.clear()
        for _ in range(2):
            reward(policy, replace(other, site=replace(other.site)))
        assert [warning in text for text in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize(("name", "warnings"), [("pretrained", 1), ("pretrained_peak", 0)])
def test_evaluate_warns_of_a_released_policy_by_its_stored_tariff(caplog, name, warnings):
    scenario = home("peak", days=2)
    ptrl.evaluate(scenario, ptrl.load_policy(RELEASED.parents[1] / "format_2/policies" / name))
    assert caplog.text.count("made without a demand charge") == warnings


def test_a_configs_site_knows_of_its_demand_charge():
    for tariff, has_one in ("standard/monthly_peak", True), ("standard/three_prices", False):
        scenario = ptrl.build_scenario("operation=continuous", HOURLY, f"tariff={tariff}")
        assert scenario.site.demand_charge is has_one
