"""A trajectory's named cars, appliances and heat stores."""

from collections.abc import Iterable

import numpy as np

from ptrl.model.arrays import with_fields
from ptrl.model.episodes import Episodes
from ptrl.model.site import Site
from ptrl.model.stores import advance
from ptrl.model.trajectory import Trajectory


def summed_kw(run: Trajectory, names: Iterable[str]) -> np.ndarray:
    """The power of these devices together."""
    return sum((run.device_kw[name] for name in names), np.zeros(len(run.step)))


def measured_heat(run: Trajectory, episodes: Episodes) -> tuple[np.ndarray, np.ndarray]:
    """The heat stores' draws and COPs, with a column for each."""
    span = episodes.continuous
    assert span is not None and span.heat is not None
    return span.heat.measured(span.site_number[run.episode], span.position[run.episode, run.step])


def closing_heat_kwh(run: Trajectory, site: Site, episodes: Episodes) -> np.ndarray:
    """The heat stores' levels as each step ends, with a column for each."""
    draws_kw, cops = measured_heat(run, episodes)
    levels_kwh = []
    for number, (name, store) in enumerate(site.heat_stores.items()):
        as_it_was = with_fields(store, draw_kw=draws_kw[:, number], cop=cops[:, number])
        level_kwh, power_kw = run.device_kwh[name], run.device_kw[name]
        levels_kwh.append(advance(as_it_was, level_kwh, power_kw, site.step_hours))
    return np.column_stack(levels_kwh)
