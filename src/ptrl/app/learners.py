"""The built-in agents that learn, or have learned. Each one's `fit` returns a policy."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ptrl.control.controls import CONTROLS
from ptrl.control.features import FEATURES
from ptrl.control.network import Features
from ptrl.control.stores.policy import StoresPolicy
from ptrl.control.stores.pretrained import kind_of, outside_training, pretrained_network
from ptrl.errors import InputError, check_choice
from ptrl.learning.stores.task import ContinuousTask
from ptrl.learning.task import Task
from ptrl.learning.training import Training
from ptrl.model.types import Policy
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.generation import FittedIndependent
from ptrl.scenario.scenario import Scenario

log = logging.getLogger(__name__)

Part = Callable[..., Any]  # a user's class or function; in a config, a `_target_` with `_partial_`


@dataclass(frozen=True)
class ActorCritic:
    """PTRL and its baselines, which differ only in these switches.

    With no `critic` named, it is the marginal one, or with a battery the value critic.
    """

    algorithm: str = "sac"
    control: str = "window"
    features: str | Features = "rich"
    shaping: bool = True
    critic: str | Part | None = None
    actor: Part | None = None
    actor_loss: Part | None = None
    critic_loss: Part | None = None
    start_from: str | None = None

    def __post_init__(self) -> None:
        check_choice("agent.algorithm", self.algorithm, "sac", "ddpg")
        check_choice("agent.control", self.control, "paper", "clearing", *CONTROLS)
        check_choice("agent.shaping", self.shaping, True, False)
        check_choice("agent.start_from", self.start_from, None, "pretrained")
        _check_part("agent.features", self.features, "stores", *FEATURES)
        _check_part("agent.critic", self.critic, None, "value", "marginal", "stores")
        for name in ("actor", "actor_loss", "critic_loss"):
            _check_part(f"agent.{name}", vars(self)[name], None)
        if self.critic in (None, "marginal") and self.control not in (
            "window",
            "switched",
            "charge",
        ):
            raise InputError(f"agent.control={self.control} needs agent.critic=value.")
        if self.critic == "stores" and (
            self.algorithm != "ddpg" or self.actor_loss or self.critic_loss
        ):
            raise InputError(
                "agent.critic=stores has a deterministic actor and losses of its own. Set "
                "agent.algorithm=ddpg and leave the losses as they are, or use agent.critic=value."
            )

    def check(self, scenario: Scenario | ContinuousScenario) -> None:
        self.task(scenario)

    def task(self, scenario: Scenario | ContinuousScenario) -> Task:
        control, site = self.control, scenario.site
        if (site.many_jobs or site.continuous) and (
            self.critic != "stores" or control not in ("window", "clearing")
        ):
            raise InputError(
                "This agent serves one job at a time, under operation=sessions. For a fleet or "
                "for continuous operation, use agent=ptrl or agent=pathwise."
            )
        if control == "paper" and isinstance(scenario, Scenario):
            independent = isinstance(scenario.sampler, FittedIndependent)
            control = "by_period" if independent else "whole_range"
        if site.battery and control in ("by_period", "whole_range", "switched"):
            raise InputError(f"agent.control={self.control} cannot run a battery. Use agent=ptrl.")
        if site.battery and self.critic == "marginal":
            raise InputError(
                "agent.critic=marginal prices a car's demand, and not a battery's charge. "
                "Use agent.critic=stores or value, or agent=pathwise."
            )
        return _task(scenario, self.features, control, self.shaping, self.start_from)

    def fit(self, scenario: Scenario | ContinuousScenario, training: Training) -> Policy:
        # torch is slow to import
        from ptrl.learning import losses
        from ptrl.learning.actor import Actor, GaussianActor
        from ptrl.learning.critics import Critic, ValueCritic
        from ptrl.learning.ddpg import Ddpg
        from ptrl.learning.learner import Learner
        from ptrl.learning.marginal_critic import MarginalCritic, SwitchedCritic
        from ptrl.learning.replay import ReplayDataModule
        from ptrl.learning.sac import Sac
        from ptrl.learning.stores.dual import DualLearner, StoresCritic
        from ptrl.learning.stores.replay import SessionReplay, SpanReplay
        from ptrl.learning.trainer import fit_learner, seeded

        task = self.task(scenario)
        learner, kind = (Sac, GaussianActor) if self.algorithm == "sac" else (Ddpg, Actor)
        marginal = SwitchedCritic if self.control == "switched" else MarginalCritic
        critics: dict[str, Part] = {"value": ValueCritic, "marginal": marginal}
        critic = self.critic or ("value" if scenario.site.battery else "marginal")
        module: Learner
        with seeded(training.seed):
            actor = _actor(self.actor, kind, task, training, self.start_from)
            if critic == "stores":
                replay = (
                    SpanReplay(task, training)
                    if isinstance(task, ContinuousTask)
                    else SessionReplay(task, training)
                )
                module = DualLearner(actor, StoresCritic(task, training), replay)
            else:
                critic = critics[critic] if isinstance(critic, str) else critic
                module = learner(
                    actor,
                    _built("agent.critic", critic, Critic, task, training),
                    ReplayDataModule(task, training),
                    self.actor_loss or losses.actor_loss,
                    self.critic_loss or losses.critic_loss,
                )
        return fit_learner(module)


@dataclass(frozen=True)
class Pathwise:
    """PTRL's thresholds, trained through the simulator's own gradient."""

    features: str | Features = "rich"
    actor: Part | None = None
    start_from: str | None = None

    def __post_init__(self) -> None:
        _check_part("agent.features", self.features, "stores", *FEATURES)
        _check_part("agent.actor", self.actor, None)
        check_choice("agent.start_from", self.start_from, None, "pretrained")

    def check(self, scenario: Scenario | ContinuousScenario) -> None:
        self.task(scenario)

    def task(self, scenario: Scenario | ContinuousScenario) -> Task:
        control = "clearing" if scenario.site.continuous else "window"
        return _task(scenario, self.features, control, False, self.start_from)

    def fit(self, scenario: Scenario | ContinuousScenario, training: Training) -> Policy:
        from ptrl.learning.actor import Actor
        from ptrl.learning.pathwise import EpisodeDataModule, PathwiseLearner
        from ptrl.learning.stores.pathwise import SegmentDataModule, SegmentPathwiseLearner
        from ptrl.learning.trainer import fit_learner, seeded

        task = self.task(scenario)
        with seeded(training.seed):
            actor = _actor(self.actor, Actor, task, training, self.start_from)
        if isinstance(task, ContinuousTask):
            return fit_learner(SegmentPathwiseLearner(actor, SegmentDataModule(task, training)))
        return fit_learner(PathwiseLearner(actor, EpisodeDataModule(task, training)))


@dataclass(frozen=True)
class Pretrained:
    """The policy that ships with the package. It fits nothing, and needs no torch."""

    def check(self, scenario: Scenario | ContinuousScenario) -> None:
        if not isinstance(scenario, ContinuousScenario):
            raise InputError(
                "agent=pretrained runs a site without a reset. Set operation=continuous, or "
                "start from experiment=backtest."
            )

    def fit(self, scenario: ContinuousScenario, training: Training | None = None) -> Policy:
        self.check(scenario)
        site, spans = scenario.site, scenario.episodes("test")
        if notes := outside_training(site, spans):
            log.warning(
                "This site lies outside what agent=pretrained was trained on (%s). It keeps every "
                "limit, but may save less: compare it with mpc, or train agent=pathwise.",
                "; ".join(notes),
            )
        return StoresPolicy(pretrained_network(kind_of(site, spans)))


def _task(
    scenario: Scenario | ContinuousScenario,
    features: str | Features,
    control: str,
    shaping: bool,
    start_from: str | None,
) -> Task:
    if isinstance(scenario, ContinuousScenario):
        if (features, control) != ("stores", "clearing"):
            raise InputError(
                "Under operation=continuous a learner has agent.features=stores, and any "
                "agent.control is clearing. Leave both as agent=ptrl and agent=pathwise set them."
            )
        return ContinuousTask.of([(scenario.site, scenario.episodes("train"))])
    if features == "stores" or control == "clearing" or start_from:
        raise InputError(
            "agent.features=stores, agent.control=clearing and agent.start_from need "
            "operation=continuous."
        )
    return Task(scenario, features, control, shaping)


def _actor(
    make: Part | None, kind: type, task: Task, training: Training, start_from: str | None
) -> Any:
    actor = _built("agent.actor", make or kind, kind, task, training)
    if start_from and isinstance(task, ContinuousTask):
        actor.start_from(pretrained_network(kind_of(*task.spans[0])))
    return actor


def _check_part(key: str, part: object, *choices: str | None) -> None:
    if not callable(part) and part not in choices:
        named = "".join(f"{choice}, or " for choice in choices if choice)
        raise InputError(f"{key} must be {named}a _target_ with _partial_: true, not {part!r}.")


def _built(key: str, make: Part, kind: type, task: Task, training: Training) -> Any:
    """An actor or a critic, which a user's class may stand in for."""
    advice = f"{key} must name a subclass of ptrl.{kind.__name__}, with _partial_: true"
    try:
        built = make(task, training)
    except TypeError as error:
        raise InputError(f"{advice}. It is called with (task, training): {error}") from error
    if not isinstance(built, kind):
        raise InputError(f"{advice}, not {type(built).__name__}.")
    return built
