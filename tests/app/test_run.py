import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from app.small import PTRL, SMALL, TIMER, UNTRACKED, results_in

import ptrl
from ptrl.tracking.store import Store

LEARN = "train.episodes=40", "hparams.batch_size=16"
COLUMNS = (
    "test policy episode solar_day session_day step time generation_kw import_price export_price "
    "remaining_kwh charge_kw load_kw utility payment penalty"
)


@pytest.mark.parametrize("household", ["default", "battery"])
def test_the_steps_add_up_to_the_results(command, household):
    done = command(*UNTRACKED, *LEARN, f"household={household}", "output_dir=out")
    assert done.returncode == 0 and "Perfect foresight" in done.stdout
    results, steps = results_in("out"), pd.read_parquet("out/steps.parquet")
    assert (results["format"], results["train"]["episodes"]) == (1, 40)
    curve = pd.read_csv("out/curve.csv", index_col="episodes")["reward"]
    assert curve[results["train"]["kept_episode"]] == curve.max() and "Kept the" in done.stdout
    assert list(steps)[:16] == COLUMNS.split() and str(steps["time"].dt.tz) == "UTC"
    steps["reward"] = steps.eval("utility - payment - penalty") + steps.get("end_value", 0)
    for test in ("field", "synthetic"):
        by_episode = steps[steps["test"] == test].pivot_table("reward", "episode", "policy", "sum")
        reward = by_episode.mean()
        assert set(reward.index) == {
            "ptrl",
            "optimal",
            "foresight",
            "mpc",
            "procrastinate",
            "on_arrival",
        }
        assert (by_episode.max(axis=1) <= by_episode["foresight"] + 1e-6).all()
        for name, row in results["tests"][test]["policies"].items():
            saving = reward - reward["on_arrival"]
            assert row["reward"] == pytest.approx(reward[name])
            assert row["captured"] == pytest.approx(saving[name] / saving["foresight"])
            assert row["gap"] == pytest.approx(
                (reward["optimal"] - reward[name]) / abs(reward["optimal"])
            )


def test_a_run_is_logged_and_its_logged_config_gives_the_same_result(command, store, undrawn):
    assert command(*SMALL, *LEARN, "household=ev_only", "seed=3", "output_dir=out").returncode == 0
    client = Store.default().client
    [run] = client.search_runs([client.get_experiment_by_name("ptrl").experiment_id])
    results = results_in("out")
    assert run.info.status == "FINISHED" and run.data.tags["ptrl.data_hash"] == results["data_hash"]
    assert {"agent": "ptrl", "household": "ev_only", "seed": "3"}.items() <= run.data.params.items()
    assert (
        run.data.metrics["field/reward"] == results["tests"]["field"]["policies"]["ptrl"]["reward"]
    )
    assert (
        max(x.step for x in client.get_metric_history(run.info.run_id, "validation/reward")) == 40
    )
    figures = {Path(file.path).stem for file in client.list_artifacts(run.info.run_id, "figures")}
    assert figures == {"curve", "comparison", "day", "generation"}

    logged = Path(client.download_artifacts(run.info.run_id, "config.yaml")).parent
    assert command("--config-path", logged, "output_dir=again").returncode == 0
    again = results_in("again")
    assert (again["run_id"], again["tests"]) == (results["run_id"], results["tests"])


@pytest.mark.parametrize("agent", ["ptrl_paper", "sac", "sac_aided", "ddpg", "pathwise", "mpc"])
@pytest.mark.parametrize("setting", ["dg=independent", "dg=resample household=ev_only"])
def test_every_agent_is_scored_under_every_kind_of_model(command, undrawn, agent, setting):
    options = [f"agent={agent}", *setting.split(), *LEARN, "test.policies=[]", "output_dir=out"]
    options += ["train.episodes=16", "validation.count=1", "++hparams.updates_per_step=0.1"]
    assert command(*UNTRACKED, *options).returncode == 0
    assert agent == "mpc" or results_in("out")["train"]["updates"] > 0
    tests = results_in("out")["tests"]
    assert ("synthetic" in tests) == ("resample" not in setting)
    assert tests["field"]["policies"][agent]["regret"] >= 0


@pytest.mark.parametrize(
    "wrecked",
    ["agent=pathwise hparams.actor_lr=1e3 hparams.temperature=1e9", "hparams.batch_size=9999"],
)
def test_keeping_the_untrained_network_is_warned_of(command, no_figures, wrecked):
    done = command(*UNTRACKED, *LEARN, *wrecked.split(), "test.episodes=0", "output_dir=out")
    assert results_in("out")["train"]["kept_episode"] == 0
    assert "warning: Training never beat" in done.stderr and "untrained network" in done.stdout


def test_a_fleet_goes_on_without_the_optimum(command, undrawn):
    options = "household=fleet", "test.episodes=2", "validation.episodes=2", "output_dir=out"
    done = command(*UNTRACKED, *LEARN, "agent=pathwise", "train.episodes=16", *options)
    assert "Going on without optimal" in done.stderr
    policies = results_in("out")["tests"]["field"]["policies"]
    assert policies["pathwise"]["gap"] is None and {"least_laxity", "mpc_arrivals"} < set(policies)


def test_no_demand_no_loads_and_no_sun_just_work(command):
    habit = "data.habit.arrival='18:00'", "data.habit.departure='07:00'", "data.habit.demand_kwh=0"
    options = "household=ev_only", "household.solar_scale=0", "output_dir=out"
    done = command(*UNTRACKED, *LEARN, *habit, *options)
    assert "nothing to save" in done.stdout
    own = results_in("out")["tests"]["field"]["policies"]["ptrl"]
    assert (own["reward"], own["captured"], own["unmet_share"]) == (0, None, 0)


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("sede=1", "sede"),
        ("+hparams.acter_lr=1", "Did you mean actor_lr"),
        ("+agent.colour=1", "colour"),
        ("agent=ppo", "agent/ppo"),
        ("agent.control=raw", "agent.critic"),
        ("agent=null", "agent must name a choice"),
        ("household.battery.max_kw=abc", "household.battery.max_kw"),
        ("seed=-1", "seed"),
        ("train.episodes=0", "train.episodes"),
        ("train.episodes=1.5", "train.episodes"),
        ("hparams.tau=nan", "hparams.tau"),
        ("hparams.hidden_sizes=64", "hparams.hidden_sizes"),
        ("household.charger.max_kw=-7", "household.charger.max_kw"),
        ("household.loads.hvac.slope=0", "household.loads.hvac.slope"),
        ("household.penalty.linear=inf", "household.penalty.linear"),
        ("tariff.import_price=cheap", "import_price"),
        ("tariff=file", "tariff.path"),
        ("data.timezone=Mars/Base", "data.timezone"),
        ("data.solar.path=absent.csv", "absent.csv"),
        ("step_minutes=7", "step_minutes"),
        ("test.policies=[best]", "test.policies"),
        ("trainer.accelerator=cuda", "trainer.accelerator"),
        ("household=fleet agent=ptrl_paper", "agent=pathwise"),
        ("salve", "not a command"),
    ],
)
def test_a_wrong_key_or_value_is_named_before_any_work(command, override, named):
    if "cuda" in override and pytest.importorskip("torch").cuda.is_available():
        pytest.skip("this machine has a GPU")
    done = command(*override.split(), "output_dir=out")
    assert done.returncode == 2 and named in done.stderr
    assert not Path("out").exists() and not Path("mlflow.db").exists()


def test_a_finished_run_is_skipped_or_defended(command, no_figures):
    run = *UNTRACKED, *TIMER, "output_dir=out"
    command(*run)
    written = Path("out/results.json").read_bytes()
    assert "Skipped" in command(*run).stderr
    refused = command(*run, "seed=1")
    assert refused.returncode == 2 and "overwrite=true" in refused.stderr
    assert Path("out/results.json").read_bytes() == written
    command(*run, "seed=1", "overwrite=true")
    assert results_in("out")["seed"] == 1
    assert results_in("out")["scenario_id"] == json.loads(written)["scenario_id"]


def test_python_and_the_command_meet_the_same_episodes(command, no_figures, scenario_for):
    command(*UNTRACKED, "agent=timer", "test.policies=[]", "output_dir=out")
    table = ptrl.evaluate(scenario_for("step_minutes=60"), {"timer": ptrl.Timer()}, episodes=30)
    logged = results_in("out")["tests"]["field"]["policies"]["timer"]
    assert table.loc["timer", "reward"] == logged["reward"]


@pytest.mark.parametrize(
    "arguments", [["--help"], ["check", "-h"], ["decide", "-h"], ["solve", "-h"]]
)
def test_quick_commands_load_neither_torch_nor_mlflow(tmp_path, arguments):
    line = [sys.executable, "-X", "importtime", *PTRL[1:], *arguments]
    done = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path, check=True)
    loaded = {entry.rpartition("|")[2].strip() for entry in done.stderr.splitlines()}
    assert "numpy" in loaded and not loaded & {"torch", "mlflow"}
