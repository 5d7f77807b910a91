"""Asking a policy for its action: for a whole step, or for what is left of one.

Shapes: B rows, N stores.
"""

from dataclasses import dataclass, replace

import numpy as np

from ptrl.control.thresholds.policy import BidAction
from ptrl.errors import InputError, RunError
from ptrl.live.band import SAME_KW
from ptrl.live.fitted import bare
from ptrl.live.snapshot import levels_after
from ptrl.model.arrays import TINY
from ptrl.model.clearing import Bids
from ptrl.model.feasibility import ROUNDING_KW, feasible
from ptrl.model.observation import Memory, Observation
from ptrl.model.policy import Action, Policy
from ptrl.model.trajectory import check_action

WHOLE_STEP = 0.98  # with this share of a step left, the action for all of it serves


@dataclass(frozen=True)
class Reply:
    """What one call of a policy gave."""

    action: Action  # feasible, with every power filled in
    stores_kw: np.ndarray  # the same as a table, [B,N]
    sets_loads: bool
    memory: Memory  # for the next step
    marginal_price: np.ndarray | None
    bids: Bids | None


def ask(policy: Policy, observation: Observation) -> Reply:
    """One call of the policy, checked and made feasible."""
    if observation.memory:  # a policy may write into it, and is asked again
        observation = replace(observation, memory=_copied(observation.memory))
    wish = policy.act(observation)
    try:
        check_action(wish, observation, f"{type(bare(policy)).__name__}.act")
    except InputError as fault:
        raise RunError(fault) from None
    action = feasible(observation, wish)
    return Reply(
        action,
        stores_kw=action.stores_kw(observation.site),
        sets_loads=wish.loads_kw is not None,
        memory=_copied(observation.memory if wish.memory is None else wish.memory),
        marginal_price=wish.marginal_price,
        bids=wish.bids if isinstance(wish, BidAction) else None,
    )


def _copied(memory: Memory) -> Memory:
    return {name: values.copy() for name, values in memory.items()}


def share_left(left_s: np.ndarray, step_s: int, elapsed_s: float, others: int) -> np.ndarray:
    """How much of the step each store has left, [N]. A car may leave before the step ends."""
    rest_s = step_s - elapsed_s
    of_ports_s = np.where(left_s > 0, np.minimum(left_s, rest_s), rest_s)
    return np.concatenate([of_ports_s, np.full(others, rest_s)]) / step_s


def for_the_rest_of_the_step(
    policy: Policy, observation: Observation, first: Reply, share: np.ndarray
) -> tuple[Observation, Reply]:
    """The powers that the policy would choose, had the stores run at them since the step began.

    That is a fixed point p = f(p), where f is the policy at the levels from which p leads to the
    present ones. A store that heads for a threshold then reaches it as the step ends, and one that
    follows the sun goes on following it. f is nearly linear, so two trials find it (Aitken's rule):

        p₁ = f(0),    p₂ = f(p₁),    m = (p₂ − p₁) / p₁,    p = p₁ + (p₂ − p₁) / (1 − m)

    The slope m is 0 for a store that follows the sun, and 1 − `share` for one with a threshold.
    """
    if share.min() >= WHOLE_STEP:
        return observation, first
    stores = observation.stores
    hours_gone = (1 - share) * observation.site.step_hours

    def trial(power_kw: np.ndarray) -> tuple[Observation, Reply]:
        then = replace(observation, level_kwh=levels_after(observation, power_kw, -hours_gone))
        return then, ask(policy, then)

    first_kw = first.stores_kw
    partly = (abs(first_kw) > TINY) & (abs(first_kw) < stores.max_kw - TINY)
    spare_kw = observation.generation_kw - np.concatenate(observation.load_band_kw)
    balances_meter = (abs(spare_kw - first_kw.sum()) < ROUNDING_KW).any()
    if partly.sum() <= balances_meter:  # each other store rests or runs at full power
        return observation, first
    then, second = trial(first_kw)
    rise_kw = second.stores_kw - first_kw
    if abs(rise_kw).max() < SAME_KW * share.min():
        return then, second
    slope = np.divide(rise_kw, first_kw, out=0 * rise_kw, where=abs(first_kw) > TINY)
    guess_kw = first_kw + rise_kw / (1 - slope.clip(0, 1 - share))
    return trial(guess_kw.clip(-stores.discharge_kw, stores.max_kw))
