import numpy as np
import pandas as pd
import pytest

import ptrl
from ptrl.evaluation.intervals import DayBootstrap, interval, intervals_of


def coverage(seeds, by_day=True, trials=200):
    """How often the interval holds the true mean, 0, when days and seeds each shift the result."""
    rng, hits = np.random.default_rng(0), 0
    solar, session = rng.integers(60, size=400), rng.integers(30, size=400)
    days = {"solar_day": solar, "session_day": session}
    if not by_day:
        days = dict.fromkeys(days, np.arange(400))
    bootstrap = DayBootstrap.over(pd.DataFrame(days))
    for _ in range(trials):
        values = rng.normal(size=60)[solar] + rng.normal(size=30)[session] + rng.normal(size=400)
        shifts = rng.normal(size=(seeds, 1)) * (seeds > 1)
        low, high = interval(bootstrap.means(values + shifts))
        hits += low < 0 < high
    return hits / trials


@pytest.mark.parametrize("seeds", [1, 3, 10])
def test_95_percent_intervals_cover_the_truth_that_often(seeds):
    assert 0.92 <= coverage(seeds) <= 0.995


def test_resampling_episodes_alone_would_not():
    assert coverage(1, by_day=False) < 0.7


def test_the_baselines_define_the_share_and_sources_add_up(scenario):
    table = ptrl.evaluate(scenario, {"waits": ptrl.Procrastinate()}, episodes=200)
    reward, own = table["reward"], table.loc["waits"]
    assert table["captured"][["foresight", "on_arrival"]].tolist() == [1, 0]
    saving = reward["foresight"] - reward["on_arrival"]
    assert own["captured"] == pytest.approx(1 - own["regret"] / saving)
    assert own["captured_low"] < own["captured"] < own["captured_high"]
    assert own.filter(regex="(solar|grid)_.*share").sum() == pytest.approx(1)


def test_with_one_price_and_no_sun_there_is_nothing_to_save(scenario_for):
    scenario = scenario_for("tariff=flat", "household.solar_scale=0")
    assert ptrl.evaluate(scenario, ptrl.Procrastinate(), episodes=50)["captured"].isna().all()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda observation: observation.most_kw, "must return a ptrl.Action"),
        (lambda observation: ptrl.Action(observation.generation_kw), "shape"),
        (lambda observation: ptrl.Action(observation.most_kw * np.nan), "NaN"),
    ],
)
def test_a_policys_bad_answer_is_named(scenario, answer, message):
    with pytest.raises(ptrl.InputError, match=message):
        ptrl.evaluate(scenario, type("Mine", (), {"act": staticmethod(answer)})(), episodes=5)


def test_resamples_with_nothing_to_save_are_left_out_of_the_shares_interval():
    baselines = {"foresight": np.array([1e-17, 2.0, 2.0]), "on_arrival": np.zeros(3)}
    assert intervals_of(np.ones(3), baselines, saves=True)["captured"] == (0.5, 0.5)
