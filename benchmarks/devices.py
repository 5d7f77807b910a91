"""What devices cost: the home-year of `year`, and the same with a second car, a tank and a dryer.

    python -m benchmarks.devices [--days 365] [--turns 1]

Each is a whole quarter-hourly backtest from files with foresight, MPC and the rules, start-up
included. The target is a ratio of at most 3.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.year import HOME, write_home

DRAW_KW = [0] * 6 + [1, 2.5, 0.5, 0, 0, 0, 0.3, 0.2, 0, 0, 0, 0, 0.5, 0.5, 1, 1.5, 0, 0]
DEVICES = {
    "van": "kind:car,max_kw:3.7,"
    "habit:{arrival:'16:30',departure:'08:00',demand_kwh:7,spread_kwh:2,spread_minutes:60}",
    "tank": "kind:heat_store,capacity_kwh:12,max_kw:0.7,cop:3,loss_per_hour:0.005,"
    f"demand:{{by_hour_kw:{DRAW_KW}}}",
    "dryer": "kind:appliance,max_kw:2,interruptible:false,"
    "habit:{arrival:'08:00',departure:'18:00',demand_kwh:2.5,spread_minutes:30}",
}


def seconds(*overrides: str) -> tuple[float, float]:
    """Of one run: on the clock, and of the processor."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child = subprocess.Popen([sys.executable, "-m", "ptrl", *overrides], **quiet)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"The run failed: ptrl {' '.join(overrides)}")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--turns", type=int, default=1)
    given = parser.parse_args()
    devices = [f"+household.devices.{name}={{{keys}}}" for name, keys in DEVICES.items()]
    with tempfile.TemporaryDirectory() as folder:
        home = HOME + write_home(Path(folder, "home.csv"), given.days)
        home += ["tracking.enabled=false", "overwrite=true", f"output_dir='{folder}/out'"]
        turns = [(seconds(*home), seconds(*home, *devices)) for _ in range(given.turns)]
    for clock, (plain_s, equipped_s) in zip(("Wall", "CPU"), np.median(turns, 0).T, strict=True):
        print(
            f"{clock} time for {given.days} days: a battery and a car take {plain_s:.1f} s; with a "
            f"second car, a tank and an appliance {equipped_s:.1f} s, {equipped_s / plain_s:.2f}×"
        )


if __name__ == "__main__":
    main()
