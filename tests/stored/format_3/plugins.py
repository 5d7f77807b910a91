"""The user's code that the sample policies name."""

from dataclasses import dataclass

import numpy as np

import ptrl


@dataclass
class Smoothing:
    """Charges at a running mean of the generation."""

    kept: np.ndarray

    def act(self, observation):
        mean_kw = observation.memory.get("mean_kw", np.zeros(len(observation.episode)))
        mean_kw = self.kept * mean_kw + (1 - self.kept) * observation.generation_kw
        return ptrl.Action(mean_kw[:, None], memory={"mean_kw": mean_kw})


def predict(inputs, outputs):
    return np.tanh(inputs[:, :outputs] / 2)
