"""The short Python API: build a scenario, train an agent, evaluate any policy."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ptrl.app.config.compose import compose, keys_set_by
from ptrl.app.config.idle_keys import warn_of_idle_budget, warn_of_idle_settings
from ptrl.app.config.origin import Origin, config_to_train
from ptrl.app.config.plugins import Acts, Checks, Fits, agent_of, fit, mpc_options_of
from ptrl.app.config.scenarios import scenario_of, selection_to_test
from ptrl.app.learners import Pretrained
from ptrl.app.runs.references import policies_of
from ptrl.app.runs.scoring import score
from ptrl.app.runs.training import deployed, training_of
from ptrl.control.caution import Caution
from ptrl.errors import InputError
from ptrl.evaluation.measures import BASELINES
from ptrl.evaluation.scores import Scores
from ptrl.live.decide import SavedPolicy
from ptrl.live.fitted import Fitted
from ptrl.model.policy import Policy
from ptrl.scenario.protocol import AnyScenario, Selection

# The config's, so that Python and the command line meet the same episodes.
TEST_EPISODES = 2000
TEST_SEED = 2013


def build_scenario(*overrides: str, config_dir: str | Path | None = None) -> AnyScenario:
    """The scenario for these command-line overrides, such as "household=ev_only".

    It remembers them, so those that concern an agent or a test reach `train` and `evaluate`.
    """
    config = compose(overrides, config_dir)
    if config.hidden:
        raise InputError("Hidden utilities need a whole run: use ptrl experiment=hidden_utilities.")
    return _changed(scenario_of(config), origin=Origin(overrides, config))


def _changed(scenario: Any, **fields: object) -> AnyScenario:
    """Every scenario is a dataclass, which its protocol cannot say."""
    return replace(scenario, **fields)


def train(scenario: AnyScenario, *overrides: str, config_dir: str | Path | None = None) -> Policy:
    """The policy of the agent that these overrides choose. Nothing is written or logged."""
    config = config_to_train(scenario, overrides, config_dir)
    if options := mpc_options_of(config):
        scenario = _changed(scenario, mpc_settings={**scenario.mpc_settings, **options})
    if isinstance(agent := agent_of(config), Checks):
        agent.check(scenario)
    if "train.episodes" in keys_set_by(overrides):  # the scenario's own only sets days aside
        warn_of_idle_budget(config, agent)
    warn_of_idle_settings(config, agent, scenario.site)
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
        if name in BASELINES or not isinstance(policy, Acts):
            raise InputError(
                f"{name}: a policy needs a method act, and a name other than foresight or "
                "on_arrival."
            )
    origin = scenario.origin if isinstance(scenario.origin, Origin) else None
    caution = origin.config.household.driver.caution if origin else Caution()
    default = selection_to_test(origin.config) if origin else Selection(TEST_EPISODES, TEST_SEED)
    if not scenario.resets and (episodes is not None or seed is not None):
        raise InputError(
            "Continuous operation scores every day of the split, so it takes no episodes or seed. "
            "Build the scenario with test.start and test.end."
        )
    selection = Selection(
        count=(default.count or TEST_EPISODES) if episodes is None else episodes,
        seed=default.seed if seed is None else seed,
        synthetic=synthetic,
    )
    episode_set = scenario.episode_set(split, selection)
    named = {name: deployed(policy, scenario, caution) for name, policy in named.items()}
    if origin and origin.asks_for_references:
        references = policies_of(origin.config, scenario)
        named |= {name: policy for name, policy in references.items() if name not in named}
    return _table_of(score(episode_set, named), [*named, *BASELINES])


def _table_of(scores: Scores, names: list[str]) -> pd.DataFrame:
    found = scores.result(names[0]).policies
    seconds = scores.seconds_per_decision()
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
