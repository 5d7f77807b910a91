"""MPC over 2,000 episodes, beside the same MPC as a parameterised cvxpy problem.

The peer is timed on a random sample of the decisions that have demand left, and scaled up.
"""

from functools import cache

import cvxpy as cp
import numpy as np

import ptrl
from benchmarks.timing import compare, seconds
from ptrl.model.simulator import roll_out
from ptrl.model.trajectory import simulate

SAMPLE = 400
scenario = ptrl.build_scenario()
site, forecast, mpc = scenario.site, scenario.forecast(), ptrl.Mpc().fit(scenario)
episodes = scenario.episodes("validation", 2000)


@cache
def program(steps: int):
    given = [cp.Parameter(steps), cp.Parameter(steps, nonneg=True), cp.Parameter(steps)]
    given.append(cp.Parameter(nonneg=True))
    generation_kw, margin, export_price, demand_kwh = given
    charge_kw, loads_kw = cp.Variable(steps, nonneg=True), cp.Variable((steps, 2), nonneg=True)
    bought_kw, unmet_kwh = cp.Variable(steps, nonneg=True), cp.Variable(nonneg=True)
    used_kw, loads = charge_kw + cp.sum(loads_kw, axis=1), site.loads
    utility = cp.sum(loads_kw @ loads.intercept[0] - cp.square(loads_kw) @ loads.slope[0] / 2)
    surplus = (utility - margin @ bought_kw - export_price @ used_kw) * site.step_hours
    penalty = site.penalty.linear * unmet_kwh + site.penalty.quadratic * cp.square(unmet_kwh)
    limits = [charge_kw <= 7.2, loads_kw <= loads.max_kw, bought_kw >= used_kw - generation_kw]
    limits.append(cp.sum(charge_kw) * site.step_hours + unmet_kwh == demand_kwh)
    return cp.Problem(cp.Maximize(surplus - penalty), limits), given, charge_kw


def posed(observation, row):
    ahead = np.arange(observation.steps_left[row, 0])
    mean_kw = forecast(
        observation.generation_kw[row],
        observation.slot[row, 0],
        observation.slot[row, ahead],
        ahead,
    )
    mean_kw[0], export_price = observation.generation_kw[row], observation.export_price[row, ahead]
    values = mean_kw, observation.import_price[row, ahead] - export_price, export_price
    problem, given, charge_kw = program(len(ahead))
    for parameter, value in zip(given, (*values, observation.remaining_kwh[row, 0]), strict=True):
        parameter.value = value
    return problem, charge_kw


decisions = [
    (observation, row, outcome.action.charge_kw[row, 0])
    for observation, outcome in roll_out(mpc, site, episodes[episodes.longest_first()])
    for row in np.flatnonzero(observation.remaining_kwh[:, 0] > 1e-9)
]
sample = [decisions[n] for n in np.random.default_rng(0).choice(len(decisions), SAMPLE)]


def peer() -> float:
    spent = seconds(
        lambda: [posed(observation, row)[0].solve(cp.CLARABEL) for observation, row, _ in sample]
    )
    return spent * len(decisions) / SAMPLE


compare(
    f"{len(decisions):,} decisions", lambda: seconds(lambda: simulate(mpc, site, episodes)), peer, 3
)

# Plans tie, so the same answer means that fixing our first power loses nothing.
losses = []
for observation, row, ours_kw in sample[:100]:
    free, charge_kw = posed(observation, row)
    fixed = cp.Problem(free.objective, [*free.constraints, charge_kw[0] == ours_kw])
    losses.append(free.solve(cp.CLARABEL) - fixed.solve(cp.CLARABEL))
print(f"Our first power loses at most {max(losses):.1g} of cvxpy's optimum, in 100 decisions.")
assert max(losses) < 1e-5
