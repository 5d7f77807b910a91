"""`ptrl log`: log finished runs to MLflow."""

import argparse
from pathlib import Path

from ptrl.app.config.compose import read_config
from ptrl.app.runs.folder import RunFolder
from ptrl.app.runs.log import log_results
from ptrl.errors import InputError


def main(arguments: list[str]) -> None:
    """Prints each folder's MLflow run id. A run that is logged already is left as it is."""
    parser = argparse.ArgumentParser("ptrl log", description="Log finished runs to MLflow.")
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    for folder in map(RunFolder, parser.parse_args(arguments).folders):
        if not {"results.json", "config.yaml"} <= set(folder.files()):
            raise InputError(
                f"{folder.path} holds no finished run: it needs results.json and config.yaml."
            )
        config = read_config(folder.path / "config.yaml")
        with folder.held():
            print(log_results(folder, config, None).id)
