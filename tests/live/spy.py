from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import ptrl


@dataclass(frozen=True)
class Spy:
    """A plug-in that keeps each lookahead that it is shown."""

    lookaheads: ClassVar[list] = []

    def act(self, observation):
        self.lookaheads.append(observation.ahead)
        return ptrl.OnArrival().act(observation)


@dataclass(frozen=True)
class Recurrent:
    """A plug-in that follows a running mean of the generation, and counts its steps.

    It writes into the memory that it is handed. A car's power is 0.01 kW for each step so far.
    """

    kept: float = 0.7
    padding: int = 0

    def act(self, observation):
        rows = len(observation.episode)
        memory = observation.memory or {
            "mean_kw": np.zeros(rows),
            "steps": np.zeros((rows, 1), dtype=np.int32),
            "padding": np.full((rows, self.padding), np.inf),
        }
        memory["mean_kw"] *= self.kept
        memory["mean_kw"] += (1 - self.kept) * observation.generation_kw
        memory["steps"] += 1
        charge_kw = 0.01 * memory["steps"] * np.ones(observation.max_kw.shape)
        return ptrl.Action(charge_kw, battery_kw=memory["mean_kw"].copy(), memory=memory)
