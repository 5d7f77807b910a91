import json
import os
from pathlib import Path

import pytest
from recorded.runs import RUNS, figures_of

FIGURES = Path(__file__).with_name("figures.json")
TOLERANCE = 1e-5
LEARNERS_TOLERANCE = 2e-3  # single-precision sums differ in their last digit, and Adam magnifies it


@pytest.mark.parametrize("name", RUNS)
def test_a_short_run_gives_its_recorded_figures(command, undrawn, name):
    done = command(*RUNS[name].split(), "output_dir=run")
    assert done.returncode == 0, done.stderr
    found, recorded = figures_of("run"), json.loads(FIGURES.read_text())
    if os.environ.get("RECORD"):
        rounded = {key: round(value, 7) for key, value in found.items()}
        FIGURES.write_text(json.dumps(recorded | {name: rounded}, indent=1) + "\n")
        pytest.skip("recorded again")
    tolerance = LEARNERS_TOLERANCE if "curve.0" in found else TOLERANCE
    assert found == pytest.approx(recorded[name], rel=TOLERANCE, abs=tolerance)
