"""The short Python API: build a scenario, train an agent, evaluate any policy."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ptrl.app.config.build import scenario_of
from ptrl.app.config.compose import compose
from ptrl.app.config.continuous import continuous_scenario_of
from ptrl.app.config.origin import Origin, config_to_train
from ptrl.app.config.plugins import Acts, Checks, Fits, agent_of, fit, mpc_options_of
from ptrl.app.learners import Pretrained
from ptrl.app.runs.references import policies_of
from ptrl.app.runs.scoring import TestSet
from ptrl.app.runs.span_scoring import Spans
from ptrl.app.runs.training import deployed, training_of
from ptrl.control.caution import Caution
from ptrl.errors import InputError
from ptrl.evaluation.scores import Scores
from ptrl.live.decide import SavedPolicy
from ptrl.live.fitted import Fitted
from ptrl.model.types import Policy
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.scenario import Scenario

AnyScenario = Scenario | ContinuousScenario
# The config's, so that Python and the command line meet the same episodes.
TEST_EPISODES, TEST_SEED = 2000, 2013


def build_scenario(*overrides: str, config_dir: str | Path | None = None) -> AnyScenario:
    """The scenario for these command-line overrides, such as "household=ev_only".

    It remembers them, so those that concern an agent or a test reach `train` and `evaluate`.
    """
    config = compose(overrides, config_dir)
    if config.hidden:
        raise InputError("Hidden utilities need a whole run: use ptrl experiment=hidden_utilities.")
    build = scenario_of if config.operation == "sessions" else continuous_scenario_of
    return replace(build(config), origin=Origin(overrides, config))


def train(scenario: AnyScenario, *overrides: str, config_dir: str | Path | None = None) -> Policy:
    """The policy of the agent that these overrides choose. Nothing is written or logged."""
    config = config_to_train(scenario, overrides, config_dir)
    if isinstance(scenario, ContinuousScenario) and (options := mpc_options_of(config)):
        scenario = replace(scenario, mpc_settings={**scenario.mpc_settings, **options})
    if isinstance(agent := agent_of(config), Checks):
        agent.check(scenario)
    policy = fit(agent, scenario, training_of(config, scenario))
    suits_any_site = not isinstance(agent, Fits) or isinstance(agent, Pretrained)
    if suits_any_site or isinstance(policy, Fitted | SavedPolicy):
        return policy
    return Fitted(policy, scenario.site)


def evaluate(
    scenario: AnyScenario,
    policies: Policy | Mapping[str, Policy],
    *,
    split: str = "test",
    episodes: int | None = None,
    synthetic: bool = False,
    seed: int | None = None,
) -> pd.DataFrame:
    """A row of measures for each policy, and for foresight and charge-on-arrival.

    A policy is any object with `act(observation) -> Action`, and runs within the scenario's
    caution. The one named "optimal", if any, defines the gap. Columns ending in _low and _high are
    95% intervals; `lead` is the first policy's reward less the row's, paired by episode. A
    continuous scenario scores each of its sites over the whole split, so it takes no `episodes`.
    """
    named = dict(policies) if isinstance(policies, Mapping) else {_name_of(policies): policies}
    for name, policy in named.items():
        if name in ("foresight", "on_arrival") or not isinstance(policy, Acts):
            raise InputError(
                f"{name}: a policy needs a method act, and a name other than foresight or "
                "on_arrival."
            )
    caution, asked = Caution(), {}
    if isinstance(origin := scenario.origin, Origin):
        caution, asked = origin.config.household.driver.caution, origin.asked_of_test()
    named = {name: deployed(policy, scenario, caution) for name, policy in named.items()}
    if isinstance(origin, Origin) and "policies" in asked:
        references = policies_of(origin.config, scenario)
        named |= {name: policy for name, policy in references.items() if name not in named}
    scores: Scores
    if not isinstance(scenario, ContinuousScenario):
        episodes = asked.get("episodes") or TEST_EPISODES if episodes is None else episodes
        seed = asked.get("seed", TEST_SEED) if seed is None else seed
        scores = TestSet(scenario, split, episodes, seed, synthetic).score(named)
    elif synthetic:
        raise InputError("Continuous operation has no model to draw synthetic days from.")
    elif episodes is not None or seed is not None:
        raise InputError(
            "Continuous operation scores every day of the split, so it takes no episodes or seed. "
            "Build the scenario with test.start and test.end."
        )
    else:
        scores = Spans(scenario.site, scenario.timeline(split)).score(named)
    names = [*named, "foresight", "on_arrival"]
    found, seconds = scores.result(names[0]).policies, scores.seconds_per_decision()
    rows = {}
    for name in names:
        lead = found[names[0]].reward - found[name].reward
        rows[name] = found[name].measures | {"lead": lead, "seconds_per_decision": seconds[name]}
        for measure, (low, high) in found[name].intervals.items():
            measure = measure.removeprefix("agent_")
            rows[name] |= {f"{measure}_low": low, f"{measure}_high": high}
    return pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis("policy")


def _name_of(policy: Policy) -> str:
    return type(policy.fitted_policy if isinstance(policy, Fitted) else policy).__name__
