"""Policies of format 3 with live memory of formats 2 and 3, and the migrations that lead to them.

policies_of_format_2 has the kinds that ../format_2 lacks, as its release wrote and ran them.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import ptrl

HERE = Path(__file__).parent
FORMAT_2 = HERE.parent / "format_2"
DECISIONS, DECISIONS_2 = (json.loads((x / "decisions.json").read_text()) for x in (HERE, FORMAT_2))
WITH_MEMORY_3 = json.loads((HERE / "decisions_with_memory_3.json").read_text())


@pytest.mark.parametrize(
    ("folder", "decisions"), [(x, each) for each in (DECISIONS, WITH_MEMORY_3) for x in each]
)
def test_a_stored_policy_and_its_memory_decide_as_they_did(folder, decisions):
    state, answer = decisions[folder]
    found = ptrl.load_policy(HERE / folder).decide(state)
    assert found["warnings"] == answer["warnings"]  # a lost memory would add one
    keys = {"charge_kw", "loads_kw", "battery_kw", "grid_kw", "load_price", "marginal_price"}
    for key in keys & answer.keys():
        assert found[key] == pytest.approx(answer[key], abs=1e-4)
    for name, device in answer.get("devices", {}).items():
        assert found["devices"][name]["power_kw"] == pytest.approx(device["power_kw"], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "key", "damaged"),
    [("pretrained", "data", "eJwDAAAAAAE="), ("pretrained", "data", 3), ("hidden", "gram", [1])],
)
def test_memory_of_format_1_is_carried_on_unless_damaged(name, key, damaged):
    state, _ = DECISIONS_2[name]
    if name == "hidden":  # only with its memory can it learn from these
        state = state | {"loads_kw": [1, 0.5]}
    decide = ptrl.load_policy(FORMAT_2 / "policies" / name).decide
    carried, fresh = decide(state)["memory"], decide(state | {"memory": None})["memory"]
    assert (state["memory"]["format"], carried["format"]) == (1, 3) and carried != fresh
    answer = decide(state | {"memory": state["memory"] | {key: damaged}})
    assert "damaged" in answer["warnings"][0] and answer["memory"] == fresh


def test_todays_files_need_no_legacy_code():
    state, _ = DECISIONS["policies/stores"]
    code = "import sys; sys.modules['ptrl.legacy'] = None; import ptrl.__main__"
    line = [sys.executable, "-c", code, "decide", HERE / "policies/stores", "-"]
    answer = json.loads(subprocess.check_output(line, input=json.dumps(state), text=True))
    assert not answer["warnings"]
