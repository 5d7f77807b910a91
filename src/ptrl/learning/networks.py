"""The perceptron that actors and critics are made of, and the update of its target."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from ptrl.learning.training import Hparams

# A saved policy runs in NumPy, so each has a twin in control/network.py.
ACTIVATIONS = {"relu": torch.relu_, "tanh": torch.tanh, "silu": nn.functional.silu}


class Perceptron(nn.Module):
    """Layers start He-uniform, as in the paper."""

    def __init__(self, inputs: int, outputs: int, hparams: Hparams, seed: Sequence[int]) -> None:
        super().__init__()
        self.activation = ACTIVATIONS[hparams.activation]
        rng = np.random.default_rng(seed)
        sizes = [inputs, *hparams.hidden_sizes, outputs]
        scales = [1.0] * len(hparams.hidden_sizes) + [hparams.output_scale]
        self.layers = nn.ModuleList(
            _he_uniform(*size, scale, rng)
            for size, scale in zip(pairwise(sizes), scales, strict=True)
        )

    def forward(self, values: Tensor) -> Tensor:
        """The last layer has no activation."""
        *hidden, last = self.layers
        for layer in hidden:
            values = self.activation(layer(values))
        return last(values)


class Ensemble(nn.ModuleList):
    """Networks on the same input. The outputs are all their first ones, then all their second, …"""

    def forward(self, values: Tensor) -> Tensor:
        """The networks' outputs, side by side."""
        return torch.stack([network(values) for network in self], dim=-1).flatten(-2)


@torch.no_grad()
def _he_uniform(inputs: int, outputs: int, scale: float, rng: np.random.Generator) -> nn.Linear:
    """U(±√(6 / inputs)) has the variance 2 / inputs, which keeps a signal's size through a ReLU."""
    layer = nn.Linear(inputs, outputs)
    weight = rng.uniform(-1, 1, (inputs, outputs)) * math.sqrt(6 / inputs) * scale
    layer.weight.copy_(torch.from_numpy(weight.T))
    layer.bias.zero_()
    return layer


@torch.no_grad()
def soft_update(target: nn.Module, source: nn.Module, tau: float) -> None:
    """φ̄ ← (1 − τ)·φ̄ + τ·φ."""
    for slow, fast in zip(target.parameters(), source.parameters(), strict=True):
        slow.lerp_(fast, tau)
