"""Continuous operation as a learner meets it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ptrl.control.stores.inputs import ThresholdInputs
from ptrl.control.stores.policy import OUTPUTS, StoresPolicy, by_port, inputs_of
from ptrl.learning.task import Task
from ptrl.model.arrays import Array, like
from ptrl.model.simulator import initial_state, observe
from ptrl.model.site import Site
from ptrl.model.types import Episodes, Observation, Policy


@dataclass(frozen=True)
class ContinuousTask(Task):
    """The action is a shift of each store's thresholds. Rounds take turns among the `spans`."""

    spans: Sequence[tuple[Site, Episodes]] = ()

    @classmethod
    def of(cls, spans: Sequence[tuple[Site, Episodes]]) -> "ContinuousTask":
        return cls(None, "stores", "clearing", spans=spans)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        """Its features and its control are fixed."""

    @property
    def site(self) -> Site:
        return self.spans[0][0]

    @cached_property
    def state_size(self) -> int:
        site, episodes = self.spans[0]
        return self.states(observe(site, episodes, initial_state(site, episodes))).shape[1]

    @property
    def action_size(self) -> int:
        return OUTPUTS

    def policy(self, network: Callable[[Array], Array]) -> Policy:
        return StoresPolicy(network)

    def on(self, device: Any) -> Task:
        return self

    def states(self, observation: Observation) -> Array:
        return like(observation.stored_kwh, inputs_of(ThresholdInputs.of(observation)))

    def by_store(self, observation: Observation, outputs: Array) -> tuple[Array, Array]:
        return by_port(observation, outputs), outputs[: len(observation.stored_kwh)]
