"""Small invented homes as files, and tables of them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = 4
RUN = "tariff=standard/three_prices", "tracking.enabled=false", "trainer.progress_bar=false"
PORTFOLIO = "experiment=portfolio", "portfolio.workers=1", *RUN
BACKTEST = (
    *("experiment=backtest", "step_minutes=60", *RUN),
    "household.penalty={linear:5.0,relative:false}",
)


def write_home(folder, name, first="2024-03-04", zone="UTC", days=DAYS):
    """Writes its solar and load, and gives the cells of its row."""
    rng = np.random.default_rng(list(name.encode()))
    times = pd.date_range(first, periods=24 * days, freq="h", tz=zone, name="start")
    sun = np.sin((times.hour.to_numpy() - 6) / 12 * np.pi).clip(min=0)
    columns = {
        "solar_kw": 4 * sun * rng.uniform(0.3, 1, days).repeat(24),
        "load_kw": rng.uniform(0.3, 2, len(times)),
    }
    pd.DataFrame(columns, times).round(3).to_csv(Path(folder, f"{name}.csv"))
    files = {
        f"data.{series}.{key}": value
        for series in ("solar", "load")
        for key, value in (("path", f"{name}.csv"), ("column", f"{series}_kw"))
    }
    return {"site": name, "data.timezone": zone, **files}


def write_stays(folder, name, first="2024-03-04", overlap=False):
    """A car on three nights; and with `overlap`, a second beside it on one."""
    evenings = pd.date_range(f"{first} 18:00", periods=3)
    arrivals = evenings.append(evenings[1:2] + pd.Timedelta(hours=2)) if overlap else evenings
    stays = {"arrival": arrivals, "departure": arrivals + pd.Timedelta(hours=12), "energy_kwh": 9.5}
    pd.DataFrame(stays).sort_values("arrival").to_csv(Path(folder, f"{name}.csv"), index=False)
    return {"data.sessions.path": f"{name}.csv"}


def write_table(folder, rows, name="sites.csv"):
    """Gives the override that names it."""
    pd.DataFrame(rows, dtype=object).to_csv(path := Path(folder, name), index=False)
    return f"data.sites={path}"


def as_overrides(folder, row):
    """What a user would type for this row's own backtest."""
    return [
        f"{key}={Path(folder, value) if key.endswith('.path') else value}"
        for key, value in row.items()
        if key not in ("site", "split")
    ]


def results_in(folder):
    return json.loads(Path(folder, "results.json").read_text())
