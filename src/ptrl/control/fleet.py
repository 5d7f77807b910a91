"""A fleet as one network meets it: a row for each waiting job, and one for each site.

Most of a fleet's slots are empty or done at any time, and cost nothing here.
"""

from dataclasses import replace

from ptrl.model.arrays import Array, map_arrays, namespace
from ptrl.model.types import Observation


def job_by_job(observation: Observation) -> tuple[Observation, Array]:
    """The rows, as if each were alone, and the crowd around each, [N,4].

    The crowd is the demand due by the row's deadline, all demand, the power that would meet every
    deadline at an even pace, and what the cars that are here have had. A site's row has no job.
    """
    xp, (episode, job) = namespace(observation.remaining_kwh), _waiting(observation)
    sites = xp.arange(len(observation.generation_kw), device=episode.device)
    row = xp.concat([episode, sites])

    def of_stores(table: Array, at_site: int = 1) -> Array:
        """Each row's job, and then its site's batteries. A site's row takes the first port's."""
        of_job = xp.concat([table[episode, job], at_site * table[:, 0]])[:, None]
        if table.shape[1] == observation.ports:
            return of_job
        return xp.concat([of_job, observation.of_batteries(table)[row]], axis=1)

    rows = replace(
        observation,
        generation_kw=observation.generation_kw[row],
        horizon=observation.horizon[row],
        import_price=observation.import_price[row, :1],
        export_price=observation.export_price[row, :1],
        slot=observation.slot[row, :1],
        stores=map_arrays(observation.stores, of_stores),
        level_kwh=of_stores(observation.level_kwh, at_site=0),
        steps_left=of_stores(observation.steps_left, at_site=0),
        known_periods=map_arrays(observation.periods, lambda table: table[row]),
    )
    parts = (
        observation.remaining_kwh,
        observation.remaining_kwh / hours_left(observation),
        observation.delivered_kwh,
    )
    totals = (part.sum(-1)[row] for part in parts)
    return rows, xp.stack([_due_kwh(rows, row, observation), *totals], axis=-1)


def in_slots(observation: Observation, by_row: Array) -> Array:
    """The rows' outputs by episode and slot, [B,J+1,A], with the site's last."""
    xp, (episode, job) = namespace(by_row), _waiting(observation)
    episodes, jobs = observation.remaining_kwh.shape
    shape = episodes, jobs + 1, by_row.shape[1]
    slots = xp.zeros(shape, dtype=by_row.dtype, device=by_row.device)
    slots[episode, job], slots[:, -1] = by_row[: len(job)], by_row[len(job) :]
    return slots


def hours_left(observation: Observation) -> Array:
    """Until each job's deadline, and at least one step."""
    steps = namespace(observation.steps_left).astype(
        observation.steps_left.clip(min=1), observation.remaining_kwh.dtype
    )
    return steps * observation.site.step_hours


def _waiting(observation: Observation) -> tuple[Array, Array]:
    episode, job = namespace(observation.remaining_kwh).nonzero(observation.remaining_kwh > 1e-9)
    return episode, job


def _due_kwh(rows: Observation, row: Array, observation: Observation) -> Array:
    """Jobs with one deadline all count each other, so the order of the slots cannot matter."""
    xp, steps_left = namespace(row), rows.steps_left[:, 0]
    episodes, steps = observation.slot.shape
    cell = row * (steps + 1) + steps_left
    by_deadline_kwh = _summed(cell, rows.remaining_kwh[:, 0], episodes * (steps + 1))
    return xp.cumulative_sum(by_deadline_kwh.reshape(episodes, -1), axis=-1)[row, steps_left]


def _summed(cell: Array, values: Array, cells: int) -> Array:
    if hasattr(values, "index_add"):  # torch's bincount has no gradient
        return values.new_zeros(cells).index_add(0, cell, values)
    return namespace(values).bincount(cell, values, cells)
