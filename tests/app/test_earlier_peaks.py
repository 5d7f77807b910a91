"""A training episode pays the demand charges that a backtest pays in the same steps."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ptrl
from ptrl.envs.single import HouseholdEnv
from ptrl.model.loads import Loads
from ptrl.model.simulator import roll_out
from ptrl.model.site import Penalty, Site
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.habit import Habit
from ptrl.scenario.record import Record
from ptrl.scenario.site_jobs import SiteJobs
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.bill import bill

TIMES = pd.date_range("2023-01-20", "2023-04-05", freq="h", tz="UTC", inclusive="left")


@cache
def scenario_of(peaks=1, car=False):
    """Energy is free, so that every payment is a demand charge."""
    rng = np.random.default_rng(0)
    charger = Charger(7.2)
    diary = Habit("18:00", "07:30", 10.0).diary(TIMES[:-48:24].tz_localize(None), "UTC", rng)
    stays = SiteJobs.of(diary, TIMES, charger, False) if car else None
    tariff = ptrl.TimeOfUse(0, 0, demand_price=10, demand_peaks=peaks)
    record = Record("site", TIMES, np.zeros(len(TIMES)), rng.gamma(2, 1, len(TIMES)), stays, tariff)
    timeline = Timeline([record], np.full((1, len(TIMES)), True))
    site = replace(Site(60, Loads.none(), Penalty(5.0)), continuous=True, demand_charge=True)
    return ContinuousScenario(site, charger, {"train": timeline, "test": timeline})


def played(env, seed, action):
    """An episode's payments and imports."""
    env.reset(seed=seed)
    infos, over = [], False
    while not over:
        *_, over, info = env.step(np.full(env.action_space.shape, action))
        infos.append(info)
    return pd.DataFrame(infos)


@pytest.mark.parametrize(("peaks", "hours"), [(1, 720), (3, 100)])
def test_a_gymnasium_episode_pays_what_the_bill_has_in_its_steps(peaks, hours):
    scenario = scenario_of(peaks)
    load_kw = scenario.timelines["test"].records[0].fixed_load_kw
    billed = bill(scenario.tariff, TIMES, 60, load_kw).payment
    env = HouseholdEnv(scenario=scenario, max_hours=hours)
    for seed in range(2):
        steps = played(env, seed, 0)
        [first] = np.flatnonzero(load_kw == steps["grid_kw"][0])
        assert steps["payment"].tolist() == pytest.approx(billed[first : first + hours])


def test_a_months_episode_pays_one_charge_on_the_policys_own_peak():
    env = HouseholdEnv(scenario=scenario_of(car=True))
    for seed in range(2):  # February, after the last two days of January; or March
        steps = played(env, seed, -0.6)
        own_kw = steps["grid_kw"][48:].max(), steps["grid_kw"].max()
        assert min(abs(steps["payment"].sum() - 10 * kw) for kw in own_kw) < 1e-9


def test_sampled_segments_begin_with_the_months_peak_so_far():
    scenario = scenario_of()
    drawn = scenario.sample(20, np.random.default_rng(0))
    paid = sum(x.payment for _, x in roll_out(ptrl.OnArrival(), scenario.site, drawn))
    billed = bill(scenario.tariff, TIMES, 60, -scenario.episodes().generation_kw[0]).payment
    assert paid == pytest.approx(billed[drawn.continuous.position].sum(1))
