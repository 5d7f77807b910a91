"""A policy's whole run over a batch of episodes, step by step."""

import time
from dataclasses import dataclass, fields

import numpy as np

from ptrl.errors import InputError
from ptrl.model.arrays import ragged
from ptrl.model.simulator import Outcome, roll_out
from ptrl.model.site import Site
from ptrl.model.types import Action, Episodes, Observation, Policy


@dataclass(frozen=True)
class Trajectory:
    """An entry for each episode and step, in that order; several jobs are summed."""

    episode: np.ndarray
    step: np.ndarray
    remaining_kwh: np.ndarray
    charge_kw: np.ndarray
    load_kw: np.ndarray
    battery_kw: np.ndarray
    stored_kwh: np.ndarray
    utility: np.ndarray
    payment: np.ndarray
    penalty: np.ndarray
    end_value: np.ndarray
    unmet_kwh: np.ndarray
    wear: np.ndarray
    grid_kw: np.ndarray
    curtailed_kw: np.ndarray
    deciding_seconds: float

    @classmethod
    def of(cls, episodes: Episodes, columns: np.ndarray, seconds: float) -> "Trajectory":
        return cls(*ragged(episodes.steps), *columns, deciding_seconds=seconds)  # type: ignore[misc]

    def total(self, per_step: np.ndarray) -> np.ndarray:
        """Sums by episode."""
        return np.bincount(self.episode, per_step)

    @property
    def reward(self) -> np.ndarray:
        return self.total(self.utility - self.payment - self.penalty - self.wear + self.end_value)


COLUMNS = len(fields(Trajectory)) - 3  # all but the episode, the step and the seconds


def simulate(policy: Policy, site: Site, episodes: Episodes) -> Trajectory:
    order, watched = episodes.longest_first(), CheckedPolicy(policy)
    first_entry = np.cumsum(episodes.steps) - episodes.steps
    columns = np.empty((COLUMNS, episodes.steps.sum()))
    for observation, outcome in roll_out(watched, site, episodes[order], order):
        columns[:, first_entry[observation.episode] + observation.step] = row_of(
            observation, outcome
        )
    return Trajectory.of(episodes, columns, watched.seconds)


def row_of(observation: Observation, outcome: Outcome) -> tuple[np.ndarray, ...]:
    action = outcome.action
    assert action.loads_kw is not None and action.battery_kw is not None
    return (
        observation.remaining_kwh.sum(-1),
        action.charge_kw.sum(-1),
        action.loads_kw.sum(-1),
        action.battery_kw,
        observation.stored_kwh,
        outcome.utility,
        outcome.payment,
        outcome.penalty,
        outcome.end_value,
        outcome.unmet_kwh,
        outcome.wear,
        outcome.grid_kw,
        outcome.curtailed_kw,
    )


@dataclass
class CheckedPolicy:
    """Times a policy, and stops one whose answer broadcasting would misread."""

    policy: Policy
    seconds: float = 0.0

    def act(self, observation: Observation) -> Action:
        started = time.perf_counter()
        action = self.policy.act(observation)
        self.seconds += time.perf_counter() - started
        name, episodes = type(self.policy).__name__, len(observation.episode)
        if not isinstance(action, Action):
            raise InputError(f"{name}.act must return a ptrl.Action, not {type(action).__name__}.")
        shapes = {
            "charge_kw": observation.remaining_kwh.shape,
            "loads_kw": (episodes, observation.site.loads.count),
            "battery_kw": (episodes,),
        }
        for part, shape in shapes.items():
            power_kw = getattr(action, part)
            if power_kw is None and part != "charge_kw":
                continue
            if not isinstance(power_kw, np.ndarray) or power_kw.shape != shape:
                raise InputError(
                    f"{name}.act must give {part} as a NumPy array of shape {shape} (episodes "
                    f"first), not a {type(power_kw).__name__} of shape {np.shape(power_kw)}."
                )
            if np.isnan(power_kw).any():
                raise InputError(f"{name}.act gave NaN in {part} at step {observation.step}.")
        return action
