"""The pretrained policy beside MPC on a Sydney home, with each of some Norwegian drivers.

    python -m benchmarks.other_climate HOME SESSIONS

HOME is Ausgrid's customer 12, as for benchmarks.solarhome. SESSIONS is home charging from Sørensen
et al. (2024), with the column user_id. Neither is part of ptrl, and nothing was tuned on them. The
panels, battery, charger, tariffs and MPC's settings are those of the standard years.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

import ptrl
from benchmarks.solarhome import sydney_home
from multirun_tools.standard_years import UNSHIFTED, table
from ptrl.app.runs.scoring import score
from ptrl.scenario.protocol import Selection
from ptrl.scenario.timeline import Timeline


def overrides_for(experiment: str, home: str, sessions: str) -> list[str]:
    return [
        *(f"experiment={experiment}", "agent=pretrained", "step_minutes=30", "data.embedded=null"),
        *sydney_home(home, panels_kw=6),
        *(f"data.sessions.path='{sessions}'", "data.sessions.unit=kWh"),
    ]


def compare(overrides: list[str], drivers: list[str]) -> None:
    scenarios = [
        ptrl.build_scenario(*overrides, f"data.sessions.select='user_id={x}'") for x in drivers
    ]
    tests = [scenario.timeline("test") for scenario in scenarios]
    records = [replace(x.records[0], name=name) for x, name in zip(tests, drivers, strict=True)]
    timeline = Timeline(records, np.concatenate([test.kept for test in tests]))
    policies = {name: ptrl.train(scenarios[0], f"agent={name}") for name in ("mpc", "pretrained")}
    together = replace(scenarios[0], timelines={"test": timeline})
    scores = score(together.episode_set("test", Selection()), policies | {"unshifted": UNSHIFTED})
    print(table(scores, {name: [name] for name in scores.totals}).round(2).to_string())
    best, mpc, ours = (scores.totals[x]["reward"] for x in ("foresight", "mpc", "pretrained"))
    print("Pretrained's regret over MPC's, by driver:", *((best - ours) / (best - mpc)).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home")
    parser.add_argument("sessions")
    given = parser.parse_args()
    drivers = sorted(pd.read_csv(given.sessions, sep=";")["user_id"].unique())
    for experiment in ("year", "year_peak"):
        print(f"\n## The tariff of experiment={experiment}", flush=True)
        compare(overrides_for(experiment, given.home, given.sessions), drivers)
