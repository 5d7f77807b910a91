"""Continuous operation: each site runs from its first step to its last, and gets the true bill."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from ptrl.app.agents import Mpc
from ptrl.app.config.continuous import continuous_scenario_of
from ptrl.app.config.plugins import Agent, Checks
from ptrl.app.config.schema import Config
from ptrl.app.runs import references, tables
from ptrl.app.runs.folder import POLICY_FILES, RunFolder
from ptrl.app.runs.identity import Identity, counted
from ptrl.app.runs.operation import Tested
from ptrl.app.runs.simulation import suits_any_site
from ptrl.app.runs.span_scoring import SpanRollout, Spans, SpanValidation, scores_of
from ptrl.control.rules import OnArrival
from ptrl.errors import InputError
from ptrl.evaluation.results import Results, SpanResult
from ptrl.evaluation.span_scores import SpanScores
from ptrl.live.policy_file import high_kw_of, save_policy, site_to_json
from ptrl.model.types import Policy
from ptrl.reporting import run_figures, span_figures
from ptrl.reporting.span_summary import span_summary_text
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.tariffs.bill import bill_notes, step_prices_are_exact
from ptrl.tariffs.prices import stated_prices
from ptrl.tariffs.terms import terms_of

log = logging.getLogger(__name__)

TABLES = (*tables.FILES, "periods.parquet", "bills.csv")
FIGURES = ("comparison", "week", "bills")


class ContinuousOperation:
    files = (*POLICY_FILES, *TABLES, *(f"figures/{name}.png" for name in FIGURES))

    def __init__(self, config: Config, agent: Agent) -> None:
        references.check_names(config, agent)
        self.config, self.agent, self.scenario = config, agent, continuous_scenario_of(config)
        if isinstance(agent, Checks):
            agent.check(self.scenario)
        if not config.test.episodes and "validation" not in self.scenario.timelines:
            raise InputError(
                "test.episodes=0 scores only validation days, and there are none. Set test.start."
            )
        self.notes = [_equipment(config, self.scenario), *self.scenario.notes]
        for note in self.notes:
            log.info(note)
        for warning in _warnings(self.scenario):
            log.warning(warning)
            self.notes.append(warning)
        self.identity = _identity(config, self.scenario)
        self.validate = SpanValidation(self.scenario, config.validation.days)
        self.spans = Spans(self.scenario.site, self.scenario.timelines["test"])

    def save(self, learned: Policy, folder: RunFolder) -> None:
        caution, name = self.config.household.driver.caution, self.config.agent_name
        with folder.writing(*POLICY_FILES):
            save_policy(folder.path / "policy", self.scenario, learned, name=name, caution=caution)

    def test(self, policy: Policy, untested: Results, folder: RunFolder) -> Tested:
        results = replace(untested, fleet=self.scenario.site.many_jobs)
        if not self.config.test.episodes:
            return Tested(results, {})
        name, shown = results.agent, dict[str, SpanRollout]()
        scores, bills = self._scores(policy, folder, shown)
        span = SpanResult(
            coverage=self.spans.timeline.coverage(),
            foresight_is_bound=step_prices_are_exact(
                self.scenario.tariff, self.config.step_minutes
            ),
            leave_cars_short=[one for one in scores.totals if scores.leaves_cars_short(one)],
            has_battery=self.scenario.site.battery is not None,
            battery=scores.battery_worth(name),
            notes=self.notes,
        )
        results = replace(
            results,
            tests={"field": scores.result(name)},
            seconds_per_decision={"field": scores.seconds_per_decision()},
            span=span,
        )
        runs = {key: rollout.trajectory for key, rollout in shown.items()}
        timeline, site = self.spans.timeline, self.scenario.site
        times = timeline.records[0].times[timeline.kept[0]]
        figures = {
            "comparison": run_figures.comparison(results),
            "week": span_figures.week(runs, results, timeline.episodes, site, times),
            "bills": span_figures.monthly_bills(bills, results),
        }
        return Tested(results, figures)

    def summary(self, results: Results) -> str:
        return span_summary_text(results)

    def _scores(
        self, policy: Policy, folder: RunFolder, shown: dict[str, SpanRollout]
    ) -> tuple[SpanScores, pd.DataFrame]:
        """Steps go to the disk as they come; `shown` keeps those that the week's figure draws."""
        name, bills = self.config.agent_name, []
        policies = references.policies_of(self.config, self.scenario)
        if name != "on_arrival":  # a yardstick, so never wrapped in caution
            policies[name] = policy
        with folder.writing(*TABLES):
            with tables.parquet_writer(folder.path / "steps.parquet") as write:

                def record(rollout: SpanRollout) -> None:
                    write(tables.span_steps(rollout, self.spans))
                    bills.append(rollout.bills.assign(policy=rollout.policy))
                    if rollout.policy in ("foresight", "on_arrival", name):
                        shown[rollout.policy] = rollout

                scores = self.spans.score(policies, record)
            tables.write_by_policy(folder.path / "episodes.parquet", {"field": scores.totals})
            bare = self._without_battery(policy)
            periods = {"field": scores.periods} | (
                {"without_battery": bare.periods} if bare else {}
            )
            tables.write_by_policy(folder.path / "periods.parquet", periods)
        months = pd.concat(bills, ignore_index=True)
        folder.write("bills.csv", tables.bills_csv(months))
        return replace(scores, without_battery=bare), months

    def _without_battery(self, policy: Policy) -> SpanScores | None:
        """The same controllers at the same sites, but for a plug-in, which may need its battery."""
        if self.scenario.site.battery is None:
            return None
        log.info("Scoring the same days without the battery ...")
        bare = replace(self.scenario, site=replace(self.scenario.site, battery=None))
        spans, name = replace(self.spans, site=bare.site), self.config.agent_name
        built_in = references.built_in_only(self.config)
        policies = {"on_arrival": OnArrival(), **references.policies_of(built_in, bare)}
        if type(self.agent) is Mpc:
            caution = self.config.household.driver.caution
            policies[name] = caution.around(self.agent.fit(bare), high_kw_of(bare))
        elif suits_any_site(policy) and name != "on_arrival":
            policies[name] = policy
        if bare.site.loads.count or spans.timeline.episodes.jobs.demand_kwh.any():
            return scores_of(spans.roll_out(*named) for named in policies.items())
        only = spans.roll_out("on_arrival", OnArrival())  # nothing is left to control
        return scores_of(replace(only, policy=key) for key in [name, *policies])


def _equipment(config: Config, scenario: ContinuousScenario) -> str:
    site, household = scenario.site, config.household
    battery, grid = site.battery, site.grid
    cars = any(record.stays is not None for record in scenario.timelines["test"].records)
    parts = [
        f"a battery of {battery.capacity_kwh:g} kWh and {battery.max_kw:g} kW"
        if battery
        else "no battery",
        f"charging at up to {household.charger.max_kw:g} kW" if cars else "no car",
        *[f"{site.loads.count} flexible loads"] * bool(site.loads.count),
        *[f"the solar times {household.solar_scale:g}"] * (household.solar_scale != 1),
        *[f"at most {site.charging_limit_kw} kW for cars"] * bool(site.charging_limit_kw),
        *[f"imports of at most {grid.import_limit_kw} kW"] * (grid.import_limit_kw is not None),
        *[f"exports of at most {grid.export_limit_kw} kW"] * (grid.export_limit_kw is not None),
    ]
    import_price, export_price = _test_prices(scenario)
    return (
        f"The site has {', '.join(parts)}. Imports cost {_range_text(import_price)} a kWh, and "
        f"exports earn {_range_text(export_price)}."
    )


def _range_text(prices: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{price:.3g}" for price in (prices.min(), prices.max())))


def _test_prices(scenario: ContinuousScenario) -> tuple[np.ndarray, np.ndarray]:
    test = scenario.timelines["test"]
    times = test.records[0].times[test.kept[0]]
    return stated_prices(scenario.tariff, times, scenario.site.step_minutes)


def _warnings(scenario: ContinuousScenario) -> list[str]:
    site, episodes = scenario.site, scenario.episodes("test")
    warnings = bill_notes(scenario.tariff, continuous=True)
    if not step_prices_are_exact(scenario.tariff, site.step_minutes):
        warnings.append(
            "Foresight is no bound here. Like every policy, it plans on each step's prices and "
            "demand charges, and this tariff's tiers, netting or minimum are billed afterwards."
        )
    first_penalty, dearest = (
        site.penalty.linear * scenario.charger.efficiency,
        episodes.import_price,
    )
    if episodes.jobs.demand_kwh.any() and first_penalty <= dearest.max():
        warnings.append(
            f"An unmet kWh costs {first_penalty:.4g}, and an imported one up to "
            f"{dearest.max():.4g}, so policies may leave cars short. Raise "
            "household.penalty.linear."
        )
    if (over := -episodes.generation_kw > site.grid.most_import_kw).any():
        warnings.append(
            f"The inflexible load passes household.grid.import_limit_kw in {over.mean():.2%} of "
            "the steps. It is still served, and over_limit_kwh counts it."
        )
    if not site.grid.curtail and (episodes.generation_kw > site.grid.most_export_kw).any():
        warnings.append(
            "With household.grid.curtail=false, solar may pass household.grid.export_limit_kw. "
            "over_limit_kwh counts it."
        )
    return warnings


def _identity(config: Config, scenario: ContinuousScenario) -> Identity:
    """The data's hash holds the span. Monthly netting hides the export price from it."""
    terms = terms_of(scenario.tariff)
    comparable = [
        site_to_json(scenario.site),
        scenario.timezone,
        counted(config, "household.driver"),
        [terms.to_json(), terms.holidays, _test_prices(scenario)[1].round(9).tolist()],
    ]
    return Identity.of(config, scenario.data_hash, comparable, [dict(scenario.mpc_settings)])
