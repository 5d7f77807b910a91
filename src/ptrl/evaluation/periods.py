"""A billed site's reward by week and by month: the units that its intervals resample.

What is paid by the kWh is resampled by week. What a supplier works out by the month, such as a
demand charge, is resampled by month: the week in which it happens to fall due means nothing.
"""

import pandas as pd

from ptrl.evaluation.batteries import batteries_of
from ptrl.evaluation.devices import closing_heat_kwh
from ptrl.evaluation.measures import Metered
from ptrl.model.episodes import Episodes
from ptrl.model.loads import payment_per_hour
from ptrl.model.site import Site
from ptrl.model.trajectory import Trajectory

EPOCH_WEEKDAY = 3  # day 0 of NumPy's dates was a Thursday


def period_totals(
    run: Trajectory, site: Site, episodes: Episodes, metered: Metered
) -> pd.DataFrame:
    """A row for each site and week, and each site and month. A site's rows sum to its reward."""
    at = run.episode, run.step
    prices = episodes.import_price[at], episodes.export_price[at]
    by_kwh = payment_per_hour(run.grid_kw, *prices) * site.step_hours
    weekly = run.utility - by_kwh - run.penalty - run.wear
    # An end value counts as it builds up, so that a week keeps what it stored.
    for one in batteries_of(run, site):
        gain_kwh = one.battery.gain_kwh(one.power_kw, site.step_hours)
        weekly = weekly + one.battery.end_value * gain_kwh
    if site.heat_stores:
        closing_kwh = closing_heat_kwh(run, site, episodes).T
        for (name, store), level_kwh in zip(site.heat_stores.items(), closing_kwh, strict=True):
            weekly = weekly + store.end_value * (level_kwh - run.device_kwh[name])
    if run.carbon_cost is not None:  # the episodes' prices hold it, and the bill does not
        by_kwh = by_kwh - run.carbon_cost
    monday = metered.date - (metered.date.astype(int) + EPOCH_WEEKDAY) % 7
    parts = {
        "week": (monday, weekly),
        "month": (metered.date.astype("datetime64[M]"), by_kwh - run.payment),
    }
    held_out_steps = metered.held_out.astype(int)
    tables = [
        pd.DataFrame({"reward": reward, "steps": 1, "held_out_steps": held_out_steps})
        .groupby([pd.Index(run.episode, name="episode"), pd.DatetimeIndex(start, name="start")])
        .sum()
        .reset_index()
        .assign(period=period)
        for period, (start, reward) in parts.items()
    ]
    return pd.concat(tables, ignore_index=True)
