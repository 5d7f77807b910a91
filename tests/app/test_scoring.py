import numpy as np
import pandas as pd
import pytest
from app.small import TIMER, UNTRACKED, results_in

import ptrl
from ptrl.app.runs.scoring import score
from ptrl.model.trajectory import simulate
from ptrl.scenario.protocol import Selection


def test_a_set_of_one_batch_is_the_scenarios_own_episodes(scenario):
    rewards = simulate(ptrl.Timer(), scenario.site, scenario.episodes("test", 9, seed=5)).reward
    found = score(scenario.episode_set("test", Selection(9, seed=5)), {"timer": ptrl.Timer()})
    assert np.array_equal(found.totals["timer"]["reward"], rewards)


def test_batches_hold_other_episodes_and_add_up_to_the_results(command, undrawn, monkeypatch):
    monkeypatch.setattr("ptrl.scenario.scenario.BATCH_EPISODES", 12)
    assert command(*UNTRACKED, *TIMER, "test.savings=true", "output_dir=out").returncode == 0
    field = results_in("out")["tests"]["field"]
    steps, totals = (
        pd.read_parquet(f"out/{name}.parquet").query("test == 'field' and policy == 'timer'")
        for name in ("steps", "episodes")
    )
    assert field["episodes"] == 30 and list(totals["episode"]) == list(range(30))
    assert set(totals["solar_day"][:12]) != set(totals["solar_day"][12:24])
    by_episode = steps.eval("utility - payment - penalty").groupby(steps["episode"]).sum()
    assert list(by_episode) == pytest.approx(list(totals["reward"]))
    assert by_episode.mean() == pytest.approx(field["policies"]["timer"]["reward"])
