"""The policies that an agent is set against."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptrl.app.agents import Mpc, Optimal, Saved
from ptrl.app.config.plugins import Agent, Checks, agent_of, fit
from ptrl.app.config.schema import Config
from ptrl.app.config.variants import agent_names, with_agent
from ptrl.app.runs.scoring import Rollout, TestSet, totals_of
from ptrl.app.runs.training import deployed, training_of
from ptrl.control.rules import (
    EarliestDeadline,
    LeastLaxity,
    NoControl,
    OnArrival,
    Procrastinate,
    Timer,
)
from ptrl.errors import InputError, TooLargeError
from ptrl.evaluation.intervals import Bootstrap, interval
from ptrl.evaluation.results import Savings, YearlyBill
from ptrl.model.types import Policy
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.scenario import Scenario

log = logging.getLogger(__name__)

HABITS: dict[str, Policy] = {
    "on_arrival": OnArrival(),
    "timer": Timer(),
    "solar_timer": Timer(surplus=True),
}
REFERENCES: dict[str, Optimal | Mpc | Policy] = {
    "optimal": Optimal(),
    "mpc": Mpc(),
    "mpc_20": Mpc(window_steps=20),
    "mpc_arrivals": Mpc(arrivals=True),
    "no_control": NoControl(),
    "procrastinate": Procrastinate(),
    "earliest_deadline": EarliestDeadline(),
    "least_laxity": LeastLaxity(),
    "timer": Timer(),
    "solar_timer": Timer(surplus=True),
}


def check_names(config: Config, agent: Agent) -> None:
    for name in config.test.policies:
        if config.operation == "continuous" and name in ("mpc_20", "mpc_arrivals"):
            raise InputError(f"test.policies: {name} is for operation=sessions. Use mpc.")
    name, reserved = config.agent_name, {**REFERENCES, **HABITS, "foresight": None}
    if name in reserved and type(agent) is not type(reserved[name]):
        raise InputError(f"The name {name} belongs to a built-in policy. Set another +agent.name.")


def other_agents(config: Config) -> dict[str, Config]:
    """The names in `test.policies` that are agents' configs or saved policies' folders."""
    others = {}
    for name in config.test.policies:
        if name in REFERENCES or name == config.agent_name:
            continue
        if name in ("foresight", "on_arrival"):
            raise InputError(f"test.policies: {name} is always scored. Leave it out.")
        if name in (agents := agent_names(config) - {"saved", "on_arrival"}):
            others[name] = with_agent(config, name)
        elif Path(name).is_dir():
            agent = {"_target_": "ptrl.Saved", "path": name}
            others[name] = replace(config, agent=agent, hparams={})
        else:
            raise InputError(
                f"test.policies must be a run's folder, or one of "
                f"{', '.join(sorted({*REFERENCES, *agents}))}, not {name!r}."
            )
    return others


def checked_others(config: Config, scenario: Scenario | ContinuousScenario) -> list[Any]:
    """Refuses those that cannot serve the scenario, and gives their parts in the run's identity."""
    parts: list[Any] = []
    for name, own in other_agents(config).items():
        try:
            if isinstance(agent := agent_of(own), Checks):
                agent.check(scenario)
        except InputError as error:
            raise InputError(f"test.policies: {name}: {error}") from None
        saved = isinstance(agent, Saved) and agent.policy.sha256
        parts.append(saved or [own.agent, own.hparams, own.train.episodes])
    return parts


def policies_of(config: Config, scenario: Scenario | ContinuousScenario) -> dict[str, Policy]:
    """Those of `test.policies` that can serve the scenario, with the same caution as the agent."""
    policies, others = {}, other_agents(config)
    for name in config.test.policies:
        try:
            if own := others.get(name):
                log.info("Preparing %s, of test.policies ...", name)
                policy = fit(agent_of(own), scenario, training_of(own, scenario))
            elif one := REFERENCES.get(name):
                policy = one.fit(scenario) if isinstance(one, Optimal | Mpc) else one
            else:
                continue  # the run's own agent
        except TooLargeError as error:
            log.warning("Going on without %s. %s", name, error)
        else:
            policies[name] = deployed(policy, scenario, config.household.driver.caution)
    return policies


def built_in_only(config: Config) -> Config:
    names = [name for name in config.test.policies if name in REFERENCES]
    return replace(config, test=replace(config.test, policies=names))


def savings(field: TestSet, agent: str, policy: Policy) -> Savings:
    """Bills against what owners do today. Policies act on the last reading, and pay the true."""
    policies = {agent: policy} | HABITS | {agent: policy}
    totals = totals_of(map(_with_cost, replace(field, delayed=True).roll_out(policies)))
    own, per_year = totals[agent], field.scenario.sessions_per_year
    bootstrap, bills = Bootstrap.over(own), {}
    for name, table in totals.items():
        saved = (table["cost"] - own["cost"]).to_numpy()
        bills[name] = YearlyBill(
            bill_per_session=float(table["bill"].mean()),
            bill_per_year=float(table["bill"].mean() * per_year),
            unmet_kwh_per_session=float(table["unmet_kwh"].mean()),
            agent_saves_per_year=float(saved.mean() * per_year),
            agent_saves_interval=interval(bootstrap.means(saved) * per_year),
        )
    return Savings(per_year, len(np.unique(own["solar_day"].dt.month)), bills)


def _with_cost(rollout: Rollout) -> Rollout:
    """Putting back what a battery lost is a cost too, though it is on no bill."""
    run = rollout.trajectory
    cost = run.total(run.payment - run.end_value)
    return replace(rollout, totals=rollout.totals.assign(cost=cost))
