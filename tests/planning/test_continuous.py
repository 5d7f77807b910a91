from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from planning.problems import chain_of, random_problem

from ptrl import TimeOfUse
from ptrl.control.rules import OnArrival
from ptrl.errors import InputError, TooLargeError
from ptrl.model.episodes import Jobs
from ptrl.model.feasibility import feasible
from ptrl.model.loads import Loads
from ptrl.model.segments import segments
from ptrl.model.simulator import roll_out
from ptrl.model.site import GridConnection, Penalty, Site
from ptrl.model.stores import Battery
from ptrl.model.trajectory import simulate
from ptrl.planning.planners import MpcSettings, continuous_mpc, foresight, optimal
from ptrl.planning.program.rounding import best_found, relaxation
from ptrl.planning.span_foresight import known_future
from ptrl.scenario.record import Record
from ptrl.scenario.site_jobs import SiteJobs
from ptrl.scenario.timeline import Timeline

CONCAVE = [
    "battery",
    "battery wear early",
    "battery loads quadratic",
    "battery exports curtail",
    "battery peak loads",
    "fleet peak quarters",
    "fleet discharge battery peak",
    "discharge imports exports curtail",
    "battery negative curtail",
]
NOT_CONCAVE = [
    "battery minimum peak quarters",
    "fleet minimum discharge imports",
    "battery inverted",
    "battery overloaded loads",
    "battery exports",
    "battery discharge paid",
]


@cache
def case(parts, seed=0, days=2, repeating=False):
    """Days that start on a month's last, with a car each night or a fleet each day."""
    parts, rng = parts.split(), np.random.default_rng(seed)
    per_hour = 4 if "quarters" in parts else 1
    steps = 24 * days * per_hour
    times = pd.date_range("2024-01-31", periods=steps, freq=f"{60 // per_hour}min", tz="UTC")
    noise = np.ones((2, steps)) if repeating else rng.uniform(0.3, 1.3, (2, steps))
    solar_kw = 5 * np.sin((times.hour.to_numpy() - 6) * np.pi / 12).clip(0) * noise[0]
    load_kw = (1 + (times.hour.to_numpy() >= 17)) * noise[1]

    noon = {"negative": (0.1, -0.1), "paid": (-0.1, -0.2), "inverted": (0.2, 0.4)}
    periods = [("00:00-06:00", 0.15, 0.05), ("16:00-21:00", 0.55, 0.3)]
    periods += [("11:00-14:00", *noon[part]) for part in parts if part in noon]
    periods = [
        dict(zip(("hours", "import_price", "export_price"), x, strict=True)) for x in periods
    ]
    tariff = TimeOfUse(0.32, 0.05, periods, demand_price=2.0 * ("peak" in parts))

    arrival = np.array([6, 7, 9, 15] if "fleet" in parts else [17]) + 24 * np.arange(days)[:, None]
    first = arrival.ravel() * per_hour
    stated = np.minimum(first + (7 if "fleet" in parts else 13) * per_hour, steps - 1)
    each, gives = np.ones(len(first)), "discharge" in parts
    charger = [7.0, 3.0 * ("minimum" in parts), 0.9]
    jobs = Jobs(
        9 * each if repeating else rng.uniform(4, 14, len(first)),
        *np.outer(charger, each),
        *(first, stated - 4 * ("early" in parts), stated),
        *np.outer([5.0 * gives, 6.0 * gives, 0.02], each),
    )
    stays = None if "carless" in parts else SiteJobs(jobs, jobs.demand_kwh)
    record = Record("site", times, solar_kw, load_kw, stays, tariff)

    wear = (2.0, 0.04) if "wear" in parts else ()
    import_limit_kw = 1.5 if "overloaded" in parts else 5.0 if "imports" in parts else None
    site = Site(
        60 // per_hour,
        Loads(*np.array([[[0.9, 0.4]], [[0.5, 0.3]], [[1.5, 2]]]))
        if "loads" in parts
        else Loads.none(),
        Penalty(0.1, 0.1) if "quadratic" in parts else Penalty(5.0),
        9.0 if "fleet" in parts else None,
        Battery(10, 5, 4, 0.95, 0.9, 0.2, *wear) if "battery" in parts else None,
        "fleet" in parts,
        GridConnection(import_limit_kw, 1.0 if "exports" in parts else None, "curtail" in parts),
        continuous=True,
    )
    return site, Timeline([record], np.ones((1, steps), dtype=bool)).episodes


def reward(policy, site, episodes):
    return simulate(policy, site, episodes).reward.item()


@pytest.mark.parametrize("parts", [*CONCAVE, "carless", "carless battery peak"])
def test_foresight_earns_its_programs_objective_in_the_simulator(parts):
    site, episodes = case(parts)
    _, objective = relaxation(known_future(site, episodes, 0))
    assert reward(foresight(site, episodes), site, episodes) == pytest.approx(objective, abs=1e-4)


@pytest.mark.parametrize("parts", NOT_CONCAVE)
@pytest.mark.parametrize("switches", [0, 200], ids=["rounded", "branched"])
def test_foresight_that_is_not_concave_earns_what_it_says(parts, switches, monkeypatch):
    monkeypatch.setattr("ptrl.planning.program.rounding.FEW_SWITCHES", switches)
    site, episodes = case(parts.removesuffix(" quarters"), days=1 if switches else 2)
    if switches and site.many_jobs:  # one morning is enough to branch on
        episodes = replace(episodes, steps=np.array([14]))
    tree = known_future(site, episodes, 0)
    plan, error = best_found(tree, within=1e-3)
    earned = reward(foresight(site, episodes), site, episodes)
    assert earned == pytest.approx(tree.value(plan), abs=1e-4)
    assert error < 0.01 if switches else earned > reward(OnArrival(), site, episodes)


def test_foresight_warns_where_the_simulator_may_spill_less_than_it_plans(caplog):
    site, episodes = case("carless paid peak curtail")
    load_kw = np.bincount([12, 20], [3, 6], 48)  # the first month's peak comes after its noon
    episodes = replace(episodes, generation_kw=episodes.generation_kw - load_kw)
    missed = relaxation(known_future(site, episodes, 0))[1]
    missed -= reward(foresight(site, episodes), site, episodes)
    assert 0.001 < missed <= caplog.records[0].args[0] + 1e-6


def test_foresight_warns_of_how_far_short_it_may_be(caplog, monkeypatch):
    monkeypatch.setattr("ptrl.planning.program.rounding.FEW_SWITCHES", 0)
    foresight(*case("battery inverted"))
    assert "may be short of the best plan by up to" in caplog.text


@pytest.mark.parametrize("parts", CONCAVE + NOT_CONCAVE)
def test_mpc_is_feasible_the_same_warm_or_cold_and_no_better_than_foresight(parts):
    site, episodes = case(parts)
    warm, earned = continuous_mpc(site), 0
    for observation, outcome in roll_out(warm, site, episodes):
        earned += outcome.reward.item()
        if observation.step % (5 * round(1 / site.step_hours) + 2) == 0:
            asked = continuous_mpc(site).act(observation)
            cold = feasible(observation, asked)
            assert cold.charge_kw == pytest.approx(outcome.action.charge_kw, abs=1e-6)
            assert cold.battery_kw == pytest.approx(outcome.action.battery_kw, abs=1e-6)
            if "overloaded" not in parts:
                assert asked.charge_kw == pytest.approx(cold.charge_kw, abs=1e-6)
    bound = relaxation(known_future(site, episodes, 0))[1]
    assert max(earned, reward(OnArrival(), site, episodes)) <= bound + 1e-6


PLAIN = MpcSettings(
    horizon_hours=48,
    solar_scale=1,
    load_scale=1,
    forecast_error=0,
    reserve_share=0,
    peak_reserve_share=0,
)


@pytest.mark.parametrize("parts", ["battery wear", "discharge", "battery loads", "battery minimum"])
def test_mpc_with_true_forecasts_spends_on_a_day_what_foresight_does(parts):
    """Once a repeating week has been seen, the forecasts are true."""
    site, episodes = case(parts, days=11, repeating=True)
    episodes = segments(episodes, np.array([0]), np.array([7 * 24 + 12]), 84)
    day, rewards = slice(24, 48), []
    for policy in continuous_mpc(site, PLAIN), foresight(site, episodes):
        run = simulate(policy, site, episodes)
        rewards.append((run.utility - run.payment - run.penalty - run.wear)[day].sum())
    assert rewards[0] == pytest.approx(rewards[1], abs=0.02)


def test_mpc_spills_no_sun_while_the_battery_has_room():
    site, episodes = case("carless battery curtail", days=4)
    site = replace(site, grid=GridConnection(export_limit_kw=0, curtail=True))
    run = simulate(continuous_mpc(site, PLAIN), site, episodes)
    spills = run.curtailed_kw > 1e-6
    most_kw = site.battery.bounds_kw(run.stored_kwh, 1)[1]
    assert spills.any() and run.battery_kw[spills] == pytest.approx(most_kw[spills])


@pytest.mark.parametrize("parts", ["", "peak", "minimum"])
def test_mpc_serves_a_stay_that_outlasts_its_window(parts):
    site, episodes = case(parts)
    run = simulate(continuous_mpc(site, MpcSettings(horizon_hours=3)), site, episodes)
    assert run.unmet_kwh.sum() < 1e-6 < run.charge_kw.sum()


def test_mpc_keeps_the_peak_below_charging_on_arrival():
    site, episodes = case("fleet peak")
    ours, usual = (simulate(x, site, episodes) for x in (continuous_mpc(site), OnArrival()))
    assert ours.grid_kw.max() < 0.75 * usual.grid_kw.max() and ours.unmet_kwh.sum() < 1e-6


def test_a_setting_that_makes_no_sense_is_named():
    with pytest.raises(InputError, match=r"horizon_hours must be at most 48"):
        MpcSettings(horizon_hours=72)


def test_the_exact_optimum_refuses_continuous_operation():
    with pytest.raises(TooLargeError, match="single sessions"):
        optimal(case("battery")[0], chain_of(random_problem(0)), concave=True)
