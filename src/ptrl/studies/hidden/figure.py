"""The study's figure: the score as the estimate grows, and its demand curves beside the true."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ptrl.evaluation.results import HiddenResult, Results
from ptrl.reporting.policy_table import policy_label
from ptrl.reporting.style import colour, label, new_figure, plain
from ptrl.studies.hidden.measures import FIRST_GUESS, KNOWN, STOPPED

PHASES = {"field": ("#0072B2", "at first"), "changed": ("#D55E00", "after the change")}
LEGEND = {"frameon": False, "ncols": 2, "loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}


@dataclass(frozen=True)
class DemandCurves:
    """Lists have an entry for before the change, and one for after."""

    prices: np.ndarray
    guess_kw: np.ndarray
    true_kw: list[np.ndarray]
    estimate_prices: np.ndarray
    estimate_kw: list[np.ndarray]


def figure(results: Results, curves: DemandCurves) -> Figure:
    """For results that hold the study's findings."""
    assert results.hidden is not None
    drawing, (progress, demand) = new_figure(10.5, 4.8, columns=2, width_ratios=[3, 2])
    _draw_progress(progress, results, results.hidden)
    demand.plot(
        curves.guess_kw, curves.prices, "--", color=colour(FIRST_GUESS), label="First guess"
    )
    for (shade, when), true_kw, found_kw in zip(
        PHASES.values(), curves.true_kw, curves.estimate_kw, strict=False
    ):
        demand.plot(true_kw, curves.prices, color=shade, label=f"True {when}")
        demand.plot(
            found_kw, curves.estimate_prices, "o", color=shade, mfc="w", label=f"Estimate {when}"
        )
    title = "Demand curves" if results.hidden.estimable else "One price: no estimate"
    demand.set(
        xlabel="All flexible loads (kW)", ylabel="Price per kWh", title=title, xlim=(0, None)
    )
    demand.legend(**LEGEND)
    return drawing


def _draw_progress(axes: Axes, results: Results, hidden: HiddenResult) -> None:
    saves = all(x.captured for x in hidden.curve)
    for name in (results.agent, KNOWN, STOPPED, FIRST_GUESS):
        points = [x for x in hidden.curve if name in x.regret]
        own = name == results.agent
        if points:
            axes.plot(
                [x.sessions for x in points],
                [(x.captured if saves else x.regret)[name] for x in points],
                "o-" if own else "--",
                color=colour(name),
                markersize=4,
                label=plain(f"{policy_label(results, name)}, learning" if own else label(name)),
            )
    if any(x.changed for x in hidden.curve):
        axes.axvline(hidden.sessions, color="#999999", linewidth=1, zorder=1)
        top = axes.get_xaxis_transform()
        axes.text(hidden.sessions, 0.02, " The utilities change", transform=top, fontsize="small")
    axes.set(xlabel="Sessions", ylabel="Regret per session", title="On the validation days")
    if saves:
        axes.set(ylabel="Share of the possible saving")
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.margins(y=0.12)
    axes.legend(**LEGEND)
