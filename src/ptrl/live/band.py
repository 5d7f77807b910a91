"""The powers between which an inverter holds the meter at zero, found by asking the policy."""

from dataclasses import replace

import numpy as np

from ptrl.model.feasibility import ROUNDING_KW
from ptrl.model.types import Action, Observation

SAME_KW = 1e-3


def with_probes(observation: Observation) -> Observation:
    """Two more rows, to see what the battery would do: a sudden load, and a burst of sun."""
    assert observation.site.battery is not None
    battery_kw = observation.site.battery.max_kw
    surplus_kw = battery_kw + observation.most_kw.sum() + observation.load_band_kw[1][0]
    generation_kw = np.array([observation.generation_kw[0], -_deficit_kw(observation), surplus_kw])
    return replace(
        observation.rows(np.zeros(3, dtype=int)),
        episode=np.arange(3),
        generation_kw=generation_kw,
        solar_kw=np.array([observation.solar_kw[0], 0, surplus_kw]),
    )


def _deficit_kw(observation: Observation) -> float:
    """As much as the battery could cover, but not so much that a limit or a peak would force it."""
    assert observation.site.battery is not None
    return min(observation.site.battery.max_kw, observation.free_import_kw[0])


def band_kw(held: Observation, action: Action, probed: Action) -> tuple[float, float]:
    """The spare power, clipped to this band, is the battery's set-point."""
    assert held.site.battery and action.loads_kw is not None and action.battery_kw is not None
    least_kw, most_kw = held.site.battery.bounds_kw(held.stored_kwh[0], held.site.step_hours)
    assert probed.battery_kw is not None
    (low_kw, high_kw), battery_kw = (
        probed.battery_kw[1:].clip(least_kw, most_kw),
        action.battery_kw[0],
    )
    if low_kw < min(SAME_KW - _deficit_kw(held), -SAME_KW):  # it covered all, and would cover more
        low_kw = least_kw
    spare_kw = held.generation_kw[0] - action.charge_kw.sum() - action.loads_kw.sum()
    low_kw = battery_kw if spare_kw < battery_kw - ROUNDING_KW else min(low_kw, battery_kw)
    high_kw = battery_kw if spare_kw > battery_kw + ROUNDING_KW else max(high_kw, battery_kw)
    return float(low_kw) + 0.0, float(high_kw) + 0.0
