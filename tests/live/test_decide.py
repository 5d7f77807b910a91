import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from app.small import SMALL, UNTRACKED, results_in

import ptrl
from ptrl.app.config.compose import compose
from ptrl.app.runs import job
from ptrl.model.simulator import roll_out
from ptrl.tracking.store import Store

pytestmark = pytest.mark.usefixtures("no_figures")
STATE = {
    "time": "2026-06-01T10:00:00-07:00",
    "deadline": "2026-06-01T17:00:00-07:00",
    "remaining_kwh": 12.5,
    "generation_kw": 4.1,
}
FEW = "train.episodes=32", "hparams.batch_size=16", "validation.episodes=3", "test.episodes=0"


@pytest.mark.parametrize(
    "setting",
    [
        "agent=ptrl data.seasons=4 data.pairing=solar_dates",
        "agent=ptrl_paper dg=independent",
        "agent=sac",
        "agent=optimal",
        "agent=optimal household=battery",
        "agent=mpc household.charger.min_kw=4.1",
        "agent=pathwise household=battery household.driver.reserve_kwh=3",
        "agent=pathwise household=fleet",
    ],
)
def test_a_saved_policy_decides_as_the_simulator_does(command, scenario_for, setting):
    site = [one for one in setting.split() if not one.startswith("agent=")]
    run = *UNTRACKED, *FEW, "++hparams.updates_per_step=0.2", *setting.split()
    assert command(*run, "output_dir=out").returncode == 0
    scenario, saved = scenario_for("step_minutes=60", *site), ptrl.load_policy("out/policy")
    again = ptrl.evaluate(scenario, {"saved": saved}, split="validation", episodes=3)
    assert again.loc["saved", "reward"] == results_in("out")["validation"]["reward"]

    episodes, hour = scenario.episodes("validation", 20), pd.Timedelta(hours=1)
    episode = episodes[episodes.longest_first()[3:4]]
    for observation, outcome in roll_out(saved, scenario.site, episode):
        now = pd.Timestamp(episode.start[0], tz="UTC") + observation.step * hour
        present = np.flatnonzero(observation.steps_left[0]).tolist()
        jobs = [
            {"id": slot, "deadline": (now + observation.steps_left[0, slot] * hour).isoformat()}
            | {
                key: getattr(observation, key)[0, slot]
                for key in ("remaining_kwh", "delivered_kwh")
            }
            for slot in present
        ]
        state = {
            "time": now.isoformat(),
            "generation_kw": observation.generation_kw[0],
            "jobs": jobs,
        }
        answer = saved.decide(
            state | {"battery_kwh": observation.stored_kwh[0]}
            if observation.site.battery
            else state
        )
        action = outcome.action  # a car that finishes is given its minimum, and stops by itself
        charge_kw = np.maximum(action.charge_kw, observation.min_kw * (action.charge_kw > 1e-6))
        assert [one["charge_kw"] for one in answer["jobs"]] == pytest.approx(
            charge_kw[0, present], abs=1e-6
        )
        assert answer["loads_kw"] == pytest.approx(action.loads_kw[0], abs=1e-6)
        assert answer.get("battery_kw", 0) == pytest.approx(action.battery_kw[0], abs=1e-6)


@pytest.fixture(scope="module")
def saved_once(tmp_path_factory):
    job.run(
        compose([*UNTRACKED, *FEW, "agent=procrastinate"]), out := tmp_path_factory.mktemp("out")
    )
    return out / "policy"


@pytest.fixture
def policy(saved_once, tmp_path):
    return shutil.copytree(saved_once, tmp_path / "policy")


def test_the_command_answers_standard_input_without_torch(policy):
    code = "import sys; sys.modules['torch'] = sys.modules['mlflow'] = None; import ptrl.__main__"
    line = [sys.executable, "-c", code, "decide", policy, "-"]
    answer = json.loads(subprocess.check_output(line, input=json.dumps(STATE), text=True))
    assert (answer["charge_kw"], answer["grid_kw"]) == pytest.approx([4.1 - 1.66 - 0.665, 0])
    assert answer["zone"] == "net_zero"


@pytest.mark.parametrize("name", ["policy.json", "arrays.npz"])
def test_a_damaged_policy_is_named(policy, name):
    whole = (policy / name).read_bytes()
    for damaged in (whole[:-20], whole.replace(b"7.2", b"9.2").replace(b"array_0", b"array_9")):
        (policy / name).write_bytes(damaged)
        with pytest.raises(ptrl.InputError, match=name):
            ptrl.load_policy(policy)


def test_the_logged_model_answers_through_mlflow(command, store):
    import mlflow.pyfunc

    command(*SMALL, *FEW, "output_dir=out")
    [logged] = Store.default().client.search_logged_models(["1"])
    model = mlflow.pyfunc.load_model(logged.artifact_location)
    assert model.predict(pd.DataFrame([STATE])) == [ptrl.load_policy("out/policy").decide(STATE)]
