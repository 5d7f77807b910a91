from dataclasses import dataclass
from typing import ClassVar

import ptrl


@dataclass(frozen=True)
class Spy:
    """A plug-in that keeps each lookahead that it is shown."""

    lookaheads: ClassVar[list] = []

    def act(self, observation):
        self.lookaheads.append(observation.ahead)
        return ptrl.OnArrival().act(observation)
