"""The paper's operation: each charging session, or each day of a fleet, is an episode apart."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ptrl.app.agents import Mpc, Optimal
from ptrl.app.config.build import scenario_of
from ptrl.app.config.plugins import Agent, Checks, agent_of
from ptrl.app.config.schema import Config
from ptrl.app.runs import references, tables
from ptrl.app.runs.folder import POLICY_FILES, RunFolder
from ptrl.app.runs.identity import Identity, counted
from ptrl.app.runs.operation import Tested
from ptrl.app.runs.scoring import Rollout, TestSet, validation_of
from ptrl.control.caution import Caution
from ptrl.evaluation.results import Results
from ptrl.evaluation.scores import Scores
from ptrl.live.policy_file import save_policy, site_to_json
from ptrl.model.trajectory import Trajectory
from ptrl.model.types import Policy
from ptrl.reporting import run_figures
from ptrl.reporting.summary import summary_text
from ptrl.scenario.generation import FittedIndependent, FittedMarkov
from ptrl.scenario.scenario import Scenario
from ptrl.tariffs.prices import assumption_breaches

log = logging.getLogger(__name__)

FIGURES = ("comparison", "day", "generation")


class Sessions:
    files = (*POLICY_FILES, *tables.FILES, *(f"figures/{name}.png" for name in FIGURES))

    def __init__(self, config: Config, agent: Agent) -> None:
        references.check_names(config, agent)
        self.config, self.agent, self.scenario = config, agent, scenario_of(config)
        if isinstance(agent, Checks):
            agent.check(self.scenario)
        _warn_of_broken_assumptions(self.scenario)
        if self.scenario.site.battery:
            log.info(
                "Sessions run the battery only while a car is plugged in. For its worth over whole "
                "days, use operation=continuous, or experiment=backtest with your own files."
            )
        self.identity = _identity(config, self.scenario)
        self.validate = validation_of(config, self.scenario)
        self.test_sets = _test_sets(config, self.scenario)
        for episodes in (self.validate.episodes, *self.test_sets.values()):
            _ = episodes.first_batch  # drawing finds prices that cover too few sessions

    def save(self, learned: Policy, folder: RunFolder) -> None:
        with folder.writing(*POLICY_FILES):
            save_policy(
                folder.path / "policy",
                self.scenario,
                learned,
                name=self.config.agent_name,
                caution=self.config.household.driver.caution,
                needs_load=self.config.data.load.path is not None,
            )

    def test(self, policy: Policy, untested: Results, folder: RunFolder) -> Tested:
        name, shown = untested.agent, dict[str, Trajectory]()
        scores = self._scores(policy, folder, shown) if self.test_sets else {}
        paper_mpc = self.agent if isinstance(self.agent, Mpc) and name == "mpc" else None
        results = replace(
            untested,
            tests={test: one.result(name) for test, one in scores.items()},
            seconds_per_decision={test: one.seconds_per_decision() for test, one in scores.items()},
            mpc_window_steps=paper_mpc.window_steps if paper_mpc else None,
            fleet=self.scenario.site.many_jobs,
            optimum_is_best=optimum_is_best(self.config, self.scenario),
        )
        if scores and _wants_savings(self.config):
            savings = references.savings(self.test_sets["field"], name, policy)
            results = replace(results, savings=savings)
        return Tested(results, self._figures(results, shown))

    def summary(self, results: Results) -> str:
        return summary_text(results)

    def _scores(
        self, policy: Policy, folder: RunFolder, shown: dict[str, Trajectory]
    ) -> dict[str, Scores]:
        """Steps go to the disk as they come; `shown` keeps those that the day's figure draws."""
        name, site = self.config.agent_name, self.scenario.site
        policies = references.policies_of(self.config, self.scenario)
        if name != "on_arrival":  # a yardstick, so never wrapped in caution
            policies[name] = policy
        scores = {}
        with folder.writing(*tables.FILES):
            with tables.parquet_writer(folder.path / "steps.parquet") as write:

                def recorder(test: str) -> Callable[[Rollout], None]:
                    def record(rollout: Rollout) -> None:
                        write(tables.steps(test, rollout, site))
                        if rollout.policy in ("foresight", "on_arrival", name):
                            shown.setdefault(rollout.policy, rollout.trajectory)

                    return record

                for test, episodes in self.test_sets.items():
                    scores[test] = episodes.score(
                        policies, policies.keys() - {name}, recorder(test)
                    )
                    policies = {
                        key: policies[key] for key in policies if key in scores[test].totals
                    }
            totals = {test: one.totals for test, one in scores.items()}
            tables.write_by_policy(folder.path / "episodes.parquet", totals)
        return scores

    def _figures(self, results: Results, shown: dict[str, Trajectory]) -> dict[str, Figure]:
        figures, scenario, days = {}, self.scenario, self.scenario.pools["train"].days
        if field := self.test_sets.get("field"):
            figures["comparison"] = run_figures.comparison(results)
            figures["day"] = run_figures.day(shown, results.agent, field.first_batch, scenario.site)
        if scenario.sampler is not None:
            slot = days.slots()[np.arange(1000) % len(days.dates)]
            modelled_kw = scenario.sampler.sample(slot, np.random.default_rng(0))
            figures["generation"] = run_figures.generation(days.power_kw, modelled_kw)
        return figures


def optimum_is_best(config: Config, scenario: Scenario) -> bool:
    """Whether `optimal` solves the very problem of the synthetic test, on its full grid."""
    driver, own = config.household.driver, config.agent_name == "optimal"
    return (
        isinstance(scenario.sampler, FittedMarkov | FittedIndependent)
        and scenario.site.battery is None
        and driver.plans_for == "actual"
        and driver.caution == Caution()
        and not (own and (config.train.scenario or agent_of(config) != Optimal()))
    )


def _test_sets(config: Config, scenario: Scenario) -> dict[str, TestSet]:
    """The field test and, where there is a model, the synthetic one."""
    if not config.test.episodes:
        return {}
    field = TestSet(scenario, "test", config.test.episodes, config.test.seed)
    if scenario.sampler is None:
        return {"field": field}
    return {"field": field, "synthetic": replace(field, synthetic=True)}


def _identity(config: Config, scenario: Scenario) -> Identity:
    comparable = [
        site_to_json(scenario.site),
        scenario.timezone,
        scenario.pools["test"].pairing,
        counted(config, "household.driver"),
        [config.test.episodes, config.test.seed],
    ]
    fitted_on = [config.data.seasons, scenario.sessions_per_year]
    return Identity.of(config, scenario.data_hash, comparable, fitted_on)


def _warn_of_broken_assumptions(scenario: Scenario) -> None:
    episodes = scenario.episodes("train", 500)
    during = np.arange(episodes.slot.shape[1]) < episodes.steps[:, None]
    import_price, export_price = (
        np.where(during, price, np.nan) for price in (episodes.import_price, episodes.export_price)
    )
    first_penalty = scenario.site.penalty.linear * scenario.charger.efficiency
    for breach in assumption_breaches(import_price, export_price, first_penalty):
        log.warning(breach)


def _wants_savings(config: Config) -> bool:
    own_data = config.data.has_files or config.data.habit.arrival is not None
    return own_data if config.test.savings is None else config.test.savings
