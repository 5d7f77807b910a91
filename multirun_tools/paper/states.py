"""Made-up sessions, in which to put the real rule and real policies."""

import numpy as np
import pandas as pd

from ptrl.model.episodes import Episodes, Jobs
from ptrl.model.observation import Observation
from ptrl.model.simulator import Simulator
from ptrl.scenario.scenario import Scenario
from ptrl.tariffs.prices import step_prices


def sessions(
    scenario: Scenario, clock: str, steps: int, demand_kwh: np.ndarray, first_kw=None
) -> Episodes:
    """One for each demand, from a clock time, on the fitted model's generation."""
    site, count = scenario.site, len(demand_kwh)
    step = pd.Timedelta(minutes=site.step_minutes)
    times = pd.date_range(f"2019-06-05 {clock}", periods=steps, freq=step, tz=scenario.timezone)
    slot = np.tile((times - times.normalize()) // step, (count, 1))
    prices = (
        np.tile(x, (count, 1)) for x in step_prices(scenario.tariff, times, site.step_minutes)
    )
    generation_kw = scenario.sampler.sample(slot, np.random.default_rng(0))
    if first_kw is not None:
        generation_kw[:, 0] = first_kw
    one = np.ones((count, 1))
    first, last = 0 * one.astype(int), (steps - 1) * one.astype(int)
    jobs = Jobs(demand_kwh[:, None], scenario.charger.max_kw * one, 0 * one, one, first, last, last)
    undated = np.full(count, np.datetime64("NaT", "D"))
    return Episodes(generation_kw, *prices, slot, last[:, 0] + 1, jobs, undated, undated, undated)


def first_step(scenario: Scenario, episodes: Episodes) -> Observation:
    simulator = Simulator(scenario.site, episodes)
    return simulator.observe(simulator.start())
