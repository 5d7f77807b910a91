"""A fleet's learned policy beside MPC, and its time for a step as the jobs grow."""

from dataclasses import replace

import numpy as np

import ptrl
from benchmarks.timing import compare, seconds
from ptrl.model.arrays import map_arrays
from ptrl.model.simulator import Simulator
from ptrl.model.trajectory import simulate

scenario = ptrl.build_scenario("household=fleet")
brief = "agent=pathwise", "train.episodes=2880", "validation.count=1", "trainer.progress_bar=false"
policy, site = ptrl.train(scenario, *brief), scenario.site
days = scenario.episodes("test", 61)


def deciding(policy):
    return lambda: simulate(policy, site, days).deciding_seconds


for name, arrivals in (("MPC", False), ("MPC with arrivals", True)):
    mpc = ptrl.Mpc(arrivals=arrivals).fit(scenario)
    compare(f"Deciding 61 days, against {name}", deciding(policy), deciding(mpc), 2)

for count in (10, 100, 1000):
    rng, day = np.random.default_rng(0), days[:16]
    jobs = map_arrays(day.jobs, lambda table: table[:, :1].repeat(count, 1))  # noqa: B023
    last = rng.integers(8, 90, jobs.last_step.shape)
    jobs = replace(jobs, demand_kwh=rng.uniform(2, 14, last.shape), first_step=0 * last)
    day = replace(day, jobs=replace(jobs, last_step=last, stated_step=last))

    def one_step(simulator=Simulator(site, day)):  # noqa: B008
        observation = simulator.observe(simulator.start())
        simulator.step(observation, policy.act(observation))

    spent = np.median([seconds(one_step) for _ in range(15)])
    print(f"{count} waiting jobs at each of 16 sites: {1e3 * spent:.2f} ms a step")
