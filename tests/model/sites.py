"""Small random sites that run without a reset, made without any file or config."""

import numpy as np
import pandas as pd

import ptrl
from ptrl.model.loads import Loads
from ptrl.model.site import Penalty, Site
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.record import Record
from ptrl.scenario.site_jobs import SiteJobs
from ptrl.scenario.timeline import Timeline

NIGHT = [{"hours": "00:00-06:00", "import_price": 0.1}]
EVENING = [{"hours": "16:00-21:00", "import_price": 0.5}]


def random_site(
    rng,
    *,
    days=4,
    minutes=60,
    cars=1,
    charger=None,
    load_kw=1.0,
    scale=1,
    money=1,
    demand_price=0,
    **parts,
):
    """`scale` multiplies the solar, the load and the demands, and `money` all prices."""
    times = pd.date_range(
        "2024-01-29", periods=days * 1440 // minutes, freq=f"{minutes}min", tz="UTC"
    )
    sun = np.sin(np.pi * (times.hour.to_numpy() - 6) / 12).clip(min=0)
    midnight = times[0] + pd.to_timedelta(np.arange(days - 1).repeat(cars), "D")
    sessions = pd.DataFrame(
        {
            "arrival": midnight + pd.to_timedelta(rng.integers(10, 22, len(midnight)), "h"),
            "departure": midnight + pd.to_timedelta(rng.integers(29, 34, len(midnight)), "h"),
            "demand_kwh": scale * rng.uniform(2, 20, len(midnight)),
        }
    )
    sessions["stated_departure"] = sessions["departure"]
    periods = [x | {"import_price": money * x["import_price"]} for x in NIGHT + EVENING]
    record = Record(
        "site",
        times,
        scale * sun * rng.uniform(0, 8, len(times)),
        scale * rng.uniform(0, 2 * load_kw, len(times)),
        SiteJobs.of(sessions, times, charger or Charger(7.2), False) if cars else None,
        ptrl.TimeOfUse(0.3 * money, 0.05 * money, periods, demand_price=demand_price * money),
    )
    site = Site(minutes, Loads.none(), Penalty(5.0 * money), continuous=True, **parts)
    return site, Timeline([record], np.ones((1, len(times)), dtype=bool)).episodes
