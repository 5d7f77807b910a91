"""The learners and Gymnasium on a site with every kind of device."""

import numpy as np
import pytest
import torch
from devices.equipped import EVERYTHING, scenario_of
from live.homes import saved

import ptrl
from ptrl.control.stores.policy import OF_HEAT, StoresPolicy, outputs_at
from ptrl.learning.tensors import as_tensors
from ptrl.learning.training import Hparams
from ptrl.model.simulator import roll_out
from ptrl.model.trajectory import simulate

SCENARIO = scenario_of(EVERYTHING, days=3)


def test_the_rewards_gradient_in_a_heat_stores_shift_is_its_slope():
    scenario = scenario_of("tank battery dryer", days=1)
    site, episodes = (
        as_tensors(x, dtype=torch.float64) for x in (scenario.site, scenario.episodes())
    )

    def reward(shift):
        shifts = torch.zeros(outputs_at(scenario.site), dtype=torch.float64)
        shifts[OF_HEAT] = shift
        policy = StoresPolicy(lambda inputs: shifts.expand(len(inputs), -1), steers_heat=True)
        return sum(outcome.reward for _, outcome in roll_out(policy, site, episodes))[0]

    shift = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    reward(shift).backward()
    slope = (reward(0.71) - reward(0.69)) / 0.02
    assert abs(slope) > 0.01 and shift.grad.item() == pytest.approx(slope.item(), rel=0.05)


@pytest.mark.parametrize(
    "agent", [ptrl.Pathwise(), ptrl.DualHeuristic(), ptrl.Sac("raw", "plain", shaping=False)]
)
def test_a_learner_trains_on_every_device_and_its_saved_policy_does_the_same(tmp_path, agent):
    hparams = Hparams([8], batch_size=8, episodes_per_round=2, updates_per_step=0.2, max_hours=4)
    training = ptrl.Training(4, 0, lambda _: {"reward": 0.0}, hparams, validations=1)
    policy = agent.fit(SCENARIO, training)
    episodes = SCENARIO.sample(3, np.random.default_rng(0), 4)
    own, restored = (
        simulate(x, SCENARIO.site, episodes) for x in (policy, saved(tmp_path, SCENARIO, policy))
    )
    assert training.curve[-1]["updates"] > 0 and own.device_kw["tank"].any()
    np.testing.assert_allclose(restored.grid_kw, own.grid_kw, atol=1e-3)


@pytest.mark.parametrize(
    ("actions", "features"), [("raw", "plain"), ("charge", "plain"), ("thresholds", "rich")]
)
def test_the_environments_last_action_moves_the_last_heat_store(actions, features):
    env = ptrl.HouseholdEnv(scenario=SCENARIO, actions=actions, features=features, max_hours=6)
    imports_kw = []
    for last in (-1, 1):
        first, _ = env.reset(seed=0)
        assert env.observation_space.contains(first)
        action = np.append(np.zeros(env.action_space.shape[0] - 1), last)
        if actions == "thresholds":
            action[-3] = last  # its threshold at the import price
        imports_kw.append(sum(env.step(action)[-1]["grid_kw"] for _ in range(3)))
    assert imports_kw[1] > imports_kw[0] + 1
