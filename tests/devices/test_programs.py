"""Foresight's program against the simulator and against a second one; the policies against it."""

from dataclasses import replace

import pytest
from devices.by_hand import best_reward
from devices.equipped import DEVICES, EVERYTHING, POLICIES, scenario_of

from ptrl.app.runs.simulation import simulate_foresight
from ptrl.forecasting.oracle import Oracle
from ptrl.model.trajectory import simulate
from ptrl.planning.planners import MpcSettings, continuous_mpc, foresight
from ptrl.planning.program import rounding
from ptrl.planning.span_foresight import known_future


def reward_of(policy, scenario):
    return simulate(policy, scenario.site, scenario.episodes()).reward.item()


def foreseen(scenario):
    return reward_of(foresight(scenario.site, scenario.episodes()), scenario)


@pytest.mark.parametrize(
    ("parts", "minutes"),
    [
        ("tank", 60),
        ("tank slab battery limit", 30),
        ("car van pump battery peak", 60),
        ("dryer battery", 60),
        ("dryer tank car limit", 30),
        ("inverter", 60),
        ("inverter battery shed car limit", 60),
        (EVERYTHING + " peak", 60),
    ],
)
def test_the_programs_objective_is_its_simulated_reward_and_a_second_programs(parts, minutes):
    scenario = scenario_of(parts, seed=len(parts), days=2, minutes=minutes)
    tree = known_future(scenario.site, scenario.episodes(), 0)
    plan, gap = rounding.best_found(tree, within=1e-6)
    objective = tree.value(plan) if "dryer" in parts else rounding.relaxation(tree)[1]
    assert gap < 1e-5
    assert foreseen(scenario) == pytest.approx(objective, abs=1e-3)
    assert objective == pytest.approx(best_reward(scenario), abs=1e-5)


def test_a_heater_that_is_too_small_misses_heat_in_the_program_as_in_the_simulator():
    scenario = scenario_of("tank battery", days=2)
    small = {"tank": replace(DEVICES["tank"], max_kw=0.1)}
    scenario = replace(scenario, site=replace(scenario.site, devices=small))
    run = simulate(
        foresight(scenario.site, scenario.episodes()), scenario.site, scenario.episodes()
    )
    assert run.unmet_heat_kwh.sum() > 5
    assert run.reward.item() == pytest.approx(best_reward(scenario), abs=1e-5)


@pytest.mark.parametrize("parts", ["dryer car limit", "dryer battery peak"])
def test_a_span_too_long_to_branch_on_has_whole_blocks_within_the_stated_gap(parts, monkeypatch):
    monkeypatch.setattr(rounding, "FEW_SWITCHES", 0)
    scenario = scenario_of(parts, days=2)
    tree = known_future(scenario.site, scenario.episodes(), 0)
    plan, gap = rounding.best_found(tree, within=1e-6)
    assert foreseen(scenario) == pytest.approx(tree.value(plan), abs=1e-5)
    assert -1e-5 < best_reward(scenario) - tree.value(plan) < gap + 1e-5 < 1


def test_a_plan_that_is_replayed_in_pieces_earns_what_it_does_in_one():
    scenario = scenario_of("tank slab", days=7)
    in_pieces = simulate_foresight(scenario.site, scenario.episodes())
    assert in_pieces.reward.item() == pytest.approx(foreseen(scenario), abs=1e-7)


def test_at_negative_prices_the_inverter_takes_in_no_more_than_its_limit():
    scenario = scenario_of("inverter battery negative", days=2)
    site, episodes = scenario.site, scenario.episodes()
    tree = known_future(site, episodes, 0)
    run = simulate(foresight(site, episodes), site, episodes)
    assert run.reward.item() == pytest.approx(tree.value(rounding.best_found(tree, within=1e-6)[0]))
    taken_in_kw = run.battery_kw + run.curtailed_kw - episodes.continuous.solar_kw[0]
    assert taken_in_kw.max() == pytest.approx(site.inverter_kw)


@pytest.mark.parametrize("parts", ["tank slab", "van pump dryer", "inverter battery tank"])
def test_mpc_that_is_told_the_future_nearly_matches_foresight(parts):
    scenario = scenario_of(parts, days=2, minutes=30, forecaster=Oracle())
    settings = MpcSettings(horizon_hours=30, block_minutes=30, terminal_value=0.4)
    best = foreseen(scenario)
    possible = best - reward_of(POLICIES["on_arrival"](None), scenario)
    assert (
        -1e-6 < best - reward_of(continuous_mpc(scenario.site, settings), scenario) < 0.1 * possible
    )


def test_every_policy_meets_every_demand_and_lies_between_no_control_and_foresight():
    scenario = scenario_of(EVERYTHING, days=3)
    site, episodes = scenario.site, scenario.episodes()
    runs = {name: simulate(made(site), site, episodes) for name, made in POLICIES.items()}
    rewards = {name: run.reward.item() for name, run in runs.items()}
    for name, run in runs.items():
        assert (run.unmet_kwh - run.unmet_heat_kwh).sum() < 1e-6, name
        assert run.unmet_heat_kwh.sum() < 0.3, name
    assert foreseen(scenario) > max(rewards.values())
    assert sorted(rewards, key=rewards.get)[:2] == ["no_control", "on_arrival"]
