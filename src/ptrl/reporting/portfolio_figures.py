"""The figures of many sites: what each saves, and what they draw together."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ptrl.evaluation.results import Results
from ptrl.reporting.policy_table import policy_label
from ptrl.reporting.portfolio_text import new_peak
from ptrl.reporting.style import add_legend, colours, new_figure, plain

HOURS_AROUND_PEAK = 36
FEWEST_HOURS = 0.1  # where the axis of a duration curve may start


def summed_load(loads: Mapping[str, pd.DataFrame], results: Results) -> Figure:
    """The days around the agent's coincident peak, and for how long each load is passed."""
    lines = {"on_arrival": "-", "mpc": "--", "foresight": ":"} | {results.agent: "-"}
    lines = {name: line for name, line in lines.items() if name in loads}
    shades = colours(lines) | {"on_arrival": "#888888", "foresight": "#000000"}
    figure, [days, duration] = new_figure(10, 3.9, 1, 2, sharey=True, width_ratios=[3, 2])
    peak = loads[results.agent]["grid_kw"].idxmax()
    for name, line in lines.items():
        load_kw = loads[name]["grid_kw"]
        hours = ((load_kw.index - peak) / pd.Timedelta(hours=1)).to_numpy()
        near = abs(hours) <= HOURS_AROUND_PEAK
        look: dict[str, Any] = {"color": shades[name], "linestyle": line, "linewidth": 1.4}
        text = plain(f"{policy_label(results, name)}: {load_kw.max():,.1f} kW")
        days.plot(hours[near], load_kw[near], drawstyle="steps-post", label=text, **look)
        by_size = pd.Series(np.diff(hours), load_kw.to_numpy()[:-1]).sort_index(ascending=False)
        passed_hours = by_size[by_size.index.notna()].cumsum()
        duration.plot(passed_hours.clip(lower=FEWEST_HOURS), passed_hours.index, **look)
    days.set(
        xlabel=f"Hours from the agent's peak, at {peak:%Y-%m-%d %H:%M} UTC",
        ylabel="Summed imports less exports (kW)",
        xticks=range(-HOURS_AROUND_PEAK, HOURS_AROUND_PEAK + 1, 12),
    )
    duration.set(xscale="log", xlabel="Hours in which the load is at least this")
    title = new_peak(results) or "The sites' summed load, and each policy's coincident peak"
    figure.suptitle(plain(textwrap.fill(title, 125)), fontsize=10.5)
    add_legend(figure, days)
    return figure


def savings_by_site(sites: pd.DataFrame, results: Results) -> Figure:
    """A dot for each site's saving, by policy, and a bar at their mean."""
    left_out = {"on_arrival", "no_control", *results.leave_cars_short} - {results.agent}
    by_policy = sites[~sites["policy"].isin(left_out)].groupby("policy")["saving"]
    means = by_policy.mean().sort_values()
    shades = colours(means.index)
    figure, [axes] = new_figure(7.2, 1.3 + 0.5 * len(means))
    for place, (name, mean) in enumerate(means.items()):
        saving = by_policy.get_group(name)
        # A site keeps its height in every row, so that it can be followed.
        height = place + (np.arange(len(saving)) + 0.5) / len(saving) * 0.6 - 0.3
        size = 4 if len(saving) < 200 else 2
        axes.plot(saving, height, "o", color=shades[name], markersize=size, alpha=0.7)
        axes.plot([mean, mean], [place - 0.4, place + 0.4], color="black", linewidth=1.5)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(means)), [plain(policy_label(results, x)) for x in means.index])
    axes.grid(False, axis="y")
    against = policy_label(results, "on_arrival").lower()
    saved = plain(results.in_currency(f"Money saved against {against}"))
    axes.set(xlabel=saved, title="Each site's saving, and the mean")
    return figure
