"""A stopped run goes on with the command that began it, whatever defaults have changed since."""

import shutil
from pathlib import Path

import pytest
import yaml

TESTS = Path(__file__).parents[1]
FLAG = "train.resume_other_code=true"
COMMON = "step_minutes=60 test.episodes=0 tracking.enabled=false trainer.progress_bar=false "
COMMON += "hparams.hidden_sizes=[8,8] output_dir=run "
SMALL = "train.episodes=24 validation.episodes=3 validation.count=3 hparams.batch_size=8"
YEAR = "experiment=year_peak validation.count=1 validation.days=3 test.policies=[] "
YEAR += "test.start=2016-08-22 test.end=2016-08-29 hparams.actor_lr=0.003 hparams.batch_size=16 "
COMMANDS = {
    "stored/format_1/stopped_ptrl": SMALL,
    "stored/format_1/stopped_pathwise": f"agent=pathwise {SMALL}",
    "learning/stopped_battery": "household=battery train.episodes=32 validation.episodes=20 "
    "validation.count=2 hparams.batch_size=8",
    "stored/format_2/stopped_ptrl_year": f"{YEAR} agent=ptrl train.episodes=12 "
    "hparams.episodes_per_round=4",
}

pytestmark = pytest.mark.usefixtures("no_figures")


def command_of(sample):
    shutil.copytree(TESTS / sample, "run")
    return (COMMON + COMMANDS[sample]).split()


@pytest.mark.parametrize("sample", COMMANDS)
def test_a_stopped_run_resumes_with_its_own_command_and_the_flag(command, sample):
    own = command_of(sample)
    began_with = yaml.safe_load(Path("run/config.yaml").read_text())
    refused = command(*own)
    assert refused.returncode == 2 and FLAG in refused.stderr and "overwrite" not in refused.stderr
    resumed = command(*own, FLAG)
    assert resumed.returncode == 0 and "Resuming after" in resumed.stderr
    assert yaml.safe_load(Path("run/config.yaml").read_text())["hparams"] == began_with["hparams"]


def test_the_kept_values_are_logged_and_the_finished_run_is_then_skipped(command):
    own = *command_of("stored/format_1/stopped_ptrl"), FLAG
    assert "Keeping what the run began with: agent.episodes=3000\n" in command(*own).stderr
    assert "Skipped" in command(*own).stderr


@pytest.mark.parametrize(
    ("change", "stored"),
    [
        ("hparams.tau=0.3", "hparams.tau=0.05"),
        ("agent.episodes=1400", "agent.episodes=3000"),  # today's default, but asked for
        ("seed=1", "seed=0"),
        ("agent=sac", "agent.name=ptrl"),
        ("+ablation=own", "hparams.tau=0.05"),
    ],
)
def test_a_key_that_the_user_changed_is_refused_by_name(command, change, stored):
    own = command_of("stored/format_1/stopped_ptrl")
    Path("conf/ablation").mkdir(parents=True)
    Path("conf/ablation/own.yaml").write_text("# @package _global_\nhparams: {tau: 0.3}")
    before = Path("run/checkpoint.ptrl").read_bytes()
    refused = command("--config-dir", "conf", *own, change, FLAG)
    assert refused.returncode == 2 and stored in refused.stderr
    assert Path("run/checkpoint.ptrl").read_bytes() == before
