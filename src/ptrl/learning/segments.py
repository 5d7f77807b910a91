"""A batch of segments: slices of episodes, each with the state that it starts from.

Shapes: B segments, J ports, N stores, P demand charges.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import Array, namespace
from ptrl.model.episodes import Episodes
from ptrl.model.observation import Observation
from ptrl.model.policy import Policy
from ptrl.model.simulator import Outcome, State, roll_out
from ptrl.model.site import Site


@dataclass(frozen=True)
class Segments:
    """What a learner plays or differentiates. By default they are whole episodes, longest first.

    A `stop` is a time-out and no end, so `episodes` then has one more step in view.
    """

    site: Site
    episodes: Episodes
    state: State | None = None
    stop: int | None = None
    rows: Array = None  # [B]: the source's episode that each is cut from,
    first: Array = 0  # and the step of it at which each starts
    later_peak_kw: Array = None  # [B,P]: the highest new peak in the rest of the month
    # A row's money is counted in unit_price · unit_kw · unit_hours, so that one learning rate and
    # one temperature serve any currency and any size of site.
    unit_price: Array = 1.0
    unit_kw: Array = 1.0
    unit_hours: float = 1.0
    ends_empty: bool = False  # whether hardly any energy is stored or owed at `stop`
    on_step: Callable[[Observation, Outcome], None] | None = None  # tells their source

    def roll_out(self, policy: Policy) -> Iterator[tuple[Observation, Outcome]]:
        """Each step under this policy. The batch shrinks as episodes end."""
        steps = roll_out(policy, self.site, self.episodes, state=self.state, stop=self.stop)
        for observation, outcome in steps:
            if self.on_step is not None:
                self.on_step(observation, outcome)
            yield observation, outcome

    @property
    def step_count(self) -> int:
        """Of all the rows together."""
        return int(self.episodes.steps.clip(0, self.stop).sum())

    @property
    def demand_price(self) -> Array:
        """[B,P], for the charges that count in any step before `stop`."""
        if (span := self.episodes.continuous) is None:
            return self.later_peak_kw  # which has no columns either
        return namespace(span.demand_price).max(span.demand_price[:, : self.stop], axis=1)

    def peak_refund(self, peak_kw: Array) -> Array:
        """What was paid for a peak that the rest of the month would have paid for anyway, [B]."""
        paid_anyway_kw = namespace(peak_kw).minimum(peak_kw, self.later_peak_kw)
        return (self.demand_price * paid_anyway_kw).sum(-1)


def split_levels(level_kwh: np.ndarray, ports: int) -> tuple[np.ndarray, np.ndarray]:
    """Levels [...,N] as checkpoints hold them: the cars' remaining demands, and the others'.

    A site with no other has a column of zeros in its place.
    """
    remaining_kwh = -level_kwh[..., :ports]
    stored_kwh = level_kwh[..., ports:]
    return remaining_kwh, stored_kwh if stored_kwh.shape[-1] else 0 * remaining_kwh[..., :1]


def joined_levels(site: Site, remaining_kwh: np.ndarray, stored_kwh: np.ndarray) -> np.ndarray:
    """The inverse of `split_levels`."""
    return np.concatenate([-remaining_kwh, stored_kwh[..., : len(site.stationary)]], axis=-1)
