"""Overrides that make a run take about a second."""

import json
import multiprocessing
import sys
from pathlib import Path

SMALL = ["test.episodes=30", "validation.episodes=30", "validation.count=2"]
SMALL += ["trainer.progress_bar=false", "step_minutes=60"]
UNTRACKED = [*SMALL, "tracking.enabled=false"]
TIMER = "agent=timer", "test.policies=[]", "dg=resample"  # the least that is still a whole run
PTRL = [sys.executable, "-m", "ptrl"]
# A fork has torch and MLflow loaded already; a new process spends seconds on each.
PROCESSES = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
ROOT = Path(__file__).parents[2]


def results_in(folder):
    return json.loads(Path(folder, "results.json").read_text())
