"""`ptrl tune`: search for MPC's best settings on the validation split, never on the test."""

import argparse
import logging
from pathlib import Path

from ptrl.app.api import build_scenario
from ptrl.app.tuning import as_overrides, tune
from ptrl.planning.continuous.settings import MpcSettings

log = logging.getLogger(__name__)

BOUNDS = {
    "every": "search on one calendar month in so many; sites take different ones",
    "sites": "search on at most so many sites, spread through the table",
    "trials": "stop after so many settings",
    "rounds": "passes over the settings; by default 2",
    "workers": "processes; by default one for each core",
}


def main(arguments: list[str]) -> None:
    """Prints the overrides to add to the same run, on one line; its progress goes to stderr."""
    parser = argparse.ArgumentParser(
        "ptrl tune",
        description=__doc__,
        epilog="After a search on part of the data, the winner must beat the given settings on the "
        "whole validation split too.",
    )
    parser.add_argument(
        "overrides", nargs="+", metavar="KEY=VALUE", help="a run's, such as experiment=year"
    )
    parser.add_argument(
        "--split",
        choices=["validation", "train"],
        default="validation",
        help="where to search; train helps if validation has only a month or two of peaks",
    )
    for name, text in BOUNDS.items():
        parser.add_argument(f"--{name}", type=_count, metavar="N", help=text)
    parser.add_argument("--config-dir", type=Path, help="a folder of your own config groups")
    given = parser.parse_intermixed_args(arguments)
    scenario = build_scenario(*given.overrides, config_dir=given.config_dir)
    bounds = {name: value for name in BOUNDS if (value := getattr(given, name))}
    best = tune(scenario, given.split, **bounds)
    overrides = as_overrides(best, MpcSettings(**scenario.mpc_settings))
    log.info("Add these to the run:" if overrides else "No setting beat those that the run has.")
    print(*overrides)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, not {text!r}")
    return int(text)
