"""`ptrl report`: tables and figures over an MLflow experiment's runs."""

import argparse
import logging
import re
import tempfile
import textwrap
from pathlib import Path

from ptrl.app.runs.gather import gather
from ptrl.errors import InputError, RunError
from ptrl.evaluation.groups import Group
from ptrl.reporting.document import Document
from ptrl.reporting.sweep_report import BILLS, bill_cells, validation_cells, write_report
from ptrl.tracking.query import default_experiment
from ptrl.tracking.run import TrackedRun
from ptrl.tracking.store import Store

log = logging.getLogger(__name__)


def main(arguments: list[str]) -> None:
    """Writes the report's folder, and prints its bills and its validation table."""
    parser = argparse.ArgumentParser("ptrl report", description=__doc__)
    parser.add_argument(
        "experiment", nargs="?", metavar="EXPERIMENT", help="by default ptrl, or else the newest"
    )
    parser.add_argument("--output-dir", type=Path, help="by default, reports/EXPERIMENT")
    given = parser.parse_args(arguments)
    store = Store.default()
    experiment = given.experiment or default_experiment(store)
    groups, problems = gather(store, experiment)
    if not groups and problems.empty:
        raise InputError(f"The experiment {experiment!r} has no runs of ptrl.")
    folder = given.output_dir or Path("reports", re.sub(r"[^\w-]", "_", experiment))
    page = write_report(groups, problems, Document(folder, f"ptrl: {experiment}"))
    _print_bills(groups)
    if len(cells := validation_cells(groups)):
        print(cells.to_string(index=False))
    for run, status in problems[["run", "status"]].itertuples(index=False):
        log.warning("%s: %s", status, run)
    print("\n" + "That is on the validation days. " * bool(len(cells)), end="")
    print(f"The full report is {page}")


def _print_bills(groups: list[Group]) -> None:
    if len(cells := bill_cells(groups)):
        print(f"\n{cells.to_string(index=False)}\n\n{textwrap.fill(BILLS, 100)}\n")


def finish_sweep(parent: TrackedRun, experiment: str, stopped: bool) -> None:
    """Put a sweep's report on its parent run, and close that."""
    try:
        if stopped:
            return parent.set_status("KILLED")
        groups, problems = gather(parent.store, experiment, parent.id)
        _print_bills(groups)
        with tempfile.TemporaryDirectory() as folder:
            write_report(groups, problems, Document(Path(folder), f"ptrl: a sweep in {experiment}"))
            parent.log_files(Path(folder), [file.name for file in Path(folder).iterdir()])
        parent.set_status("FINISHED" if problems.empty else "FAILED")
    except (InputError, RunError) as error:
        log.warning("The sweep's summary was not drawn: %s", error)
