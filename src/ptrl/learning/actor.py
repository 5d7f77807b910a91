"""The actor ρ(x̂; ψ). Its action lies in [−1, 1]; for PTRL that is the three thresholds θ."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ptrl.control.network import Network
from ptrl.errors import InputError
from ptrl.learning.networks import Perceptron
from ptrl.learning.task import Task
from ptrl.learning.training import Hparams, Training

LOG_STD_RANGE = -8.0, 2.0  # from no noise to speak of, to more than tanh can tell apart
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
TABLE_COLUMNS = 2  # θ⁺ and θ⁻, which are an actor's first outputs
PROBES = 64  # random states, on which two networks are compared
PROBE_SIZES = 0.1, 30  # they span every bend of an activation


class Actor(nn.Module):
    """A deterministic actor. A subclass may put any module in `network`."""

    outputs_per_action = 1
    _keywords: dict[str, Any]

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        """Notes a subclass's own keywords, with which a saved policy makes it again."""
        actor = super().__new__(cls)
        own = keywords.keys() - {"task", "training"}
        actor._keywords = {name: value for name, value in keywords.items() if name in own}
        return actor

    def __init__(self, task: Task, training: Training) -> None:
        super().__init__()
        sizes = {
            "state_size": task.state_size,
            "action_size": task.action_size,
            "feature_count": task.feature_count,
            "table_rows": task.table_rows,
        }
        hparams = training.hparams.as_config()
        self._made_from = {"sizes": sizes, "seed": training.seed, "hparams": hparams}
        self.state_size = task.state_size
        self.action_size = task.action_size
        self.activation = training.hparams.activation
        outputs = self.outputs_per_action * task.action_size
        self.network: nn.Module = Perceptron(
            task.feature_count, outputs, training.hparams, seed=[training.seed, 0]
        )
        # Proposition 2: under independent generation, θ⁺ and θ⁻ are scalars, learned directly.
        table = torch.zeros(task.table_rows, TABLE_COLUMNS)
        self.table = nn.Parameter(table) if task.table_rows else None

    def forward(self, state: Tensor) -> Tensor:
        """The outputs before squashing. The first `action_size` of them are the mean θ̄."""
        if self.table is None:
            return self.network(state)
        features = state[:, :-1]
        row = state[:, -1].long()
        return torch.cat([self.table[row], self.network(features)[:, TABLE_COLUMNS:]], dim=1)

    def act(self, state: Tensor) -> Tensor:
        """The action without exploration."""
        return self(state)[:, : self.action_size].tanh()

    @torch.no_grad()
    def start_from(self, trained: Network) -> None:
        """Take the weights of a saved network with the same hidden layers.

        Any further inputs and outputs, which are those of heat stores, start at zero.
        """
        sizes = [len(bias) for _, bias in trained.layers[:-1]]
        layers: Any = self.network.layers if isinstance(self.network, Perceptron) else []
        if [x.out_features for x in layers][:-1] != sizes or self.activation != trained.activation:
            raise InputError(
                f"agent.start_from needs the built-in actor, hparams.hidden_sizes={sizes} "
                f"and the activation {trained.activation}."
            )
        for layer, (weight, bias) in zip(layers, trained.layers, strict=True):
            inputs, outputs = weight.shape
            layer.weight.zero_()[:outputs, :inputs] = torch.from_numpy(weight.T)
            layer.bias.zero_()[:outputs] = torch.from_numpy(bias)

    def frozen(self) -> "Network | FrozenActor":
        """A copy over NumPy arrays: one that needs no torch, if that gives the same outputs."""
        exact = FrozenActor(copy.deepcopy(self).cpu().double().eval().requires_grad_(False))
        network, table = exact.actor.network, exact.actor.table
        if not isinstance(network, Perceptron):
            return exact
        parts = [parameter.numpy().T for parameter in network.layers.parameters()]
        layers = tuple(zip(parts[::2], parts[1::2], strict=True))  # weight and bias
        portable = Network(layers, None if table is None else table.numpy(), self.activation)
        return portable if exact.agrees_with(portable) else exact


class GaussianActor(Actor):
    """The paper's actor: a mean θ̄ and a diagonal covariance Σ."""

    outputs_per_action = 2

    def sample(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """θ = tanh(θ̄ + Σ^½·ε) with ε ~ N(0, I), and its log density log φ(θ), [B,1]."""
        mean, log_std = self(state).chunk(2, dim=1)
        log_std = log_std.clamp(*LOG_STD_RANGE)
        noise = torch.randn_like(mean)
        action = torch.tanh(mean + log_std.exp() * noise)
        log_gaussian = -0.5 * noise.square() - LOG_ROOT_2PI - log_std
        log_squashing = torch.log(1.000001 - action.square())  # finite where tanh saturates
        return action, (log_gaussian - log_squashing).sum(1, keepdim=True)


@dataclass(frozen=True)
class FrozenActor:
    """Any actor as a function of NumPy arrays. Saved, it needs its class and torch."""

    actor: Actor

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self.actor(torch.tensor(states, dtype=torch.float64)).numpy()

    def recipe(self) -> dict[str, Any] | None:
        """All that `from_recipe` needs; None if that would not give the same outputs."""
        actor = self.actor
        weights = {name: tensor.numpy() for name, tensor in actor.state_dict().items()}
        recipe = actor._made_from | {"keywords": actor._keywords, "weights": weights}
        try:
            again = self.from_recipe(type(actor), recipe)
        except Exception:  # a user's class may ask anything of a whole task
            return None
        return recipe if self.agrees_with(again) else None

    @classmethod
    def from_recipe(cls, kind: type[Actor], recipe: dict[str, Any]) -> "FrozenActor":
        """Make an actor of this class again. Of the task, it is given only the sizes."""
        task: Any = SimpleNamespace(**recipe["sizes"])
        training = Training(0, recipe["seed"], lambda policy: {}, Hparams.of(recipe["hparams"]))
        with torch.random.fork_rng(devices=[]):
            actor = kind(task, training, **recipe["keywords"]).double()
        actor.load_state_dict({name: torch.tensor(x) for name, x in recipe["weights"].items()})
        return cls(actor.eval().requires_grad_(False))

    def agrees_with(self, other: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Whether another network gives the same outputs, but for float64's rounding."""
        states = np.random.default_rng(0).normal(size=(PROBES, self.actor.state_size))
        states *= np.geomspace(*PROBE_SIZES, PROBES)[:, None]
        if (table := self.actor.table) is not None:
            states[:, -1] = np.linspace(0, len(table) - 1, PROBES)
        return np.allclose(other(states), self(states), rtol=1e-9, atol=1e-9)
