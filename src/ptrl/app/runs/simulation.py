"""The quickest way to simulate each kind of policy over a long span. All give one result."""

import logging
import time
from dataclasses import dataclass, field, replace

import numpy as np

from ptrl.control.caution import Cautious
from ptrl.control.stores.policy import StoresPolicy
from ptrl.live.kinds import RULES
from ptrl.model.pieces import pieces_of, simulate_in_pieces
from ptrl.model.policy import is_stateless
from ptrl.model.site import Site
from ptrl.model.trajectory import Trajectory, simulate
from ptrl.model.types import Action, Episodes, Observation, Policy
from ptrl.planning.continuous.foresight import whole_span_powers_kw
from ptrl.planning.continuous.mpc import ContinuousMpc
from ptrl.planning.planners import foresight

log = logging.getLogger(__name__)

PROGRESS_SECONDS = 10
MOST_PROGRAMS = 64  # MPC keeps a solver warm for each row that it is shown


def simulate_policy(name: str, policy: Policy, site: Site, episodes: Episodes) -> Trajectory:
    if episodes.continuous is None:
        return simulate(policy, site, episodes)
    if is_stateless(policy):
        return simulate_in_pieces(policy, site, episodes)
    if type(_within_caution(policy)) is ContinuousMpc and not (site.battery or site.loads.count):
        return simulate_in_pieces(_CarsOnly(policy), site, episodes)
    return simulate(_WithProgress(policy, name, episodes.steps.max()), site, episodes)


def simulate_foresight(site: Site, episodes: Episodes) -> Trajectory:
    if episodes.continuous is None:
        started = time.perf_counter()
        policy = foresight(site, episodes)
        seconds = time.perf_counter() - started
        run = simulate(policy, site, episodes)
        return replace(run, deciding_seconds=run.deciding_seconds + seconds)
    log.info(f"Planning {episodes.steps.sum():,} steps with foresight ...")
    started, (rows, first, _) = time.perf_counter(), pieces_of(site, episodes)
    charge_kw, battery_kw, loads_kw = whole_span_powers_kw(site, episodes)
    replay = _Replay(charge_kw, battery_kw, loads_kw, rows, first)
    seconds = time.perf_counter() - started
    return replace(simulate_in_pieces(replay, site, episodes), deciding_seconds=seconds)


def suits_any_site(policy: Policy) -> bool:
    """Whether it is known to act on what it observes alone, whatever the step, row or equipment."""
    return type(_within_caution(policy)) in (*RULES.values(), StoresPolicy)


def _within_caution(policy: Policy) -> Policy:
    return policy.policy if isinstance(policy, Cautious) else policy


@dataclass(frozen=True)
class _Replay:
    """A plan by site and step, for pieces that start at these rows and steps."""

    charge_kw: np.ndarray
    battery_kw: np.ndarray
    loads_kw: np.ndarray
    rows: np.ndarray
    first: np.ndarray

    def act(self, observation: Observation) -> Action:
        step = self.first[observation.episode] + observation.step
        at = self.rows[observation.episode], step.clip(max=self.battery_kw.shape[1] - 1)
        return Action(self.charge_kw[at], self.loads_kw[at], self.battery_kw[at])


@dataclass(frozen=True)
class _CarsOnly:
    """With nothing to control but cars, only the rows in which one can act need a plan."""

    policy: Policy

    def act(self, observation: Observation) -> Action:
        charge_kw = np.zeros_like(observation.most_kw)
        if (rows := (observation.most_kw + observation.most_given_kw > 0).any(-1)).any():
            own = replace(observation.rows(rows), episode=observation.episode[rows] % MOST_PROGRAMS)
            charge_kw[rows] = self.policy.act(own).charge_kw
        return Action(charge_kw)


@dataclass
class _WithProgress:
    policy: Policy
    name: str
    steps: int
    said: float = field(default_factory=time.monotonic)

    def act(self, observation: Observation) -> Action:
        if time.monotonic() > self.said + PROGRESS_SECONDS:
            log.info(f"{self.name}: {observation.step / self.steps:.0%} of the steps")
            self.said = time.monotonic()
        return self.policy.act(observation)
