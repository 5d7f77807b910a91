import gc
import os
import shutil
import subprocess
import sys
from functools import cache

import pytest
from filelock import FileLock
from remembering import spare_hydra, spare_the_sample
from threadpoolctl import threadpool_limits

import ptrl
from ptrl.app.commands import cli
from ptrl.reporting import style
from ptrl.tracking.store import Store

os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["OMP_NUM_THREADS"] = "1"  # the tests run side by side
threadpool_limits(1)
gc.set_threshold(cli.OBJECTS_PER_COLLECTION)


@pytest.fixture(autouse=True, scope="session")
def _spare_repeated_work():
    with pytest.MonkeyPatch.context() as patch:
        spare_hydra(patch)
        spare_the_sample(patch)
        yield


@pytest.fixture(autouse=True, scope="module")
def _spare_the_collector():
    """Torch and MLflow hold a million objects, which each full collection would walk."""
    gc.freeze()


@pytest.fixture(scope="session")
def scenario_for():
    return cache(ptrl.build_scenario)


@pytest.fixture(scope="session")
def scenario(scenario_for):
    return scenario_for()


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """MLflow takes seconds to make a store, so all the workers copy one."""
    root = tmp_path_factory.getbasetemp()
    file = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "empty.db"
    with FileLock(file.with_suffix(".making")):
        if not file.exists():
            Store(f"sqlite:///{file}").client.search_experiments()
    return file


@pytest.fixture
def store(empty_store, tmp_path):
    """An empty MLflow store where `command` runs."""
    shutil.copy(empty_store, tmp_path / "mlflow.db")


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but written empty: rendering is half of a small run, and of a report."""
    for renderer in ("app.runs.job.png", "reporting.document.png", "reporting.document.pdf"):
        monkeypatch.setattr(f"ptrl.{renderer}", lambda figure: b"")


@pytest.fixture
def no_figures(undrawn, monkeypatch):
    """Nor does a run build those of its tests. The recorded runs build them for each site."""
    monkeypatch.setattr("ptrl.app.runs.testing._figures", lambda *_: {})


@pytest.fixture
def draw_reports(undrawn, monkeypatch):
    """A function after which reports render their figures again."""
    return lambda: monkeypatch.setattr("ptrl.reporting.document.png", style.png)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `ptrl` in this process, in an empty folder. Gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(cli.signal, "signal", lambda *_: cli.signal.SIG_DFL)
    for name in [name for name in sys.modules if name.partition(".")[0] == "my_lab"]:
        del sys.modules[name]  # an earlier test imported the examples from another folder
    logger = cli.logging.getLogger("ptrl")

    def run(*arguments, figures_fail=False):
        monkeypatch.setattr(sys, "argv", ["ptrl", *map(str, arguments)])
        code, root_handlers = 0, list(logger.root.handlers)
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code
        finally:
            gc.enable()  # `decide` runs without it
            logger.handlers.clear()
            logger.propagate = True
            logger.root.handlers[:] = root_handlers  # Hydra may have added its own
        done = subprocess.CompletedProcess(arguments, code, *capsys.readouterr())
        # A figure that fails is only a warning, which no test should pass over.
        assert ("could not be drawn" in done.stderr) == figures_fail, done.stderr
        return done

    return run
