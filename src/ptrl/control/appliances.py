"""When to start an appliance that runs in one block, by what each start costs on the forecast.

Shapes: B sites, H steps ahead of which the first is the present one.
"""

import numpy as np

from ptrl.model.arrays import TINY, Array, as_numpy, like, namespace
from ptrl.model.blocks import block_mask, cannot_wait, running
from ptrl.model.loads import payment_per_hour
from ptrl.model.observation import Observation

PAST_THE_LIMIT = 1e3  # per kW, in the highest prices: such a step is used only if all others are


def start_costs(observation: Observation, port: int, steps: int | None = None) -> np.ndarray:
    """What the block adds to the bill from each start, [B,H], beside the solar and the load.

    It is infinite where the block would end after its deadline, or after so many `steps`.
    """
    ahead, hours = observation.ahead, observation.site.step_hours
    assert ahead is not None
    power_kw = as_numpy(observation.max_kw)[:, port, None]
    before_kw = ahead.fixed_load_kw - ahead.solar_kw
    before_kw[:, 0] = -as_numpy(observation.generation_kw)
    peak_kw = as_numpy(observation.peak_kw)[:, None]

    def cost(grid_kw: np.ndarray) -> np.ndarray:
        energy = payment_per_hour(grid_kw, ahead.import_price, ahead.export_price) * hours
        peak = (ahead.demand_price * (grid_kw[..., None] - peak_kw).clip(min=0)).sum(-1)
        past_kw = (grid_kw - observation.site.grid.most_import_kw).clip(min=0)
        return energy + peak + past_kw * PAST_THE_LIMIT * abs(ahead.import_price).max(-1)[:, None]

    by_step = cost(before_kw + power_kw) - cost(before_kw)
    so_far = by_step.cumsum(-1) - by_step
    length = as_numpy(observation.remaining_kwh)[:, port, None] / (power_kw * hours)
    horizon = by_step.shape[1]
    end = np.arange(horizon) + length
    last = end.astype(int).clip(max=horizon - 1)
    at = np.arange(len(last))[:, None], last
    costs = so_far[at] + by_step[at] * (end - last) - so_far
    in_time = (
        end <= as_numpy(observation.steps_left)[:, port, None].clip(max=steps or horizon) + TINY
    )
    return np.where(in_time, costs, np.inf)


def with_blocks_set(observation: Observation, range_kw: tuple[Array, Array]) -> tuple[Array, Array]:
    """The stores' least and most powers [B,·], with both at the one that each block is to have.

    A block starts once no later start is cheaper.
    """
    xp = namespace(observation.level_kwh)
    starts = np.zeros(observation.steps_left.shape, dtype=bool)
    for port in observation.site.block_ports:
        costs = start_costs(observation, port)
        starts[:, port] = costs[:, 0] <= costs.min(-1) + TINY
    runs = like(observation.level_kwh, starts) | running(observation) | cannot_wait(observation)
    ports = observation.ports

    def pinned(power_kw: Array) -> Array:
        own_kw = xp.where(block_mask(observation), observation.most_kw * runs, power_kw[:, :ports])
        return xp.concat([own_kw, power_kw[:, ports:]], axis=-1)

    least_kw, most_kw = range_kw
    return pinned(least_kw), pinned(most_kw)
