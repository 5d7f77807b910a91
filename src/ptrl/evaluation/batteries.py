"""A trajectory's stationary batteries, each with its own series."""

from dataclasses import dataclass

import numpy as np

from ptrl.model.site import Site
from ptrl.model.stores import Battery
from ptrl.model.trajectory import Trajectory


@dataclass(frozen=True)
class BatterySeries:
    """An entry for each of the trajectory's."""

    battery: Battery
    power_kw: np.ndarray  # positive when it takes power
    level_kwh: np.ndarray  # as the step begins


def batteries_of(run: Trajectory, site: Site) -> list[BatterySeries]:
    """The household's battery, if any, and then the named devices."""
    own = [BatterySeries(site.battery, run.battery_kw, run.stored_kwh)] if site.battery else []
    return own + [
        BatterySeries(device, run.device_kw[name], run.device_kwh[name])
        for name, device in site.further_batteries.items()
    ]
