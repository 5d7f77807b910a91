"""A plug-in's own memory, from answer to answer. `Recurrent` shows its steps in a car's power."""

import base64
import json
import zlib

import numpy as np
import pandas as pd
import pytest
from live.homes import RELEASED, home, saved
from live.spy import Recurrent

import ptrl
from ptrl.live.packing import MOST_BYTES, pack, unpack

MIDNIGHT = pd.Timestamp("2026-06-01T00:00-07:00")
HOURLY = "step_minutes=60"


def at(hours):
    return (MIDNIGHT + pd.Timedelta(hours=hours)).isoformat()


def state_at(hours, deadline_hours=20, **more):
    jobs = [{"deadline": at(deadline_hours), "remaining_kwh": 5}] if deadline_hours else []
    state = {"time": at(hours), "generation_kw": 1, "load_kw": 0, "battery_kwh": 5, "jobs": jobs}
    return state | more


def steps_counted(policy, states):
    counts, memory = [], None
    for state in states:
        answer = policy.decide(state | {"memory": memory})
        memory = json.loads(json.dumps(answer["memory"]))
        counts.append(round(100 * answer["charge_kw"]))
    return counts


@pytest.fixture(scope="module")
def continuous(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("policy"), home(), Recurrent())


@pytest.fixture
def sessions(tmp_path, scenario_for):
    return saved(tmp_path, scenario_for(HOURLY, "household=battery"), Recurrent())


def test_a_step_counts_once_despite_further_questions_probes_trials_and_plans(continuous, sessions):
    states = [state_at(hours, plan_hours=3) for hours in (0, 0.3, 0.6, 1.5, 1.7, 2)]
    for policy in continuous, sessions:
        assert steps_counted(policy, states) == [1, 1, 1, 2, 2, 3]


def test_only_under_sessions_does_a_new_car_start_with_no_memory(continuous, sessions):
    deadlines = 20, 21, None, 21, 21  # it is only moved, and then the car leaves and comes back
    states = [state_at(hours, deadline) for hours, deadline in enumerate(deadlines)]
    assert steps_counted(sessions, states) == [1, 2, 0, 1, 2]
    assert steps_counted(continuous, states) == [1, 2, 0, 4, 5]
    next_day = [state_at(0), state_at(1), state_at(24, 44)]  # with no question in between
    assert steps_counted(sessions, next_day) == [1, 2, 1]


def test_a_fleets_memory_starts_again_with_its_day(tmp_path, scenario_for):
    policy = saved(tmp_path, scenario_for(HOURLY, "household=fleet"), Recurrent())
    states = [state_at(hours, 10 + hours) for hours in range(5)]  # another car in each step
    assert steps_counted(policy, states) == [1, 2, 3, 1, 2]
    plan = policy.decide(state_at(0, plan_hours=5))["plan"]
    assert [round(100 * step["charge_kw"]) for step in plan] == [1, 2, 3, 1, 2]


def test_the_plan_carries_the_memory_on(continuous):
    memory = continuous.decide(state_at(0))["memory"]
    plan = continuous.decide(state_at(1.5, memory=memory, plan_hours=3))["plan"]
    assert [step["charge_kw"] for step in plan] == pytest.approx([0.02, 0.03, 0.04])


def packed(content):
    return {"data": base64.b64encode(zlib.compress(content)).decode()}


def test_bad_memory_gives_a_warning_and_a_fresh_start(continuous, sessions):
    for policy in continuous, sessions:
        memory = policy.decide(state_at(0))["memory"]
        parts = unpack(memory, policy.sha256, 24)
        changes = [
            {"policy": "policy-0"},
            {"data": memory["data"][:60] + "AAAA" + memory["data"][64:]},
            {"more": 1},
            packed(b'{"next_step":{"steps":["|O",[1]]}}\n12345678'),
            packed(b'{"next_step":{"steps":["<f8",[1,1000000000000]]}}\n12345678'),
            packed(b"[" * 100_000),
            packed(b'{"next_step":{"x":["|u1",[1,%d]]}}\n' % MOST_BYTES + bytes(MOST_BYTES)),
            pack(parts | {"next_step": {"steps": np.zeros((2, 1))}}, policy.sha256),
            pack(parts | {"jobs": parts["jobs"] | {"asked_s": float("nan")}}, policy.sha256),
        ]
        fresh = policy.decide(state_at(1))
        for change in changes:
            answer = policy.decide(state_at(1, memory=memory | change))
            assert answer["warnings"][0].startswith("memory was left out, and starts again")
            assert answer | {"warnings": fresh["warnings"]} == fresh


def test_a_memory_on_which_the_policy_fails_is_not_handed_on(continuous):
    parts = unpack(continuous.decide(state_at(0))["memory"], continuous.sha256, 24)
    parts["next_step"]["mean_kw"][:] = np.nan
    failed = continuous.decide(state_at(1, memory=pack(parts, continuous.sha256)))
    assert failed["warnings"][0].startswith("The policy failed")
    answer = continuous.decide(state_at(2, memory=failed["memory"]))
    assert (answer["charge_kw"], answer["warnings"]) == (0.01, [])


def test_a_memory_too_large_for_an_answer_is_left_out(tmp_path):
    policy = saved(tmp_path, home(), Recurrent(padding=2**17))
    assert "at most 1,048,576" in policy.decide(state_at(0))["warnings"][0]
    assert steps_counted(policy, [state_at(0), state_at(1)]) == [1, 1]


def test_infinite_values_are_the_policys_own_affair(tmp_path):
    policy = saved(tmp_path, home(), Recurrent(padding=3))
    assert steps_counted(policy, [state_at(0), state_at(1)]) == [1, 2]


@pytest.mark.parametrize(
    "change",
    [np.triu, np.negative, np.ravel, lambda gram: gram * np.nan],
    ids=["asymmetric", "negative", "misshapen", "NaN"],
)
def test_an_impossible_estimate_is_damaged(change):
    policy = ptrl.load_policy(RELEASED.parents[1] / "format_2/policies/hidden")
    state = {"time": at(12), "generation_kw": 1, "jobs": []}
    parts = unpack(policy.decide(state)["memory"], policy.sha256, 24)
    parts["estimate"]["gram"] = change(parts["estimate"]["gram"] + 1)
    assert "damaged" in policy.decide(state | {"memory": pack(parts, policy.sha256)})["warnings"][0]
