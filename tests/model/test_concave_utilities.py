"""Utilities that are not quadratic, against closed forms and SciPy on the exact function."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from model.sites import random_site
from scipy.optimize import minimize

import ptrl
from ptrl.app.config.household import pieces
from ptrl.app.config.schema import FlexibleLoadConfig
from ptrl.learning.tensors import as_tensors
from ptrl.live.policy_file import save_policy
from ptrl.model.loads import Loads, best_loads_kw, surplus_per_hour
from ptrl.model.site import GridConnection
from ptrl.model.stores import Battery
from ptrl.model.trajectory import simulate
from ptrl.planning.planners import continuous_mpc, foresight
from ptrl.planning.program.rounding import relaxation
from ptrl.planning.span_foresight import known_future

WEIGHT, SCALE_KW, MAX_KW = np.array([0.5, 0.25]), np.array([0.3, 0.2]), np.array([3.0, 2.0])
STEPS = [[0, 0.6], [1, 0.6], [1, 0.3], [2, 0.1]]  # a level stretch, a kink and a slope


def loads_of(*configs):
    return Loads.of([pieces("load", FlexibleLoadConfig(**one)) for one in configs], 24)


class Given:
    def __init__(self, formula):
        self.value = lambda d, hour: eval(formula, {"np": np, "d": d, "hour": hour})


def plug_in(formula):
    return {"utility": {"_target_": f"{__name__}.Given", "formula": formula}, "max_kw": 2}


@pytest.fixture(scope="module")
def logarithmic(scenario_for):
    return scenario_for("household=logarithmic", "step_minutes=60")


def test_logarithmic_loads_meet_their_closed_forms(logarithmic):
    loads, price = logarithmic.site.loads, np.linspace(0.05, 2, 300)
    best_kw = (WEIGHT / price[:, None] - SCALE_KW).clip(0, MAX_KW)
    assert loads.count == 2 and loads.max_kw[0] == pytest.approx(MAX_KW)
    assert loads.demand_kw(price) == pytest.approx(best_kw, abs=0.01)
    exact = np.log1p(best_kw / SCALE_KW) @ WEIGHT
    assert loads.utility_per_hour(best_kw) == pytest.approx(exact, abs=1e-3 * exact.max())
    total_kw = np.linspace(1.2, 3.8, 9)
    assert loads.price_of(total_kw) == pytest.approx(0.75 / (total_kw + 0.5), rel=3e-3)


def test_a_demand_curve_may_have_level_stretches_and_kinks():
    loads = loads_of({"demand_curve": STEPS})
    price, power_kw = np.array([0.7, 0.5, 0.31, 0.2, 0]), np.array([[0.5], [1], [2]])
    assert loads.demand_kw(price)[:, 0] == pytest.approx([0, 1, 1, 1.5, 2])
    assert loads.utility_per_hour(power_kw) == pytest.approx([0.3, 0.6, 0.8], abs=1e-4)
    assert best_loads_kw(loads, np.array([0.4]), 0.7 * np.ones(1), np.zeros(1)) == pytest.approx(
        0.4, abs=1e-6
    )
    assert loads_of({"demand_curve": STEPS, "max_kw": 1.5}).demand_kw(np.zeros(1)) == 1.5


def test_a_straight_demand_curve_is_the_quadratic_load():
    curve = loads_of({"demand_curve": [[0, 1], [3, -0.5]]})
    assert (
        curve.fingerprint() == loads_of({"intercept": 1, "slope": 0.5, "max_kw": 3}).fingerprint()
    )


def test_utilities_may_change_by_the_hour_and_have_no_slope_at_zero():
    curves = [STEPS] * 12 + [[[0, 0.4], [4, 0]]] * 12
    loads = loads_of({"demand_curve": curves}, plug_in("(1 + hour // 12) * np.sqrt(d) / 4"))
    found_kw = loads.at(np.array([0, 12])).demand_kw(np.array([0.2, 0.2]))
    assert found_kw == pytest.approx(np.array([[1.5, 0.625**2], [2, 1.25**2]]), rel=0.02)


def test_torch_finds_the_same_surplus_and_the_price_as_its_slope(logarithmic):
    loads, spare_kw, prices = logarithmic.site.loads, np.array([0.5, 2.5, 6]), (0.43, 0.17)
    spare = torch.tensor(spare_kw, dtype=torch.float32, requires_grad=True)
    found = surplus_per_hour(
        as_tensors(loads, "cpu"), spare, *(torch.full((3,), price) for price in prices)
    )
    found.sum().backward()
    expected = surplus_per_hour(loads, spare_kw, *(np.full(3, price) for price in prices))
    assert found.detach().numpy() == pytest.approx(expected, abs=1e-5)
    assert spare.grad.numpy() == pytest.approx([0.43, 0.25, 0.17], abs=2e-3)


def scipy_optimum(site, episode):
    """Of the true logarithms. A step has the car, two loads, the import and a lossless battery."""
    steps, demand_kwh = episode.steps[0], episode.jobs.demand_kwh[0, 0]
    series = episode.generation_kw, episode.import_price, episode.export_price
    generation_kw, import_price, export_price = (table[0, :steps] for table in series)
    battery = site.battery or Battery(1, 0, 0, 1, 1, 0)

    def net_kw(x):
        return x[:, [0, 1, 2, 4]].sum(1) - generation_kw

    def cost(flat):
        x = flat.reshape(steps, 5)
        bill = export_price @ net_kw(x) + (import_price - export_price) @ x[:, 3]
        worth = (np.log1p(x[:, 1:3] / SCALE_KW) @ WEIGHT).sum() + battery.end_value * x[:, 4].sum()
        return bill - worth + site.penalty(demand_kwh - x[:, 0].sum())

    def slack(flat):
        x = flat.reshape(steps, 5)
        stored_kwh = battery.initial_kwh + x[:, 4].cumsum()
        limits = x[:, 3] - net_kw(x), stored_kwh, battery.capacity_kwh - stored_kwh
        return np.concatenate([*limits, [demand_kwh - x[:, 0].sum()]])

    most_kw = site.grid.import_limit_kw
    bounds = [(0, 7.2), (0, 3), (0, 2), (0, most_kw), (-battery.max_kw, battery.max_kw)] * steps
    rows = {"type": "ineq", "fun": slack}
    return -minimize(cost, np.zeros(5 * steps), bounds=bounds, constraints=rows, tol=1e-9).fun


@pytest.mark.parametrize(
    "parts",
    [{}, {"battery": Battery(4, 2, 2, 1, 1, 0.3)}, {"grid": GridConnection(import_limit_kw=2)}],
    ids=["by_one_price", "by_a_program", "over_a_span"],
)
def test_foresight_finds_the_optimum_of_the_true_logarithms(logarithmic, parts):
    site, episodes = replace(logarithmic.site, **parts), logarithmic.episodes("train", 30)
    episodes = episodes[np.flatnonzero((episodes.steps > 3) & (episodes.steps < 8))[:3]]
    found = simulate(foresight(site, episodes), site, episodes).reward
    expected = [scipy_optimum(site, episodes[row : row + 1]) for row in range(3)]
    assert found == pytest.approx(expected, rel=1.5e-3)  # the pieces overstate a utility by 0.1%


def test_a_continuous_site_earns_its_programs_objective_and_mpc_comes_near(logarithmic):
    site, episodes = random_site(np.random.default_rng(0), days=2, demand_price=0.5)
    site = replace(site, loads=logarithmic.site.loads)
    best, planned = (
        simulate(policy, site, episodes).reward.item()
        for policy in (foresight(site, episodes), continuous_mpc(site))
    )
    assert best == pytest.approx(relaxation(known_future(site, episodes, 0))[1], abs=1e-4)
    assert 0.9 * best < planned < best


def test_one_optimum_serves_two_sets_of_loads_in_turn(logarithmic, scenario_for):
    episodes, policy = logarithmic.episodes("train", 3), ptrl.Optimal(9, 6).fit(logarithmic)
    simulate(policy, scenario_for("step_minutes=60").site, episodes)
    fresh = ptrl.Optimal(9, 6).fit(logarithmic)
    found, expected = (simulate(one, logarithmic.site, episodes).reward for one in (policy, fresh))
    assert (found == expected).all()


def test_a_saved_policy_needs_no_plug_in(monkeypatch, tmp_path):
    examples = Path(__file__).parents[2] / "examples"
    monkeypatch.syspath_prepend(examples)
    scenario = ptrl.build_scenario("household=saturating", config_dir=examples / "conf")
    save_policy(tmp_path, scenario, ptrl.Mpc().fit(scenario), name="mpc")
    state = {"time": "2024-06-03T12:00:00-07:00", "generation_kw": 0, "jobs": []}
    answer = ptrl.load_policy(tmp_path).decide(state)
    assert answer["loads_kw"] == pytest.approx([-1.5 * np.log(0.43), 0.535], abs=0.01)
    assert "my_lab" not in (tmp_path / "policy.json").read_text()


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ({"demand_curve": [[0, 0.2], [1, 0.5]]}, "price never rise"),
        ({"demand_curve": [[1, 0.5], [2, 0.2]]}, "must start at 0 kW"),
        ({"demand_curve": [0, 1]}, "points"),
        ({"demand_curve": []}, "points"),
        ({"demand_curve": [[0, "dear"], [1, 0]]}, "must be a number"),
        ({"demand_curve": [STEPS] * 2}, "24 for the hours"),
        (plug_in("d") | {"demand_curve": STEPS}, "both"),
        (plug_in("d") | {"max_kw": None}, "load.max_kw"),
        (plug_in("d**2"), "not concave"),
        (plug_in("np.log(d)"), "not finite at 0 kW"),
        (plug_in("1.0"), "one number for each power"),
        ({"utility": {"_target_": "ptrl.Timer"}, "max_kw": 1}, "needs a method value"),
        ({"utility": {"_target_": "ptrl.Logarithmic", "weight": -1}, "max_kw": 1}, "at least 0"),
    ],
)
def test_a_bad_utility_is_refused_by_name(load, message):
    with pytest.raises(ptrl.InputError, match=message):
        loads_of(load)
