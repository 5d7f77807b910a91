"""One live answer: under 5 ms in a loaded process, and under a second from the command line.

Each is shown beside what it cannot avoid: one bare action of the policy, and importing pandas.
"""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ptrl
from benchmarks.timing import seconds
from ptrl.live.policy_file import save_policy
from ptrl.model.simulator import Simulator

LOADED_S, COMMAND_S = 0.005, 1.0
DAYS, TURNS = 3, 5
START = pd.Timestamp("2026-06-01T12:00:00-07:00")
CASES = [
    ("experiment=year", "agent=pretrained"),
    ("experiment=year", "agent=pretrained", "step_minutes=15"),
    ("experiment=year", "agent=mpc"),
    ("experiment=year_spot", "agent=pretrained"),  # years of prices are saved with it
    ("agent=optimal",),
]


def answers_s(policy, site, minutes: int) -> tuple[np.ndarray, dict]:
    """A home that asks at this interval, sends two days' prices, and does as it is told."""
    spent_s = []
    remaining_kwh = 0.0
    stored_kwh = 6.0
    memory = None
    for now in pd.date_range(START, periods=DAYS * 1440 // minutes, freq=f"{minutes}min"):
        if (now.hour, now.minute) == (18, 0):
            remaining_kwh = 10.0
        prices = [
            {"start": hour.isoformat(), "import_price": 0.2 + hour.hour / 100, "export_price": 0.05}
            for hour in pd.date_range(now.normalize(), periods=48, freq="h")
        ]
        deadline = (now + pd.Timedelta(hours=17)).normalize() + pd.Timedelta(hours=7)
        job = {"deadline": deadline.isoformat(), "remaining_kwh": remaining_kwh}
        state = {
            "time": now.isoformat(),
            "generation_kw": max(5 - abs(now.hour - 12.0), 0),
            "load_kw": 1.0,
            "battery_kwh": stored_kwh if site.battery else None,
            "jobs": [job] * (not 7 <= now.hour < 18),
            "prices": prices,
            "memory": memory,
        }
        answers = []
        spent_s.append(seconds(lambda: answers.append(policy.decide(state))))  # noqa: B023
        memory = answers[0].get("memory")
        hours = minutes / 60
        remaining_kwh = max(remaining_kwh - answers[0]["charge_kw"] * hours, 0)
        if site.battery:
            stored_kwh += float(site.battery.gain_kwh(np.array(answers[0]["battery_kw"]), hours))
    return np.array(spent_s), state


def run_s(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return seconds(partial(subprocess.run, command, check=True, capture_output=True))


def measure(overrides: tuple[str, ...], folder: Path) -> bool:
    scenario = ptrl.build_scenario(*overrides)
    site, episodes = scenario.site, scenario.episodes("validation", 1)[:1]
    save_policy(folder, scenario, ptrl.train(scenario, *overrides), name="benchmark")
    policy = ptrl.load_policy(folder)
    simulator = Simulator(site, episodes)
    observation = simulator.observe(simulator.start())
    act_s = np.median([seconds(partial(policy.act, observation)) for _ in range(100)])
    print(" ".join(overrides), f"(one bare action: {1e3 * act_s:.2f} ms)")

    medians_s = []
    for minutes in int(site.step_minutes), 5:
        spent_s, state = answers_s(policy, site, minutes)
        medians_s.append(median_s := np.median(spent_s))
        print(
            f"  asked every {minutes} minutes: {1e3 * median_s:.2f} ms, {median_s / act_s:.1f}× "
            f"that; 95% within {1e3 * np.quantile(spent_s, 0.95):.2f} ms"
        )
    (path := folder / "state.json").write_text(json.dumps(state))
    decide = "-m", "ptrl", "decide", str(folder), str(path)
    turns = [(run_s(*decide), run_s("-c", "import pandas")) for _ in range(TURNS)]
    command_s, pandas_s = np.median(turns, axis=0)
    print(f"  ptrl decide: {command_s:.2f} s, {command_s / pandas_s:.2f}× importing pandas")
    return max(medians_s) < LOADED_S and command_s < COMMAND_S


if __name__ == "__main__":
    with TemporaryDirectory() as work:
        missed = [" ".join(case) for case in CASES if not measure(case, Path(work))]
    sys.exit(f"Slower than the target: {'; '.join(missed)}" if missed else 0)
