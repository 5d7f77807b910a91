import errno
import os
import signal
import socket
import sys
import time
from pathlib import Path

import pytest
from app.small import PROCESSES, SMALL, TIMER, UNTRACKED, results_in

from ptrl import storage
from ptrl.app.commands import cli
from ptrl.app.runs.folder import RunFolder
from ptrl.tracking.query import stored_runs
from ptrl.tracking.run import TrackedRun
from ptrl.tracking.store import Store, TrackingError

pytestmark = pytest.mark.usefixtures("no_figures")
LEARN = "train.episodes=200", "hparams.batch_size=16", "train.checkpoint_seconds=0"
LEARN += "test.policies=[]", "hparams.hidden_sizes=[8,8]", "hparams.updates_per_step=0.1"
SET_HANDLER = signal.signal  # `command` disarms it
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")


def statuses():
    return [run.status for run in stored_runs(Store.default(), "ptrl")]


def stopped_at_its_next_checkpoint(run, number):
    def saved():
        return Path("out/checkpoint.ptrl").exists() and Path("out/checkpoint.ptrl").read_bytes()

    before = saved()
    (process := PROCESSES.Process(target=main_with, args=run)).start()
    while saved() == before and process.is_alive():
        time.sleep(0.005)
    os.kill(process.pid, number)
    process.join()
    assert "Traceback" not in Path("errors.txt").read_text()
    return process.exitcode


def main_with(*arguments):
    sys.argv, sys.stderr = ["ptrl", *arguments], Path("errors.txt").open("w", 1)  # noqa: SIM115
    cli.main()


@needs_fork
def test_a_killed_run_goes_on_to_the_same_result_in_the_same_mlflow_run(
    command, store, monkeypatch
):
    command(*UNTRACKED, *LEARN, "output_dir=unbroken")
    run = *SMALL, *LEARN, "output_dir=out"
    with monkeypatch.context() as heeding:
        heeding.setattr(signal, "signal", SET_HANDLER)
        assert stopped_at_its_next_checkpoint(run, signal.SIGKILL) == -9
        assert stopped_at_its_next_checkpoint(run, signal.SIGTERM) == 143
    assert "Resuming" in Path("errors.txt").read_text() and statuses() == ["KILLED"]
    assert "Resuming" in command(*run).stderr and statuses() == ["FINISHED"]
    assert results_in("out")["tests"] == results_in("unbroken")["tests"]


def test_two_runs_never_share_a_folder(command):
    with RunFolder(Path("out")).held():
        done = command(*UNTRACKED, *TIMER, "output_dir=out")
    assert done.returncode == 2 and "Another run" in done.stderr


def test_a_diverging_run_is_marked_failed(command, store):
    done = command(*SMALL, *LEARN, "agent=ddpg", "hparams.critic_lr=1e25")
    assert done.returncode == 1 and "diverged" in done.stderr
    assert statuses() == ["FAILED"]


@pytest.mark.parametrize("scheme", ["http", "postgresql+psycopg"])
def test_a_server_that_is_down_is_reported_without_its_password(command, monkeypatch, scheme):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"{scheme}://me:hunter2@127.0.0.1:{closed.getsockname()[1]}/runs"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        done = command(*SMALL, *TIMER, "output_dir=out")
    assert done.returncode == 2 and "tracking.enabled=false" in done.stderr
    assert "hunter2" not in done.stderr + "".join(x.read_text() for x in Path("out").iterdir())


def test_a_store_that_fails_midway_costs_no_result(command, store, monkeypatch):
    def fail(*_):
        raise TrackingError("database is locked")

    with monkeypatch.context() as broken:
        broken.setattr(TrackedRun, "log_measures", fail)
        done = command(*SMALL, *TIMER, "output_dir=out")
    assert done.returncode == 0 and "ptrl log out" in done.stderr and statuses() == ["RUNNING"]
    assert command("log", "out").returncode == 0 and statuses() == ["FINISHED"]


def test_a_full_disk_costs_no_training(command, monkeypatch):
    run = *UNTRACKED, "train.episodes=40", "test.episodes=0", "output_dir=out"

    def sync(descriptor):
        if Path("out/policy").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(storage.os, "fsync", sync)
        done = command(*run)
    assert done.returncode == 1 and "No space left" in done.stderr
    assert "Resuming after 40 of 40" in command(*run).stderr


@needs_fork
def test_eight_processes_may_open_one_new_store(tmp_path, monkeypatch, empty_store):
    def open_store():
        assert Store.default().experiment_id("x") == "1"

    monkeypatch.chdir(tmp_path)
    processes = [PROCESSES.Process(target=open_store) for _ in range(8)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0] * 8


def test_a_store_that_was_moved_still_shows_its_artifacts(command, store, tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    Path("mlflow.db").rename(here / "mlflow.db")
    monkeypatch.chdir(here)
    command(*SMALL, *TIMER)
    monkeypatch.chdir(here.rename(tmp_path / "there"))
    assert command("report").returncode == 0
    assert Path("reports/ptrl/field.csv").exists()
