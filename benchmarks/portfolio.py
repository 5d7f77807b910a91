"""A hundred hourly home-years with `pretrained`, the rules and foresight; then a thousand.

    python -m benchmarks.portfolio [--sites 100] [--times 10] [--workers 2] [OVERRIDE ...]

Each is a whole tracked run, start-up included, from a file for each home. The memory is the most
that the run's processes held together, which is read from /proc and so needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ptrl.data import embedded
from ptrl.scenario.habit import Habit

RUN = ["experiment=portfolio", "tariff=standard/three_prices"]
RUN += ["test.policies=[solar_timer,timer,no_control]"]
HABIT = Habit("18:00", "07:30", 10.0, "12:00", "10:00", 45, 3.0, sessions_per_week=6)
ZONE = "Etc/GMT+8"


def write_sites(folder: Path, count: int) -> Path:
    """The embedded homes in turn, each time with other sizes and another driver."""
    homes = list(embedded.home_days_kw().values())
    times = pd.date_range("2016-08-01", periods=365 * 24, freq="h", tz=ZONE)
    stamps = pd.Index(times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ"), name="start")
    dates = pd.date_range("2016-08-01", periods=364)
    rows = []
    for number in range(count):
        rng = np.random.default_rng(number)
        solar_kw, load_kw = (days.to_numpy().ravel() for days in homes[number % len(homes)])
        powers_kw = {
            "solar_kw": solar_kw * rng.uniform(3, 9),
            "load_kw": load_kw * rng.uniform(0.6, 1.2),
        }
        pd.DataFrame(powers_kw, stamps).round(3).to_csv(folder / f"{number}.csv")
        stays = HABIT.diary(dates, ZONE, rng)[["arrival", "departure", "demand_kwh"]]
        stays.round({"demand_kwh": 2}).to_csv(folder / f"{number}_car.csv", index=False)
        rows.append(
            {
                "site": f"home_{number}",
                "data.timezone": ZONE,
                **{f"data.{x}.path": f"{number}.csv" for x in ("solar", "load")},
                **{f"data.{x}.column": f"{x}_kw" for x in ("solar", "load")},
                "data.sessions.path": f"{number}_car.csv",
                "household.battery.capacity_kwh": rng.choice([5, 10, 13.5]),
            }
        )
    pd.DataFrame(rows).to_csv(folder / "sites.csv", index=False)
    return folder / "sites.csv"


def held_mb(process: int) -> float:
    """By a process and all that descend from it. Pages that they share count for each."""
    with suppress(OSError):  # it has just ended
        folder = Path("/proc", str(process))
        pages = int((folder / "statm").read_text().split()[1])
        children = " ".join(x.read_text() for x in folder.glob("task/*/children")).split()
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20 + sum(map(held_mb, map(int, children)))
    return 0.0


def measured(count: int, overrides: list[str]) -> np.ndarray:
    """The seconds on the clock, the megabytes, and the seconds of CPU."""
    with tempfile.TemporaryDirectory() as folder:
        table = write_sites(Path(folder), count)
        line = [sys.executable, "-m", "ptrl", *RUN, f"data.sites={table.name}", *overrides]
        started = time.perf_counter()
        run = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL)
        most_mb = 0.0
        while not (ended := os.wait4(run.pid, os.WNOHANG))[0]:
            most_mb = max(most_mb, held_mb(run.pid))
            time.sleep(0.1)
        _, status, usage = ended
        if status:
            sys.exit("The run failed.")
        return np.array([time.perf_counter() - started, most_mb, usage.ru_utime + usage.ru_stime])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--times", type=int, default=10, help="1 leaves out the larger run")
    parser.add_argument("--workers", type=int, default=2)
    given, overrides = parser.parse_known_args()
    overrides.append(f"portfolio.workers={given.workers}")
    text = "{:,} sites on {} workers: {:.0f} s and {:,.0f} MB, with {:.0f} s of CPU"
    few = measured(given.sites, overrides)
    print(text.format(given.sites, given.workers, *few), flush=True)
    if given.times > 1:
        many = measured(given.sites * given.times, overrides)
        print(text.format(given.sites * given.times, given.workers, *many))
        print("That is {:.1f}× the time and {:.2f}× the memory".format(*many / few))


if __name__ == "__main__":
    main()
