"""Sessions with hidden utilities: learn them at one site, then score the estimate and its rivals.

The agent is fitted to the first guess, and is only ever shown that or the estimate.
"""

import logging
from dataclasses import asdict, dataclass, replace

import numpy as np

from ptrl.app.agents import Mpc, Saved
from ptrl.app.config import hidden
from ptrl.app.config.build import scenario_of
from ptrl.app.config.plugins import Agent, Checks, agent_of, fit
from ptrl.app.config.schema import Config, HiddenConfig
from ptrl.app.runs import references, tables
from ptrl.app.runs.folder import POLICY_FILES, RunFolder
from ptrl.app.runs.identity import Identity, counted
from ptrl.app.runs.noisy_sessions import Controller, NoisySessions
from ptrl.app.runs.operation import Tested
from ptrl.app.runs.scoring import BATCH_EPISODES, Rollout, validation_of
from ptrl.app.runs.training import training_of
from ptrl.control.estimation import DemandEstimate, mean_demand_kw
from ptrl.errors import InputError, check_number
from ptrl.evaluation.hidden import FIRST_GUESS, KNOWN, STOPPED, behind_known, point_of
from ptrl.evaluation.results import HiddenPoint, HiddenResult, Results
from ptrl.evaluation.scores import Scores
from ptrl.live.policy_file import save_policy, site_to_json
from ptrl.model.types import Policy
from ptrl.reporting import hidden as report
from ptrl.scenario.scenario import Scenario

log = logging.getLogger(__name__)

SCORED_AFTER = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000)  # sessions of a phase
LEAST_PRICE_RANGE = 1e-6  # of the usual price


@dataclass(frozen=True)
class Phase:
    """The sessions before the utilities change, or after."""

    test: str
    truth: Scenario
    estimates: list[DemandEstimate]  # at its start, and after each session
    posted: list[float]


class HiddenUtilities:
    files = (*POLICY_FILES, *tables.FILES, "figures/hidden_utilities.png")

    def __init__(self, config: Config, agent: Agent) -> None:
        _check(config, agent)
        assert config.hidden is not None
        self.config, self.agent, self.hidden = config, agent, config.hidden
        truth = scenario_of(config)
        if not truth.concave:
            raise InputError(
                "Hidden utilities need a tariff whose exports never pay above imports."
            )
        self.scenario = hidden.guessed(config, self.hidden, truth)
        self.truths = {"field": truth}
        if later := hidden.changed(config, self.hidden, truth):
            self.truths["changed"] = later
        if isinstance(agent, Checks):
            agent.check(self.scenario)
        self.identity = _identity(config, self.hidden, self.scenario, self.truths)
        self.validate = validation_of(config, self.scenario)  # a learner's, so on the guess
        sizes = {
            "train": (self.hidden.sessions * len(self.truths), config.seed),
            "validation": (config.validation.episodes, config.test.seed),
            "test": (config.test.episodes, config.test.seed),
        }
        self.sessions = {
            split: NoisySessions.draw(truth, split, count, seed, self.hidden.noise_kw)
            for split, (count, seed) in sizes.items()
            if count
        }
        self.phases: list[Phase] = []

    def save(self, learned: Policy, folder: RunFolder) -> None:
        """The policy is saved as the field test scores it, with its estimate before any change."""
        count, estimate = self.hidden.sessions, hidden.first_estimate(self.hidden, self.scenario)
        log.info("Learning the utilities over %d sessions ...", count * len(self.truths))
        for number, (test, truth) in enumerate(self.truths.items()):
            rows = range(number * count, (number + 1) * count)
            history = replace(self.sessions["train"], truth=truth)
            self.phases.append(Phase(test, truth, *history.learn(learned, estimate, rows)))
            estimate = self.phases[-1].estimates[-1]
        estimate = self.phases[0].estimates[-1]
        with folder.writing(*POLICY_FILES):
            save_policy(
                folder.path / "policy",
                hidden.with_loads(self.scenario, estimate.loads(self.scenario.site.steps_per_day)),
                learned,
                name=self.config.agent_name,
                needs_load=self.config.data.load.path is not None,
                estimate=estimate,
            )

    def test(self, policy: Policy, untested: Results, folder: RunFolder) -> Tested:
        name, count = untested.agent, self.hidden.sessions
        rivals = [self._rivals(policy, phase) for phase in self.phases]
        curves = [self._curve(policy, *each) for each in zip(self.phases, rivals, strict=True)]
        scores = self._scores(policy, rivals, folder) if "test" in self.sessions else {}
        posted = np.concatenate([phase.posted for phase in self.phases])
        found = HiddenResult(
            sessions=count,
            posted_prices=(float(posted.min()), float(posted.max())),
            estimable=bool(np.ptp(posted) > LEAST_PRICE_RANGE * self.scenario.climatology.price),
            behind_known={
                test: behind for test, x in scores.items() if (behind := behind_known(x, name))
            },
            curve=[point for points, _ in curves for point in points],
        )
        paper_mpc = self.agent if isinstance(self.agent, Mpc) and name == "mpc" else None
        results = replace(
            untested,
            validation=curves[0][1],
            tests={test: one.result(name) for test, one in scores.items()},
            seconds_per_decision={test: one.seconds_per_decision() for test, one in scores.items()},
            mpc_window_steps=paper_mpc.window_steps if paper_mpc else None,
            hidden=found,
        )
        return Tested(results, {"hidden_utilities": report.figure(results, self._demand_curves())})

    def summary(self, results: Results) -> str:
        return report.summary_text(results)

    def _believing(self, policy: Policy, estimate: DemandEstimate) -> Controller:
        return policy, estimate.loads(self.scenario.site.steps_per_day)

    def _rivals(self, policy: Policy, phase: Phase) -> dict[str, Controller]:
        """The same agent, told the truth from the start or left with what it once believed."""
        twin = agent_of(self.config)  # a new one, or an agent with state could keep what it is told
        known = fit(twin, phase.truth, training_of(self.config, phase.truth))
        rivals = {
            KNOWN: (known, phase.truth.site.loads),
            FIRST_GUESS: (policy, self.scenario.site.loads),
        }
        if phase.test == "changed":
            rivals[STOPPED] = self._believing(policy, phase.estimates[0])
        return rivals

    def _curve(
        self, policy: Policy, phase: Phase, rivals: dict[str, Controller]
    ) -> tuple[list[HiddenPoint], dict[str, float]]:
        """The estimate on the validation days as it grows, and the last one's measures."""
        name, count, points = self.config.agent_name, self.hidden.sessions, []
        days, changed = replace(self.sessions["validation"], truth=phase.truth), STOPPED in rivals
        fixed = days.score(rivals).totals
        for after in [*(x for x in SCORED_AFTER if x < count), count]:
            estimate = phase.estimates[after]
            scores = Scores(days.score({name: self._believing(policy, estimate)}).totals | fixed)
            true_kw = mean_demand_kw(phase.truth.site.loads, estimate.prices, 24)
            found_kw = estimate.demand_kw().repeat(24 // self.hidden.curves_a_day, axis=0)
            points.append(point_of(scores, after + changed * count, changed, found_kw - true_kw))
        return points, scores.curve_point(name)

    def _scores(
        self, policy: Policy, rivals: list[dict[str, Controller]], folder: RunFolder
    ) -> dict[str, Scores]:
        scores: dict[str, Scores] = {}
        with folder.writing(*tables.FILES):
            with tables.parquet_writer(folder.path / "steps.parquet") as write:
                for phase, fixed in zip(self.phases, rivals, strict=True):
                    site, others = (
                        phase.truth.site,
                        references.policies_of(self.config, phase.truth),
                    )
                    own = {self.config.agent_name: self._believing(policy, phase.estimates[-1])}
                    everyone = {name: (x, site.loads) for name, x in others.items()} | own | fixed
                    rollouts: list[Rollout] = []
                    days = replace(self.sessions["test"], truth=phase.truth)
                    scores[phase.test] = days.score(everyone, rollouts.append)
                    for rollout in rollouts:
                        write(tables.steps(phase.test, rollout, site))
            totals = {test: one.totals for test, one in scores.items()}
            tables.write_by_policy(folder.path / "episodes.parquet", totals)
        return scores

    def _demand_curves(self) -> report.DemandCurves:
        """Of all the loads together, as a mean over the day."""
        first = self.phases[0].estimates[0]
        prices = np.linspace(first.prices[0], first.prices[-1], 100)
        guess_kw, *true_kw = (
            mean_demand_kw(one.site.loads, prices)[0].sum(-1)
            for one in (self.scenario, *self.truths.values())
        )
        found_kw = [phase.estimates[-1].demand_kw().mean(0).sum(-1) for phase in self.phases]
        return report.DemandCurves(prices, guess_kw, true_kw, first.prices, found_kw)


def _check(config: Config, agent: Agent) -> None:
    hidden.check_setting(config)
    references.check_names(config, agent)
    if config.agent_name in (KNOWN, FIRST_GUESS, STOPPED, "on_arrival"):
        raise InputError(
            f"With hidden utilities, {config.agent_name} is a rival. Use another agent."
        )
    if isinstance(agent, Saved) or config.train.scenario:
        raise InputError(
            "With hidden utilities the agent is fitted to hidden.guess, so neither agent=saved "
            "nor train.scenario can be used."
        )
    for key, count in ("test", config.test.episodes), ("validation", config.validation.episodes):
        check_number(f"With hidden utilities, {key}.episodes", count, most=BATCH_EPISODES)


def _identity(
    config: Config, settings: HiddenConfig, guess: Scenario, truths: dict[str, Scenario]
) -> Identity:
    comparable = [
        [site_to_json(truth.site) for truth in truths.values()],
        guess.timezone,
        guess.pools["test"].pairing,
        counted(config, "household.driver"),
        [config.test.episodes, config.test.seed, float(settings.noise_kw)],
    ]
    fitted_on = [config.data.seasons, site_to_json(guess.site), asdict(settings)]
    return Identity.of(config, guess.data_hash, comparable, fitted_on)
