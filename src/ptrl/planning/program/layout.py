"""Where each store is connected among the nodes of a program, for a tree or for MPC's blocks.

Shapes: N nodes on P paths of T steps, and S stores, of which the first J are ports and the last
Q heat stores.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Layout:
    """A store's first and last step are [S], or [N,S] where jobs take turns at a port."""

    paths: np.ndarray  # [P,T] of nodes; node 0 is the root
    hours: np.ndarray  # [N], of each node
    ports: int
    first_step: np.ndarray
    last_step: np.ndarray
    discharges: np.ndarray  # whether a store can
    heat_stores: int = 0

    @cached_property
    def _entry(self) -> np.ndarray:
        entry = np.empty(len(self.hours), dtype=int)
        entry[self.paths.ravel()] = np.arange(self.paths.size)
        return entry

    @cached_property
    def path(self) -> np.ndarray:
        """A path through each node, [N]."""
        return self._entry // self.paths.shape[1]

    @cached_property
    def step(self) -> np.ndarray:
        """Each node's place on its paths, [N]."""
        return self._entry % self.paths.shape[1]

    @cached_property
    def parent(self) -> np.ndarray:
        """The node before each, or −1 at the root, [N]."""
        return np.where(self.step > 0, self.paths[self.path, self.step - 1], -1)

    @cached_property
    def is_port(self) -> np.ndarray:
        """[S]."""
        return np.arange(self.first_step.shape[-1]) < self.ports

    @cached_property
    def is_heat(self) -> np.ndarray:
        """[S]."""
        return np.arange(self.first_step.shape[-1])[::-1] < self.heat_stores

    @cached_property
    def connected(self) -> np.ndarray:
        """Where each store may charge, [N,S]."""
        return (self.first_step <= self.step[:, None]) & (self.step[:, None] <= self.last_step)

    @cached_property
    def may_discharge(self) -> np.ndarray:
        return self.connected & self.discharges

    @cached_property
    def arrival(self) -> np.ndarray:
        """The node at which each store came, or the root if it came before it, [N,S]."""
        return self.paths[self.path[:, None], self.first_step.clip(min=0)]

    @cached_property
    def arrives(self) -> np.ndarray:
        return self.arrival == np.arange(len(self.hours))[:, None]

    @cached_property
    def deadline(self) -> np.ndarray:
        """Where a job leaves, [N,S]."""
        return (self.step[:, None] == self.last_step) & self.is_port

    @cached_property
    def job_ends(self) -> np.ndarray:
        """Where a job leaves, or the program ends while it is still there, [N,S]."""
        last_node = self.step == self.paths.shape[1] - 1
        return self.connected & self.is_port & (self.deadline | last_node[:, None])
