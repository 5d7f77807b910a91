"""Energy that is both imported and exported within one step, which the step's mean power hides.

With a step's imports I and exports E, the mean shows I − E, and min(I, E) flows both ways. A meter
with two registers bills both. A file shows it by an export register, or by readings finer than the
step.
"""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ptrl.app.config.schema import Config
from ptrl.data.durations import HOUR
from ptrl.data.series import Energy
from ptrl.errors import InputError

log = logging.getLogger(__name__)

NOTABLE_SHARE = 0.01  # of the imports
KW_DECIMALS = 6  # differences of running sums leave smaller errors


def both_ways_kw(
    config: Config,
    energies: Mapping[str, Energy],
    times: pd.DatetimeIndex,
    netting: str,
    notes: list[str],
) -> np.ndarray | None:
    """What is billed of it in each step, if any. `energies` are the files of `load` and `solar`.

    What a meter recorded always counts. What only follows from separate files of solar and load
    counts under `netting: instant`.
    """
    if "load" not in energies:
        return None
    load = config.data.load
    intervals = energies["load"].intervals
    if load.minus_is_export is not None and not load.minus:
        raise InputError("data.load.minus_is_export describes data.load.minus. Set that too.")
    register = {None: "export_kwh", True: "minus_kwh", False: None}[load.minus_is_export]
    has_register = register in intervals
    is_metered = load.nets_solar or has_register
    net = [intervals]
    if "solar" in energies and not load.nets_solar:
        solar = energies["solar"].intervals
        net.append(solar.assign(kwh=-solar.kwh * (is_metered or config.household.solar_scale)))

    def flows_kw(column: str | None) -> tuple[np.ndarray, np.ndarray]:
        exports = intervals.assign(kwh=intervals.get(column, 0.0))
        return _flows_kw(net, exports, times)

    imported_kw, exported_kw = flows_kw(register)
    both_kw = np.minimum(imported_kw, exported_kw)
    step_hours = config.step_minutes / 60
    notable_kw = NOTABLE_SHARE * imported_kw.sum()
    bills_both = netting in ("step", "instant")
    if bills_both and load.nets_solar and load.minus_is_export is None and "minus_kwh" in intervals:
        doubtful_kw = (np.minimum(*flows_kw("minus_kwh")) - both_kw).sum()
        if doubtful_kw > notable_kw:
            log.warning(
                f"data.load.minus cancels {doubtful_kw * step_hours:,.1f} kWh within steps. If it "
                "is the meter's export register, set data.load.minus_is_export=true to bill both "
                "directions. If it is solar or a circuit, set that to false."
            )

    amount = f"{both_kw.sum() * step_hours:,.1f} kWh"
    if is_metered or netting == "instant":
        if bills_both and both_kw.any():
            notes.append(
                f"Over all the data, {amount} is both imported and exported within a step. Every "
                "policy is billed for both: a battery gets no credit for following such swings."
            )
        return both_kw if both_kw.any() else None
    if bills_both and both_kw.sum() > notable_kw:
        notes.append(
            f"Over all the data, the steps net away {amount} of imports and as much of exports, "
            "which the finer files show. tariff.netting=instant bills both."
        )
    return None


def _flows_kw(
    net: list[pd.DataFrame], register: pd.DataFrame, times: pd.DatetimeIndex
) -> tuple[np.ndarray, np.ndarray]:
    """Each step's imports and exports, from the parts of the net import and the export register.

    Time is cut at every edge of a step or an interval. A piece that any part lacks has no flow.
    """

    def hours(moments: pd.Series | pd.DatetimeIndex) -> np.ndarray:
        return np.asarray((moments - times[0]) / HOUR)

    step_hours = hours(times[:2])[1]
    step_edges = np.arange(len(times) + 1) * step_hours
    ends = [hours(part[end]) for part in net for end in ("start", "end")]
    edges = np.unique(np.concatenate([step_edges, *ends]).clip(0, step_edges[-1]))
    middle = (edges[1:] + edges[:-1]) / 2

    def pieces_kwh(part: pd.DataFrame) -> np.ndarray:
        start = hours(part.start)
        end = hours(part.end)
        power_kw = part.kwh.mask(part.is_coarse).to_numpy() / (end - start)
        row = np.searchsorted(start, middle) - 1
        return np.where((row >= 0) & (middle < end[row]), power_kw[row], np.nan) * np.diff(edges)

    net_kwh = np.sum([pieces_kwh(part) for part in net], axis=0)
    exported_kwh = np.maximum(pieces_kwh(register), -net_kwh)
    step = (middle // step_hours).astype(int).clip(max=len(times) - 1)
    imported_kw, exported_kw = (
        (np.bincount(step, np.nan_to_num(kwh), len(times)) / step_hours).round(KW_DECIMALS)
        for kwh in (net_kwh + exported_kwh, exported_kwh)
    )
    return imported_kw, exported_kw
