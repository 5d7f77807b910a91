"""python -m benchmarks [NAME ...]: by default all of them, each in a process of its own.

What each prints is also kept, as tables/NAME.txt, unless it crashes.
"""

import os
import subprocess
import sys

from benchmarks import TABLES

NAMES = (
    "update",
    "simulator",
    "environment",
    "mpc",
    "optimum",
    "fleet",
    "scaling",
    "runs",
    "decide",
    "year",
    "devices",
    "portfolio",
    "emhass",
    "bills",
    "learning",
)
ON_REQUEST = ("soundness", "small_fleets", "tune_peer")

if unknown := set(sys.argv[1:]) - {*NAMES, *ON_REQUEST}:
    sys.exit(f"No benchmark {unknown.pop()!r}. Choose from: {', '.join(NAMES + ON_REQUEST)}.")
one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
failed = False
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}", flush=True)
    command = [sys.executable, "-W", "ignore", "-m", f"benchmarks.{name}"]
    run = subprocess.run(command, env=os.environ | one_thread, capture_output=True, text=True)
    print(run.stdout, end="", flush=True)
    print(run.stderr, end="", file=sys.stderr)
    if run.returncode >= 0 and "Traceback" not in run.stderr:  # a missed aim is still a result
        (TABLES / f"{name}.txt").write_text(run.stdout)
    failed |= run.returncode != 0
sys.exit(failed)
