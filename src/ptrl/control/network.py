"""A learned policy: features, a small network and a control."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptrl.control.controls import CONTROLS, ByPeriod, ThresholdControl
from ptrl.control.features import FEATURES, plain_site_features
from ptrl.control.fleet import has_job_rows, in_slots, job_by_job
from ptrl.control.heating import as_load, beside_heat, direct_kw, heat_features
from ptrl.control.pooling import pooled, shared
from ptrl.control.stores.inputs import ThresholdInputs
from ptrl.control.stores.policy import StoresPolicy, by_port, inputs_of, outputs_at, shifted_action
from ptrl.errors import check_choice
from ptrl.model.arrays import Array, like, namespace
from ptrl.model.generation import Climatology
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import Site
from ptrl.model.threshold_rule import Ladder

# (observation, climatology, the crowd around a fleet's job or None) → [B,1,F]
Features = Callable[[Observation, Climatology, Array | None], Array]

# The features and the control of a site that never resets, under the names in a policy's file.
PLAIN_SITE = "plain_site"
STORES = "stores"
SHIFTS = "shifts"  # of the thresholds of control/stores, alike for all of a site's cars
NAMED_FEATURES: dict[str, Features] = {**FEATURES, PLAIN_SITE: plain_site_features}

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "relu": lambda values: values.clip(min=0),
    "tanh": np.tanh,
    "silu": lambda values: values * (1 + np.tanh(values / 2)) / 2,  # x·σ(x), which cannot overflow
}


@dataclass(frozen=True)
class Network:
    """A trained actor, without torch. With a table, the last input is the row to read there."""

    layers: tuple[tuple[Array, Array], ...]  # weight [in,out] and bias [out]
    table: Array | None = None  # its columns replace the first outputs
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
            outputs[:, : self.table.shape[1]] = self.table[inputs[:, -1].astype(int)]
        return outputs


@dataclass(frozen=True)
class Interface:
    """What a network sees, and what its outputs in [−1, 1] mean. Several batteries count as one.

    It has a row for each episode; in a fleet's sessions, one for each waiting job and each site.
    """

    features: str | Features
    control: str
    climatology: Climatology

    def outputs(self, site: Site) -> int:
        """The length of an action. The heat stores' outputs come last."""
        if self.control == SHIFTS:
            return outputs_at(site)
        return CONTROLS[self.control].size(site) + len(site.heat_stores)

    def inputs(self, observation: Observation, now: ThresholdInputs | None = None) -> Array:
        """[rows,1,F]. Giving `now` saves working out the stores' thresholds twice."""
        if self.features == STORES:
            of_sites = inputs_of(now or ThresholdInputs.of(observation))[: len(observation.episode)]
            return like(observation.level_kwh, of_sites[:, None])
        if callable(self.features):
            features = self.features
        elif observation.site.heat_stores:
            others = self.inputs(as_load(observation, observation.thermostat_kw))
            return namespace(others).concat([others, heat_features(observation)[:, None]], axis=-1)
        else:
            features = NAMED_FEATURES[self.features]
            observation = pooled(observation)
        crowd = None
        if has_job_rows(observation.site):
            observation, crowd = job_by_job(observation)
        inputs = features(observation, self.climatology, crowd)
        if self.control != "by_period":
            return inputs
        xp = namespace(inputs)
        row = xp.astype(ByPeriod.table_row(observation), inputs.dtype)
        return xp.concat([inputs, row[..., None]], axis=-1)

    def act(
        self, observation: Observation, outputs: Array, now: ThresholdInputs | None = None
    ) -> Action:
        """From outputs [B,1,A], or with a fleet's job rows [B,J+1,A]."""
        if self.control == SHIFTS:
            now = now or ThresholdInputs.of(observation)
            return shifted_action(observation, now, _with_car_rows(now, outputs[:, 0]))
        if count := len(observation.site.heat_stores):
            heat_kw = direct_kw(observation, outputs[:, 0, -count:], raw=self.control == "raw")
            return beside_heat(observation, heat_kw, lambda x: self.act(x, outputs[..., :-count]))
        action = CONTROLS[self.control].act(pooled(observation), _shares(outputs))
        return shared(observation, action)

    def respond(self, observation: Observation, choose: Callable[[Array], Array]) -> Action:
        """One step, in which `choose` maps the states [rows,F] to outputs [rows,A]."""
        now = ThresholdInputs.of(observation) if self.control == SHIFTS else None
        outputs = choose(self.inputs(observation, now)[:, 0])
        return self.act(observation, _by_episode(observation, outputs), now)

    def by_store(self, observation: Observation, outputs: Array) -> tuple[Array, Array]:
        """The rows' outputs for each port, [B,J,A], and for the site, [B,A]."""
        slots = _by_episode(observation, outputs)
        shape = len(slots), observation.ports, slots.shape[-1]
        return namespace(slots).broadcast_to(slots[:, : observation.ports], shape), slots[:, -1]

    def policy(self, network: Callable[[Array], Array]) -> "NetworkPolicy":
        """The policy that this network is, behind this interface."""
        return NetworkPolicy(self, network)


@dataclass(frozen=True)
class ClearingInterface:
    """The same for `StoresPolicy`, which has a row for each car too, and unbounded outputs."""

    steers_heat: bool = False

    def outputs(self, site: Site) -> int:
        """The width of a row of outputs."""
        return outputs_at(site)

    def inputs(self, observation: Observation) -> Array:
        """The network's inputs, in one row for the whole site."""
        return like(observation.level_kwh, inputs_of(ThresholdInputs.of(observation))[:, None])

    def by_store(self, observation: Observation, outputs: Array) -> tuple[Array, Array]:
        """The outputs for each port, and those for the batteries."""
        return by_port(observation, outputs), outputs[: len(observation.episode)]

    def policy(self, network: Callable[[Array], Array]) -> StoresPolicy:
        """The policy that this network makes."""
        return StoresPolicy(network, self.steers_heat)


@dataclass(frozen=True)
class NetworkPolicy:
    """A network, whose outputs are squashed by tanh, behind an interface."""

    interface: Interface
    network: Callable[[Array], Array]  # a `Network` can be saved

    @property
    def stateless(self) -> bool:
        """A user's features might read the step's number."""
        return not callable(self.interface.features)

    def act(self, observation: Observation) -> Action:
        """The action that the network's mean output stands for."""
        return self.interface.respond(observation, lambda x: self._mean(observation.site, x))

    def ladder(self, observation: Observation) -> Ladder | None:
        """The thresholds behind the action, if its control has any of the paper's."""
        if not isinstance(control := CONTROLS.get(self.interface.control), ThresholdControl):
            return None
        outputs = self._mean(observation.site, self.interface.inputs(observation)[:, 0])
        return control.ladder(pooled(observation), _shares(_by_episode(observation, outputs)))

    def _mean(self, site: Site, states: Array) -> Array:
        """An actor's further outputs are its exploration."""
        return namespace(states).tanh(self.network(states)[:, : self.interface.outputs(site)])


def _by_episode(observation: Observation, by_row: Array) -> Array:
    return in_slots(observation, by_row) if has_job_rows(observation.site) else by_row[:, None]


def _shares(outputs: Array) -> Array:
    return (0.5 + 0.5 * outputs).clip(0, 1)


def _with_car_rows(now: ThresholdInputs, of_sites: Array) -> Array:
    """The rows of `inputs_of`, in which each waiting car repeats its site's."""
    if now.observation.ports == 1:
        return of_sites
    site, _ = np.nonzero(now.observation.waiting)
    return namespace(of_sites).concat([of_sites, of_sites[like(of_sites, site)]])
