"""A battery's standing loss."""

from dataclasses import replace

import pytest
from planning.test_continuous import case

from ptrl.control.rules import NoControl, OnArrival
from ptrl.model.simulator import roll_out
from ptrl.planning.planners import MpcSettings, continuous_mpc, foresight
from ptrl.planning.program.rounding import relaxation
from ptrl.planning.span_foresight import known_future


def leaking(parts):
    site, episodes = case(parts)
    return replace(site, battery=replace(site.battery, min_kwh=1, loss_per_hour=0.05)), episodes


def test_a_battery_at_rest_decays_toward_its_floor():
    site, episodes = leaking("battery quarters")
    *_, (last, _) = roll_out(NoControl(), site, episodes, stop=41)
    assert last.stored_kwh[0] == pytest.approx(1 + (site.battery.initial_kwh - 1) * 0.95**10)


@pytest.mark.parametrize("parts", ["battery", "battery peak quarters"])
def test_foresights_objective_is_its_reward_and_no_policy_passes_the_floor(parts):
    site, episodes = leaking(parts)
    tree = known_future(site, episodes, 0)
    plan, objective = relaxation(tree)
    rewards = []
    for policy in foresight(site, episodes), continuous_mpc(site, MpcSettings()), OnArrival():
        outcomes = [outcome for _, outcome in roll_out(policy, site, episodes)]
        rewards.append(sum(outcome.reward[0] for outcome in outcomes))
        assert min(outcome.state.level_kwh[0, -1] for outcome in outcomes) > 1 - 1e-9
    assert [tree.value(plan), rewards[0]] == pytest.approx([objective] * 2, abs=1e-5)
    assert rewards == sorted(rewards, reverse=True)
