"""Facts that hold for every household, checked on seeded random ones."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import ptrl
from ptrl.control.caution import Caution
from ptrl.control.network import Interface, Network, NetworkPolicy
from ptrl.learning.task import count_inputs
from ptrl.model.simulator import roll_out
from ptrl.model.trajectory import simulate
from ptrl.planning import planners

from planning.problems import chain_of, fixed_forecast, random_problem, tree_episodes  # isort: skip

KINDS = [
    [],
    ["household.charger.min_kw=4.1"],
    ["household.battery.capacity_kwh=6"],
    ["household=fleet"],
    ["household=fleet", "household.charger.min_kw=1.4"],
    ["household.charging_limit_kw=3", "household.loads=null"],
    ["household.solar_scale=0"],
]


@dataclass
class Wild:
    """Asks for anything, within the limits or far past them."""

    def act(self, observation):
        rng, count = np.random.default_rng(observation.step), len(observation.episode)
        shapes = observation.remaining_kwh.shape, (count, observation.loads.count), count
        return ptrl.Action(*(rng.normal(2, 8, shape) for shape in shapes))


def household(seed, money=1.0):
    rng = np.random.default_rng(seed)
    prices = {
        "tariff.import_price": rng.uniform(0.2, 0.5),
        "tariff.export_price": rng.uniform(-0.05, 0.2),
        "tariff.periods.0.import_price": rng.uniform(0.5, 1.2),
        "tariff.periods.0.export_price": rng.uniform(0, 0.45),
        "household.penalty.linear": rng.uniform(0.8, 2),
        "household.penalty.quadratic": rng.choice([0, 0.1]),
    }
    kind = KINDS[seed % len(KINDS)]
    if not any("fleet" in line or "loads" in line for line in kind):
        for key in ("hvac.intercept", "hvac.slope", "other.intercept", "other.slope"):
            prices[f"household.loads.{key}"] = rng.uniform(0.3, 2)
    return ptrl.build_scenario(
        "step_minutes=60",
        f"household.charger.efficiency={rng.uniform(0.8, 1)}",
        *kind,
        *(f"{key}={price * money}" for key, price in prices.items()),
    )


def causal_policies(scenario):
    face = Interface("rich", "window", scenario.climatology)
    shape = count_inputs(scenario, face), face.outputs(scenario.site)
    network = Network(((np.random.default_rng(0).normal(0, 0.4, shape), np.zeros(shape[1])),))
    learned = NetworkPolicy(face, network)
    careful = Caution(3.0, 60, True).around(learned, scenario.climatology.high_kw)
    rules = [ptrl.OnArrival(), ptrl.Procrastinate(), ptrl.Timer(True), ptrl.LeastLaxity(), Wild()]
    solvers = [ptrl.Mpc()] + [ptrl.Optimal(9, 6)] * (not scenario.site.many_jobs)
    return [learned, careful, *rules, *(agent.fit(scenario) for agent in solvers)]


@pytest.fixture(scope="module", params=range(len(KINDS)))
def case(request):
    scenario = household(request.param)
    episodes = scenario.sample(2 if scenario.site.many_jobs else 12, np.random.default_rng(0), 24)
    return request.param, scenario, episodes[episodes.longest_first()], causal_policies(scenario)


def test_limits_hold_and_energy_balances(case):
    _, scenario, episodes, policies = case
    site, charger = scenario.site, scenario.charger
    for policy in policies:
        accounted_kwh = 0.0
        for observation, outcome in roll_out(policy, site, episodes):
            charge_kw, loads_kw, battery_kw, *_ = vars(outcome.action).values()
            assert (charge_kw >= 0).all() and (charge_kw <= charger.max_kw + 1e-9).all()
            assert (charge_kw * charger.efficiency <= observation.remaining_kwh + 1e-9).all()
            assert (charge_kw.sum(-1) <= (site.charging_limit_kw or np.inf) + 1e-5).all()
            low = (charge_kw > 0) & (charge_kw < charger.min_kw - 1e-9)
            assert (-observation.of_ports(outcome.state.level_kwh)[low] < 1e-6).all()
            assert (loads_kw >= 0).all() and (loads_kw <= site.loads.max_kw).all()
            capacity_kwh = site.battery.capacity_kwh if site.battery else 0
            stored_kwh = observation.of_batteries(outcome.state.level_kwh)
            assert (abs(stored_kwh - capacity_kwh / 2) <= capacity_kwh / 2 + 1e-9).all()
            net_kw = charge_kw.sum(-1) + loads_kw.sum(-1) + battery_kw - observation.generation_kw
            bill = (
                net_kw.clip(min=0) * observation.prices[0]
                + net_kw.clip(max=0) * observation.prices[1]
            )
            assert outcome.payment == pytest.approx(bill)
            accounted_kwh += charge_kw.sum() * charger.efficiency + outcome.unmet_kwh.sum()
        assert accounted_kwh == pytest.approx(episodes.jobs.demand_kwh.sum())


def test_no_policy_beats_foresight_in_any_episode(case):
    _, scenario, episodes, policies = case
    bound = simulate(planners.foresight(scenario.site, episodes), scenario.site, episodes).reward
    slack = 1e-6 if scenario.concave else 1e-4 * abs(bound).max()  # a search states its error
    for policy in policies:
        assert (simulate(policy, scenario.site, episodes).reward <= bound + slack).all()


def test_the_future_never_changes_a_past_action(case):
    """Prices within the stated stay are known. Later ones are not, nor is the true departure."""
    _, scenario, episodes, policies = case
    site, jobs = scenario.site, episodes.jobs
    cut = 7 if site.many_jobs else 2
    series = "generation_kw", "import_price", "export_price", "slot"
    episodes = replace(
        episodes, **{x: np.pad(vars(episodes)[x], ((0, 0), (0, 4)), "edge") for x in series}
    )
    step = np.arange(episodes.slot.shape[1])
    unknown = step >= np.maximum(episodes.steps, jobs.stated_step.max(-1) + 1)[:, None]
    to_come = jobs.first_step > cut
    leaves = np.minimum(jobs.last_step, np.maximum(jobs.last_step - 2, cut + 1))
    leaves = np.where(to_come, np.minimum(jobs.last_step, jobs.first_step), leaves)
    assert unknown.any(-1).all() and (leaves != jobs.last_step)[~to_come].any()
    changed = replace(
        episodes,
        generation_kw=episodes.generation_kw + 3 * (step > cut),
        import_price=np.where(unknown, 0.02, episodes.import_price),
        export_price=np.where(unknown, 0.01, episodes.export_price),
        steps=episodes.steps if site.many_jobs else leaves[:, 0] + 1,
        jobs=replace(
            jobs,
            demand_kwh=jobs.demand_kwh * np.where(to_come, 0.5, 1),
            last_step=leaves,
            stated_step=np.where(to_come, leaves, jobs.stated_step),
        ),
    )
    for policy in policies:
        one, other = (
            [
                np.column_stack([x.action.stores_kw(site), x.action.loads_kw])
                for _, x in roll_out(policy, site, each, stop=cut + 1)
            ]
            for each in (episodes, changed)
        )
        assert np.vstack(one) == pytest.approx(np.vstack(other), abs=1e-9)


def test_scaling_all_money_scales_the_reward_and_keeps_the_actions(case):
    seed, scenario, episodes, policies = case
    dear = household(seed, money=100)
    priced = replace(
        episodes, import_price=100 * episodes.import_price, export_price=100 * episodes.export_price
    )
    for policy, twin in zip(policies, causal_policies(dear), strict=True):
        one, other = simulate(policy, scenario.site, episodes), simulate(twin, dear.site, priced)
        by_solver = type(policy).__name__ == "ProgramMpc"  # which of tied plans it finds may vary
        assert other.reward == pytest.approx(
            100 * one.reward, rel=0.01 if by_solver else 1e-5, abs=1e-3
        )
        assert by_solver or other.charge_kw == pytest.approx(one.charge_kw, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_no_causal_policy_beats_the_optimum_in_expectation(seed):
    parts = [[], ["minimum"], ["battery"], ["inverted"]][seed % 4]
    problem = random_problem(seed, *parts)
    (site, episodes, chances), concave = tree_episodes(problem), not parts or parts == ["battery"]
    forecast = fixed_forecast(np.mean(problem["generation"]["levels_kw"], axis=1))
    planned = [planners.mpc(site, forecast, concave=concave)]
    planned += [planners.optimal(site, chain_of(problem), concave=concave)]
    best = ptrl.solve(problem)
    for policy in (ptrl.OnArrival(), ptrl.Procrastinate(), ptrl.Timer(True), *planned):
        assert chances @ simulate(policy, site, episodes).reward <= best["optimum"] + best["error"]
