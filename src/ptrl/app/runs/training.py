"""A config to what an agent's `fit` is handed, and its policy to what is scored."""

from collections.abc import Callable

from ptrl.app.config.plugins import hparams_of
from ptrl.app.config.schema import Config
from ptrl.app.runs.scoring import validation_of
from ptrl.app.runs.span_scoring import SpanValidation
from ptrl.control.caution import Caution, Cautious
from ptrl.learning.training import Training
from ptrl.live.decide import SavedPolicy
from ptrl.live.fitted import Fitted
from ptrl.live.policy_file import high_kw_of
from ptrl.model.types import Policy
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.scenario import Scenario

Validator = Callable[[Policy], dict[str, float]]  # at least reward and regret, on validation days


def training_of(config: Config, scenario: Scenario | ContinuousScenario) -> Training:
    if isinstance(scenario, ContinuousScenario):
        return training_with(config, SpanValidation(scenario, config.validation.days))
    return training_with(config, validation_of(config, scenario))


def training_with(config: Config, validate: Validator) -> Training:
    return Training(
        episodes=config.train.episodes,
        seed=config.seed,
        validate=validate,
        hparams=hparams_of(config),
        validations=config.validation.count,
        accelerator=config.trainer.accelerator,
        threads=config.trainer.threads,
        compile=config.trainer.compile,
        progress_bar=config.trainer.progress_bar,
        checkpoint_seconds=config.train.checkpoint_seconds,
    )


def deployed(policy: Policy, scenario: Scenario | ContinuousScenario, caution: Caution) -> Policy:
    """A policy as it runs at a scenario's site. Any caution there replaces a saved policy's own."""
    if isinstance(policy, SavedPolicy):
        policy = policy.fitted
        inner = policy.fitted_policy if isinstance(policy, Fitted) else policy
        if isinstance(inner, Cautious) and caution != Caution():
            bare = inner.policy
            policy = Fitted(bare, policy.fitted_site) if isinstance(policy, Fitted) else bare
    while isinstance(policy, Fitted):
        policy = policy.at(scenario.site)
    return policy if caution == Caution() else caution.around(policy, high_kw_of(scenario))
