"""A fleet as one network meets it: a row for each waiting job, and one for each site.

Most of a fleet's slots are empty or done at any time, and cost nothing here.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptrl.model.arrays import Array, map_arrays, namespace
from ptrl.model.observation import Observation
from ptrl.model.site import Site
from ptrl.model.stores import appended

DONE_KWH = 1e-9  # a job with less demand left gets no row


class Crowd(NamedTuple):
    """The columns of the crowd around a row, in the order in which a user's features get them."""

    due_kwh: Array  # the demand that is due by the row's deadline
    remaining_kwh: Array  # all demand
    even_kw: Array  # the power that would meet every deadline at an even pace
    delivered_kwh: Array  # what the cars that are here have had


def has_job_rows(site: Site) -> bool:
    """Whether a network meets this site job by job. One that never resets is met as a whole."""
    return site.many_jobs and not site.continuous


def job_by_job(observation: Observation) -> tuple[Observation, Array]:
    """The rows, as if each were alone, and the `Crowd` around each. A site's row has no job."""
    xp = namespace(observation.remaining_kwh)
    episode, job = _waiting(observation)
    sites = xp.arange(len(observation.generation_kw), device=episode.device)
    row = xp.concat([episode, sites])

    # Each row's job, and then its site's batteries. A site's row takes the first port, emptied.
    stores = observation.level_kwh.shape[1]
    port = xp.concat([job, 0 * sites])[:, None]
    column = appended(port, np.arange(observation.ports, stores))
    entry = row[:, None] * stores + column
    has_job = (xp.arange(len(row), device=row.device) < len(job))[:, None]
    kept = has_job | (column >= observation.ports)

    rows = replace(
        observation,
        generation_kw=observation.generation_kw[row],
        horizon=observation.horizon[row],
        import_price=observation.import_price[row, :1],
        export_price=observation.export_price[row, :1],
        slot=observation.slot[row, :1],
        stores=map_arrays(observation.stores, lambda table: table.take(entry)),
        level_kwh=observation.level_kwh.take(entry) * kept,
        steps_left=observation.steps_left[row[:, None], port] * has_job,
        known_periods=map_arrays(observation.periods, lambda table: table[row]),
    )
    crowd = Crowd(
        due_kwh=_due_kwh(rows, row, observation),
        remaining_kwh=observation.remaining_kwh.sum(-1)[row],
        even_kw=(observation.remaining_kwh / hours_left(observation)).sum(-1)[row],
        delivered_kwh=observation.delivered_kwh.sum(-1)[row],
    )
    return rows, xp.stack(tuple(crowd), axis=-1)


def in_slots(observation: Observation, by_row: Array) -> Array:
    """The rows' outputs by episode and slot, [B,J+1,A], with the site's last."""
    xp = namespace(by_row)
    episode, job = _waiting(observation)
    episodes, jobs = observation.remaining_kwh.shape
    shape = episodes, jobs + 1, by_row.shape[1]
    slots = xp.zeros(shape, dtype=by_row.dtype, device=by_row.device)
    slots[episode, job] = by_row[: len(job)]
    slots[:, -1] = by_row[len(job) :]
    return slots


def hours_left(observation: Observation) -> Array:
    """Until each job's deadline, and at least one step."""
    steps = namespace(observation.steps_left).astype(
        observation.steps_left.clip(min=1), observation.remaining_kwh.dtype
    )
    return steps * observation.site.step_hours


def _waiting(observation: Observation) -> tuple[Array, Array]:
    waits = observation.remaining_kwh > DONE_KWH
    episode, job = namespace(waits).nonzero(waits)
    return episode, job


def _due_kwh(rows: Observation, row: Array, observation: Observation) -> Array:
    """Jobs with one deadline all count each other, so the order of the slots cannot matter."""
    xp = namespace(row)
    steps_left = rows.steps_left[:, 0]
    episodes, steps = observation.slot.shape
    cell = row * (steps + 1) + steps_left
    by_deadline_kwh = _summed(cell, rows.remaining_kwh[:, 0], episodes * (steps + 1))
    return xp.cumulative_sum(by_deadline_kwh.reshape(episodes, -1), axis=-1)[row, steps_left]


def _summed(cell: Array, values: Array, cells: int) -> Array:
    if hasattr(values, "index_add"):  # torch's bincount has no gradient
        return values.new_zeros(cells).index_add(0, cell, values)
    return namespace(values).bincount(cell, values, cells)
