"""A learned policy: features, a small network and a control."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptrl.control.controls import CONTROLS, ByPeriod, ThresholdControl
from ptrl.control.features import FEATURES
from ptrl.control.fleet import in_slots, job_by_job
from ptrl.errors import check_choice
from ptrl.model.arrays import Array, namespace
from ptrl.model.generation import Climatology
from ptrl.model.site import Site
from ptrl.model.threshold_rule import Ladder
from ptrl.model.types import Action, Observation

# (observation, climatology, the crowd around a fleet's job or None) → [B,1,F]
Features = Callable[[Observation, Climatology, Array | None], Array]

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "relu": lambda values: values.clip(min=0),
    "tanh": np.tanh,
    "silu": lambda values: values * (1 + np.tanh(values / 2)) / 2,
}


@dataclass(frozen=True)
class Network:
    """A trained actor, without torch. The last input picks outputs 0 and 1 from any table."""

    layers: tuple[tuple[Array, Array], ...]  # weight [in,out] and bias [out]
    table: Array | None = None
    activation: str = "relu"

    def __post_init__(self) -> None:
        check_choice("A policy's activation", self.activation, *ACTIVATIONS)

    def __call__(self, inputs: Array) -> Array:
        values = inputs if self.table is None else inputs[:, :-1]
        for weight, bias in self.layers[:-1]:
            values = ACTIVATIONS[self.activation](values @ weight + bias)
        weight, bias = self.layers[-1]
        outputs = values @ weight + bias
        if self.table is not None:
            outputs[:, :2] = self.table[inputs[:, -1].astype(int)]
        return outputs


@dataclass(frozen=True)
class Interface:
    """What a network sees and what its outputs mean."""

    features: str | Features
    control: str
    climatology: Climatology

    def outputs(self, site: Site) -> int:
        return CONTROLS[self.control].size(site)

    def inputs(self, observation: Observation) -> Array:
        crowd = None
        if observation.site.many_jobs:
            observation, crowd = job_by_job(observation)
        features = self.features if callable(self.features) else FEATURES[self.features]
        inputs = features(observation, self.climatology, crowd)
        if self.control != "by_period":
            return inputs
        xp = namespace(inputs)
        row = xp.astype(ByPeriod.table_row(observation), inputs.dtype)
        return xp.concat([inputs, row[..., None]], axis=-1)

    def act(self, observation: Observation, outputs: Array) -> Action:
        return CONTROLS[self.control].act(observation, self._shares(outputs))

    def ladder(self, observation: Observation, outputs: Array) -> Ladder | None:
        if not isinstance(control := CONTROLS[self.control], ThresholdControl):
            return None
        return control.ladder(observation, self._shares(outputs))

    def _shares(self, outputs: Array) -> Array:
        return (0.5 + 0.5 * outputs).clip(0, 1)


@dataclass(frozen=True)
class NetworkPolicy:
    interface: Interface
    network: Callable[[Array], Array]  # a `Network` can be saved

    def act(self, observation: Observation) -> Action:
        return self.interface.act(observation, self.outputs(observation))

    def ladder(self, observation: Observation) -> Ladder | None:
        return self.interface.ladder(observation, self.outputs(observation))

    def outputs(self, observation: Observation) -> Array:
        """The mean outputs, in [−1, 1]; an actor's further outputs are its exploration."""
        inputs, size = self.interface.inputs(observation), self.interface.outputs(observation.site)
        xp = namespace(inputs)
        outputs = xp.tanh(self.network(inputs[:, 0])[:, :size])
        return in_slots(observation, outputs) if observation.site.many_jobs else outputs[:, None]
