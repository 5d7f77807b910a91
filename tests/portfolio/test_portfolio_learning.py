"""One policy across sites that differ in their equipment."""

from dataclasses import replace

import numpy as np
import pytest
from portfolio.homes import PORTFOLIO, results_in, write_home, write_stays, write_table

import ptrl
from ptrl.app.config.compose import compose
from ptrl.app.config.plugins import fit
from ptrl.app.runs.training import training_of
from ptrl.model.simulator import Simulator

BATTERY = "household.battery.capacity_kwh"
CAPACITIES_KWH = {"small": 3, "twin": 3, "large": 12, "judge": 6, "unseen": 8}
BRIEF = "hparams.batch_size=4", "hparams.max_hours=6", "validation.count=1", "validation.days=1"


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("homes")
    two_cars = write_stays(folder, "two_cars", overlap=True)
    rows = [
        write_home(folder, "small") | {"split": "train"},
        write_home(folder, "twin", "2023-06-01", "Asia/Tokyo", days=3) | {"split": "train"},
        write_home(folder, "large") | two_cars | {"split": "train"},
        write_home(folder, "judge") | {"split": "validation"},
        write_home(folder, "unseen") | two_cars,
    ]
    return write_table(folder, [row | {BATTERY: CAPACITIES_KWH[row["site"]]} for row in rows])


@pytest.fixture(scope="module")
def portfolio(table):
    return ptrl.build_scenario(*PORTFOLIO, table)


@pytest.fixture
def met(portfolio, monkeypatch):
    """The sites whose loads are simulated from now on, each with the battery that it is given."""
    loads_kw = {
        x.entry.name: x.load().episodes().continuous.fixed_load_kw for x in portfolio.members
    }
    found = set()
    start = Simulator.__init__

    def watched(self, site, episodes):
        start(self, site, episodes)
        for row in np.asarray(episodes.continuous.fixed_load_kw):
            if len(set(row[:3])) == 3:  # enough to tell whose it is
                [name] = [x for x, own in loads_kw.items() if _holds(own[0], row[:3])]
                found.add((name, self.site.battery.capacity_kwh))

    monkeypatch.setattr(Simulator, "__init__", watched)
    return found


def _holds(series, part):
    return np.isclose(np.lib.stride_tricks.sliding_window_view(series, 3), part).all(1).any()


def with_own_batteries(*names):
    return {(name, CAPACITIES_KWH[name]) for name in names}


@pytest.mark.parametrize("agent", ["pathwise", "ptrl", "sac"])
def test_a_learner_meets_each_training_site_with_its_own_battery(agent, portfolio, met):
    rounds = () if agent == "pathwise" else ("hparams.episodes_per_round=4",)
    updates = () if agent == "pathwise" else ("hparams.updates_per_step=0.05",)
    policy = ptrl.train(portfolio, f"agent={agent}", "train.episodes=20", *BRIEF, *rounds, *updates)
    assert met == with_own_batteries("small", "twin", "large", "judge")
    assert np.isfinite(ptrl.evaluate(portfolio, {"learned": policy})["reward"]).all()
    assert ("unseen", 8) in met


def test_a_plug_in_is_handed_no_test_site_and_simulates_the_true_batteries(portfolio, met):
    class OwnLoop:
        def fit(self, scenario, training):
            rng = np.random.default_rng(0)
            for _ in range(8):
                ptrl.Simulator(scenario.site, scenario.sample(4, rng, 6)[:3])
            with pytest.raises(ptrl.InputError, match="never shown"):
                scenario.episodes("test")
            with pytest.raises(ptrl.InputError, match=r"scenario\.groups"):
                scenario.episodes("train")
            return ptrl.Timer()

    fit(OwnLoop(), portfolio, training_of(compose(PORTFOLIO), portfolio))
    assert met == with_own_batteries("small", "twin", "large")


def test_the_environment_gives_each_site_its_own_battery(portfolio, met):
    env = ptrl.HouseholdEnv(scenario=portfolio, max_hours=6)
    for seed in range(12):
        inputs, _ = env.reset(seed=seed)
        assert inputs in env.observation_space
        env.step(env.action_space.sample())
    assert met == with_own_batteries("small", "twin", "large")


def test_sites_that_no_one_policy_serves_are_refused_by_name(portfolio):
    *others, last = portfolio.members
    bare = replace(last, site=replace(last.site, battery=None))
    with pytest.raises(ptrl.InputError, match="small has a battery and unseen has no battery"):
        replace(portfolio, members=(*others, bare)).for_learning()
    with pytest.raises(ptrl.InputError, match="no site has the split validation"):
        replace(portfolio, bad={"judge": "It is missing."}).for_learning()


@pytest.mark.usefixtures("undrawn")
def test_a_run_saves_the_one_policy_that_it_tested(command, table, portfolio):
    run = *PORTFOLIO, table, "agent=pathwise", "train.episodes=8", *BRIEF, "test.policies=[]"
    assert "Train once" in command(*run, "output_dir=out", "portfolio.parts=2").stderr
    done = command(*run, "output_dir=out")
    assert done.returncode == 0, done.stderr
    again = ptrl.evaluate(portfolio, {"saved": ptrl.load_policy("out")})
    tested = results_in("out")["tests"]["field"]["policies"]["pathwise"]
    assert again["reward"]["saved"] == pytest.approx(tested["reward"])
