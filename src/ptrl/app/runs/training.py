"""A config to what an agent's `fit` is handed, and its policy to what is scored."""

from collections.abc import Callable
from functools import partial

from ptrl.app.config.origin import Origin
from ptrl.app.config.plugins import hparams_of
from ptrl.app.config.scenarios import selection_to_validate
from ptrl.app.config.schema import Config
from ptrl.app.runs.scoring import Validation
from ptrl.app.runs.simulation import at_site
from ptrl.control.caution import Caution, Cautious
from ptrl.errors import InputError
from ptrl.learning.training import Training
from ptrl.live.decide import SavedPolicy
from ptrl.live.fitted import Fitted, unfitted
from ptrl.model.policy import Policy
from ptrl.model.site import Site
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.portfolio import BySite, Portfolio, with_ports_of
from ptrl.scenario.protocol import AnyScenario

Validator = Callable[[Policy], dict[str, float]]  # at least reward and regret, on validation days


def validation_of(config: Config, scenario: AnyScenario) -> Validation:
    """On as much of the scenario's validation days as the config asks for."""
    if "validation" not in scenario.splits:
        return Validation(None)
    return Validation(scenario.episode_set("validation", selection_to_validate(config)))


def training_of(config: Config, scenario: AnyScenario) -> Training:
    """The config's budget and settings, with validation on this scenario."""
    return training_with(config, validation_of(config, scenario))


def training_with(config: Config, validate: Validator) -> Training:
    """As `training_of`, for callers whose trainings share one validation and its baselines."""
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


def deployed(policy: Policy, scenario: AnyScenario, caution: Caution) -> Policy:
    """A policy as it runs at a scenario's site. Any caution there replaces a saved policy's own."""
    if isinstance(scenario, Portfolio):
        return BySite(partial(_deployed_in_portfolio, policy))
    if isinstance(inner := unfitted(policy), BySite):
        if not isinstance(scenario, ContinuousScenario):
            raise InputError(
                "This policy was made for a portfolio, and needs operation=continuous."
            )
        policy = inner.at(scenario)
    return _deployed(policy, scenario, caution, lambda fitted: scenario.site)


def config_of_site(scenario: ContinuousScenario) -> Config:
    """That of the own backtest of a portfolio's site."""
    assert isinstance(scenario.origin, Origin)
    return scenario.origin.config


def _deployed_in_portfolio(policy: Policy, scenario: ContinuousScenario) -> Policy:
    """With the caution of the site's own row."""
    if isinstance(inner := unfitted(policy), BySite) or policy is inner:
        policy = at_site(inner, scenario)
    caution = config_of_site(scenario).household.driver.caution
    return _deployed(
        policy, scenario, caution, lambda x: with_ports_of(x.fitted_site, scenario.site)
    )


def _deployed(
    policy: Policy, scenario: AnyScenario, caution: Caution, site_for: Callable[[Fitted], Site]
) -> Policy:
    if isinstance(policy, SavedPolicy):
        policy = policy.fitted
        inner = policy.fitted_policy if isinstance(policy, Fitted) else policy
        if isinstance(inner, Cautious) and caution != Caution():
            bare = inner.policy
            policy = Fitted(bare, policy.fitted_site) if isinstance(policy, Fitted) else bare
    while isinstance(policy, Fitted):
        policy = policy.at(site_for(policy))
    return policy if caution == Caution() else caution.around(policy, scenario.high_kw)
