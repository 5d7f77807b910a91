"""The steps of every run: check, claim a folder, train, test, log."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ptrl.app.agents import Saved
from ptrl.app.config.compose import portable_yaml
from ptrl.app.config.plugins import Agent, agent_of, fit, targets_of
from ptrl.app.config.schema import Config
from ptrl.app.config.variants import training_config
from ptrl.app.runs import references
from ptrl.app.runs.continuous import ContinuousOperation
from ptrl.app.runs.folder import CHECKPOINT, RunFolder
from ptrl.app.runs.hidden import HiddenUtilities
from ptrl.app.runs.identity import Identity, versions
from ptrl.app.runs.log import log_finished, start_tracking
from ptrl.app.runs.operation import Operation
from ptrl.app.runs.sessions import Sessions
from ptrl.app.runs.sweep import SweepJob
from ptrl.app.runs.training import deployed, training_with
from ptrl.errors import InputError, Stopped
from ptrl.evaluation.results import Results, TrainResult
from ptrl.learning.training import Training
from ptrl.live.fitted import Fitted, check_alike
from ptrl.model.types import Policy
from ptrl.reporting import run_figures
from ptrl.reporting.style import png

log = logging.getLogger(__name__)

OPERATIONS: dict[str, Callable[[Config, Agent], Operation]] = {
    "sessions": Sessions,
    "continuous": ContinuousOperation,
}
FILES = ("config.yaml", CHECKPOINT, "curve.csv", "training.csv", "figures/curve.png")


def run(config: Config, path: Path, sweep: SweepJob | None = None, nest: bool = False) -> float:
    """Do a run, resume it, or find it done. Returns its regret on the validation days, if any."""
    agent = agent_of(config)
    _check_trainer(config)
    operation = (HiddenUtilities if config.hidden else OPERATIONS[config.operation])(config, agent)
    source = _trained_on(config, agent, operation)
    identity = _identity(config, agent, operation, source)
    folder = RunFolder(path / identity.run_id if nest else path)

    # A folder named for its run can be held only by a duplicate, whose result is worth the wait.
    with folder.held(wait=nest), threadpool_limits(config.trainer.threads):
        if not config.overwrite and folder.holds_finished(identity.run_id):
            log.info(
                "Skipped: %s holds this run, with the same config, data and code.", folder.path
            )
        else:
            claim = folder.claim(
                identity,
                (*FILES, *operation.files),
                overwrite=config.overwrite,
                other_code=config.train.resume_other_code,
            )
            with (
                start_tracking(claim.folder_id, config, identity, sweep) as on_score,
                _saying_how_to_resume(config, folder, sweep),
            ):
                folder.begin(claim)  # only now do earlier results go
                folder.write("config.yaml", portable_yaml(config).encode())
                policy, spent = _train(config, agent, source, folder, on_score)
                policy = deployed(policy, operation.scenario, config.household.driver.caution)
                folder.finish(_test(config, operation, identity, policy, spent, folder))
        log_finished(folder, config, sweep)
        results = folder.results()
    print(operation.summary(results), flush=True)
    if results.train.kept_episode == 0:
        log.warning(
            "Training never beat the untrained network on the validation days, so that network "
            "was kept. Train for more episodes, or try other hparams."
        )
    log.info("Results are in %s", folder.path)
    return results.validation.get("regret", math.nan)


def _trained_on(config: Config, agent: Agent, tested: Operation) -> Operation:
    """The scenario of training and validation: the tested one, unless `train.scenario` is set."""
    if not config.train.scenario:
        return tested
    if isinstance(agent, Saved):
        raise InputError("agent=saved is not trained again. Leave out train.scenario.")
    log.info("The scenario to train on:")
    try:
        own = training_config(config)
        source = OPERATIONS[own.operation](own, agent)
        check_alike(source.scenario.site, tested.scenario.site)
    except InputError as error:
        raise InputError(f"train.scenario: {error}") from None
    if config.operation == "sessions":
        days = tested.scenario.pools["test"].days.dates
        if seen := np.isin(days, source.scenario.pools["train"].days.dates).sum():
            log.warning(f"train.scenario trains on the dates of {seen} of {len(days)} test days.")
    return source


def _identity(config: Config, agent: Agent, tested: Operation, source: Operation) -> Identity:
    parts = references.checked_others(config, tested.scenario)
    if isinstance(agent, Saved):
        parts.append(agent.policy.sha256)
    if source is not tested:
        parts.append([source.identity.setup_id, targets_of(asdict(source.config))])
    return tested.identity.including(parts)


def _train(
    config: Config,
    agent: Agent,
    source: Operation,
    folder: RunFolder,
    on_score: Callable[[dict[str, float]], None],
) -> tuple[Policy, TrainResult]:
    training = training_with(config, source.validate)
    training.checkpoint, training.on_score = folder.path / CHECKPOINT, on_score
    with folder.writing(CHECKPOINT):
        learned = fit(agent, source.scenario, training)
    spent = _spent(training)
    _write_curves(folder, training, config.agent_name)
    if isinstance(agent, Saved):
        return learned, spent
    source.save(learned, folder)
    return Fitted(learned, source.scenario.site), spent


def _test(
    config: Config,
    operation: Operation,
    identity: Identity,
    policy: Policy,
    spent: TrainResult,
    folder: RunFolder,
) -> Results:
    log.info("Scoring the %s days ...", "test" if config.test.episodes else "validation")
    untested = Results(
        agent=config.agent_name,
        seed=config.seed,
        **identity.digests(),
        train=spent,
        validation=operation.validate(policy),
        tests={},
        seconds_per_decision={},
        versions=versions(),
    )
    tested = operation.test(policy, untested, folder)
    for name, figure in tested.figures.items():
        folder.write(f"figures/{name}.png", png(figure))
    return tested.results


def _check_trainer(config: Config) -> None:
    if "episodes" in config.agent and not config.train.episodes:
        raise InputError("train.episodes must be at least 1 for an agent that learns.")
    if config.trainer.accelerator not in ("cpu", "auto"):
        from ptrl.learning.trainer import new_trainer

        new_trainer(config.trainer.accelerator)


def _spent(training: Training) -> TrainResult:
    last = training.curve[-1] if training.curve else {}
    episodes, updates, steps = (last.get(key, 0) for key in ("episodes", "updates", "steps"))
    return TrainResult(episodes, updates, steps, training.seconds, training.kept_episode)


def _write_curves(folder: RunFolder, training: Training, agent: str) -> None:
    if training.curve:
        curve = pd.DataFrame(training.curve)
        folder.write("curve.csv", curve.to_csv(index=False).encode())
        folder.write("figures/curve.png", png(run_figures.curve(curve, agent)))
    if training.episode_rewards:
        rewards = pd.DataFrame({"reward": training.episode_rewards}).rename_axis("episode")
        folder.write("training.csv", rewards.to_csv().encode())


@contextmanager
def _saying_how_to_resume(
    config: Config, folder: RunFolder, sweep: SweepJob | None
) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, Stopped):
        if sweep:  # overwrite=true would redo the jobs that have finished
            change = " without overwrite=true" if config.overwrite else ""
        else:
            change = "" if config.output_dir else f" with output_dir={folder.path}"
        if (folder.path / CHECKPOINT).exists():
            log.info("To resume, run the same command%s.", change)
        elif sweep:
            log.info("This job left no checkpoint. To go on, run the same command%s.", change)
        else:
            log.info("This run left no checkpoint, so the same command starts it again.")
        raise
