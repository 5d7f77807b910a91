"""Parts of episodes as episodes of their own, each from a step of its own."""

from dataclasses import replace
from operator import itemgetter

import numpy as np

from ptrl.model.arrays import map_arrays
from ptrl.model.episodes import Continuous, Episodes, Jobs


def segments(episodes: Episodes, rows: np.ndarray, first: np.ndarray, columns: int) -> Episodes:
    """These rows, with step `first` as step 0, and only so many steps in view.

    `steps` still counts to each one's true end, so that the last column is a time-out and no end:
    give `roll_out` a `stop`, and the state to start from. Sessions need all their prices in view.
    """
    step = np.minimum(first[:, None] + np.arange(columns), episodes.slot.shape[1] - 1)
    at = (rows[:, None], step)
    span = episodes.continuous
    if span is None:
        jobs = map_arrays(episodes.jobs, itemgetter(rows))
    else:
        jobs, occupant = _stays_in_view(episodes.jobs, rows, span.occupant[at])
        carbon = span.carbon_cost_per_kwh
        span = Continuous(
            time=span.time[at],
            solar_kw=span.solar_kw[at],
            fixed_load_kw=span.fixed_load_kw[at],
            occupant=occupant,
            demand_price=span.demand_price[at],
            ends_month=span.ends_month[at],
            forecasts=span.forecasts,
            site_number=span.site_number[rows],
            position=span.position[at],
            heat=span.heat,
            carbon_cost_per_kwh=None if carbon is None else carbon[at],
            demand=span.demand and span.demand[at],
        )
    ends = "first_step", "last_step", "stated_step"
    return Episodes(
        generation_kw=episodes.generation_kw[at],
        import_price=episodes.import_price[at],
        export_price=episodes.export_price[at],
        slot=episodes.slot[at],
        steps=episodes.steps[rows] - first,
        jobs=replace(jobs, **{name: vars(jobs)[name] - first[:, None] for name in ends}),
        start=episodes.start[rows] if span is None else span.time[:, 0],
        solar_day=episodes.solar_day[rows],
        session_day=episodes.session_day[rows],
        continuous=span,
        own_site=episodes.own_site,
    )


def _stays_in_view(jobs: Jobs, rows: np.ndarray, occupant: np.ndarray) -> tuple[Jobs, np.ndarray]:
    """Stays are in order of arrival, so those of a window lie in a short run of columns."""
    unused = jobs.max_kw.shape[1] - 1
    earliest = np.where(occupant < 0, unused, occupant).min((1, 2))[:, None]
    occupant = np.where(occupant < 0, -1, occupant - earliest[..., None])
    column = np.minimum(earliest + np.arange(occupant.max() + 2), unused)
    column[:, -1] = unused
    return map_arrays(jobs, itemgetter((rows[:, None], column))), occupant
