"""From trajectories to totals by episode, and from those to the measures."""

import numpy as np
import pandas as pd

from ptrl.model.site import Site
from ptrl.model.trajectory import Trajectory
from ptrl.model.types import Episodes

SOURCES = ("solar_off_peak", "solar_peak", "grid_off_peak", "grid_peak")
LEAST_SAVING = 1e-3  # of the demand's cost at import prices; below it there is nothing to save

Measures = dict[str, float | None]


def episode_totals(
    run: Trajectory, site: Site, episodes: Episodes, mean_price: float
) -> pd.DataFrame:
    """A row for each episode. A step is at peak if its import price is above the usual one."""
    at = run.episode, run.step
    import_price, demand_kwh = episodes.import_price[at], episodes.jobs.demand_kwh.sum(-1)
    solar_kw = (episodes.generation_kw[at] - run.load_kw).clip(0, run.charge_kw)
    peak = import_price > mean_price * (1 + 1e-6)
    by_source_kw = [
        kw * when for kw in (solar_kw, run.charge_kw - solar_kw) for when in (~peak, peak)
    ]
    return pd.DataFrame(
        {
            "episode": np.arange(len(episodes)),
            "solar_day": episodes.solar_day,
            "session_day": episodes.session_day,
            "reward": run.reward,
            "bill": run.total(run.payment),
            "demand_kwh": demand_kwh,
            "demand_cost": demand_kwh * run.total(abs(import_price)) / episodes.steps,
            "unmet_kwh": run.total(run.unmet_kwh),
            "steps": episodes.steps,
            "deciding_seconds": run.deciding_seconds * episodes.steps / episodes.steps.sum(),
        }
        | {
            f"{name}_kwh": run.total(kw) * site.step_hours
            for name, kw in zip(SOURCES, by_source_kw, strict=True)
        }
    )


def possible_saving(totals: dict[str, pd.DataFrame]) -> float | None:
    """Foresight's mean reward over charge-on-arrival's, or None if there is nothing to save."""
    saving = float(totals["foresight"]["reward"].mean() - totals["on_arrival"]["reward"].mean())
    return (
        saving
        if saving > max(LEAST_SAVING * totals["foresight"]["demand_cost"].mean(), 1e-9)
        else None
    )


def measures(totals: dict[str, pd.DataFrame], policy: str) -> Measures:
    """One policy's measures. `totals` holds it, foresight and on_arrival, on the same episodes."""
    own, saving = totals[policy], possible_saving(totals)
    reward = {name: float(table["reward"].mean()) for name, table in totals.items()}
    optimum, charged_kwh = reward.get("optimal"), sum(own[f"{name}_kwh"].sum() for name in SOURCES)
    return {
        "reward": reward[policy],
        "bill": float(own["bill"].mean()),
        "regret": reward["foresight"] - reward[policy],
        "saving": reward[policy] - reward["on_arrival"],
        "captured": None if saving is None else (reward[policy] - reward["on_arrival"]) / saving,
        "gap": (optimum - reward[policy]) / abs(optimum) if optimum else None,
        "unmet_share": _share(own["unmet_kwh"].sum(), own["demand_kwh"].sum()),
        "unmet_kwh": float(own["unmet_kwh"].mean()),
        "reward_std": float(own["reward"].std(ddof=0)),
        **{f"{name}_share": _share(own[f"{name}_kwh"].sum(), charged_kwh) for name in SOURCES},
    }


def _share(part: float, whole: float) -> float:
    return round(float(part / whole), 12) if whole > 0 else 0.0
