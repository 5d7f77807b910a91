"""Appliances that run in one block: once started, at full power until they are done."""

import numpy as np

from ptrl.model.arrays import TINY, Array, like, namespace, row_sums
from ptrl.model.observation import MET_KWH, Observation

STARTS_FROM = 0.5  # the share of its power that, if asked for, starts an appliance


def block_mask(observation: Observation) -> Array:
    """The ports whose jobs cannot be interrupted, [J]."""
    mask = np.zeros(observation.ports, dtype=bool)
    mask[list(observation.site.block_ports)] = True
    return like(observation.level_kwh, mask)


def running(observation: Observation) -> Array:
    """The blocks that have begun and are not done, [B,J]."""
    begun = observation.delivered_kwh > MET_KWH
    return block_mask(observation) & begun & observation.waiting


def cannot_wait(observation: Observation) -> Array:
    """The jobs that full power from the next step on would leave short, [B,J]."""
    later_kwh = (observation.steps_left - 1) * observation.max_kw * observation.kwh_per_kw
    return observation.remaining_kwh > later_kwh + MET_KWH


def in_blocks(observation: Observation, charge_kw: Array, room_kw: Array | None = None) -> Array:
    """These powers [B,J], with each block's either full or nothing.

    One starts if it is asked for half its power, or for any when it cannot wait. With `room_kw`
    [B], it must also fit into that beside those that run or start before it.
    """
    if not observation.site.block_ports:
        return charge_kw
    xp = namespace(charge_kw)
    full_kw = observation.most_kw
    runs = running(observation)
    is_block = block_mask(observation)
    asked = (charge_kw >= STARTS_FROM * full_kw) | (cannot_wait(observation) & (charge_kw > TINY))
    starts = asked & is_block & observation.waiting & ~runs
    if room_kw is not None:
        left_kw = room_kw - row_sums(full_kw * runs)
        starts = starts & ((full_kw * starts).cumsum(-1) <= left_kw[:, None] + MET_KWH)
    return xp.where(is_block, full_kw * (runs | starts), charge_kw)


def block_profile_kw(
    demand_kwh: np.ndarray, max_kw: np.ndarray, hours: float, since: np.ndarray
) -> np.ndarray:
    """A block's power so many steps after it starts: full, then what is left, then nothing."""
    return np.clip(demand_kwh / hours - since * max_kw, 0, max_kw) * (since >= 0)
