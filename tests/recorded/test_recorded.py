import json
import os
from pathlib import Path

import pytest
from recorded.runs import RUNS, figures_of

FIGURES = Path(__file__).with_name("figures.json")
# Torch's sums differ by processor in their last digits, and an update carries that on.
TOLERANCE = {"rel": 1e-4, "abs": 1e-4}


@pytest.mark.parametrize("name", RUNS)
def test_a_short_run_gives_its_recorded_figures(command, undrawn, name):
    done = command(*RUNS[name].split(), "output_dir=run")
    assert done.returncode == 0, done.stderr
    found, recorded = figures_of("run"), json.loads(FIGURES.read_text())
    if os.environ.get("RECORD"):
        rounded = {key: round(value, 7) for key, value in found.items()}
        FIGURES.write_text(json.dumps(recorded | {name: rounded}, indent=1) + "\n")
        pytest.skip("recorded again")
    assert found == pytest.approx(recorded[name], **TOLERANCE)
