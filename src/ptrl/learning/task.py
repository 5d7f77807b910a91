"""A scenario as a learner meets it: states in, actions in [−1, 1] out."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ptrl.control.controls import CONTROLS, ByPeriod
from ptrl.control.features import FEATURES
from ptrl.control.fleet import in_slots
from ptrl.control.network import Features, Interface, NetworkPolicy
from ptrl.errors import InputError, check_choice
from ptrl.learning.training import Simulation
from ptrl.model.arrays import Array
from ptrl.model.simulator import Outcome, initial_state, observe, roll_out
from ptrl.model.site import Site
from ptrl.model.types import Action, Episodes, Observation, Policy


class Step(NamedTuple):
    """One step of the B episodes that are still running. They come longest first."""

    observation: Observation
    state: np.ndarray  # x̂, [B,state_size]
    action: np.ndarray  # θ, [B,action_size]
    outcome: Outcome
    is_last: np.ndarray  # [B]


@dataclass(frozen=True)
class Task:
    """The features make the state; the control turns an action into powers."""

    scenario: Simulation
    features: str | Features = "rich"
    control: str = "window"
    shaping: bool = False  # whether a value critic learns from the shaped reward

    def __post_init__(self) -> None:
        if not callable(self.features):
            check_choice("features", self.features, *FEATURES)
        check_choice("control", self.control, *CONTROLS)

    @property
    def site(self) -> Site:
        return self.scenario.site

    @cached_property
    def interface(self) -> Interface:
        return Interface(self.features, self.control, self.scenario.climatology)

    @cached_property
    def state_size(self) -> int:
        return count_inputs(self.scenario, self.interface)

    @property
    def action_size(self) -> int:
        return self.interface.outputs(self.site)

    @property
    def table_rows(self) -> int:
        """Of Proposition 2's scalars. Where there are any, a state's last entry is its row."""
        return ByPeriod.table_rows(self.site) if self.control == "by_period" else 0

    @property
    def feature_count(self) -> int:
        return self.state_size - bool(self.table_rows)

    def policy(self, network: Callable[[Array], Array]) -> Policy:
        return NetworkPolicy(self.interface, network)

    def on(self, device: Any) -> "Task":
        """The same task, whose policy takes tensors on this device."""
        from ptrl.learning.tensors import as_tensors  # torch is slow to import

        task = copy.copy(self)
        vars(task)["interface"] = as_tensors(self.interface, device)
        return task

    def states(self, observation: Observation) -> Array:
        """The network's inputs: a row for each episode, or for each site and waiting job."""
        return self.interface.inputs(observation)[:, 0]

    def by_store(self, observation: Observation, outputs: Array) -> tuple[Array, Array]:
        """The outputs of those rows for each port, [B,J,A], and for the site, [B,A]."""
        if not self.site.many_jobs:
            return outputs[:, None], outputs
        slots = in_slots(observation, outputs)
        return slots[:, :-1], slots[:, -1]

    def play(self, episodes: Episodes, choose: Callable[[np.ndarray], np.ndarray]) -> list[Step]:
        """Simulate episodes that come longest first, with the actions chosen for their states."""
        if self.site.many_jobs or self.site.continuous:
            raise InputError("This learner serves one job at a time, under operation=sessions.")
        player = _Player(self.interface, choose)
        return [
            Step(
                observation,
                *player.choice,
                outcome,
                episodes.steps[observation.episode] == observation.step + 1,
            )
            for observation, outcome in roll_out(player, self.site, episodes)
        ]


class _Player:
    """A policy that remembers its last state and action."""

    def __init__(self, interface: Interface, choose: Callable[[np.ndarray], np.ndarray]) -> None:
        self.interface, self.choose = interface, choose

    def act(self, observation: Observation) -> Action:
        state = self.interface.inputs(observation)[:, 0]
        self.choice = state, (action := self.choose(state))
        return self.interface.act(observation, action[:, None])


def count_inputs(scenario: Simulation, interface: Interface) -> int:
    site, episodes = scenario.site, scenario.sample(1, np.random.default_rng(0), None)
    shape = np.shape(interface.inputs(observe(site, episodes, initial_state(site, episodes))))
    if len(shape) != 3 or shape[1] != 1:
        raise InputError(f"agent.features must give an array [B,1,F], not one of shape {shape}.")
    return shape[-1]
