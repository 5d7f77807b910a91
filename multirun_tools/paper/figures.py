"""The paper's figures of learning and of test results."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from paper.exploring import WINDOW, fitted_optimum
from ptrl.evaluation.groups import Group
from ptrl.model.trajectory import simulate
from ptrl.reporting.style import colour, label, new_figure
from ptrl.reporting.sweep_figures import looks
from ptrl.reporting.words import key_words

MODELS = {"independent": "Independent generation", "markov": "Markov generation"}
SOURCES = {
    "solar_off_peak": ("Solar, off-peak", "#F0E442"),
    "solar_peak": ("Solar, peak", "#E69F00"),
    "grid_off_peak": ("Grid, off-peak", "#56B4E9"),
    "grid_peak": ("Grid, peak", "#332288"),
}
Line = tuple[Group, str, dict]  # with its name and its look


def names(table: pd.DataFrame) -> list[str]:
    rising = table["note"].str.contains("not converged")
    return [label(name) + " †" * mark for name, mark in zip(table["agent"], rising, strict=True)]


def _curves(columns: dict[str, tuple[str, list[Line]]]) -> Figure:
    """For each title, its model and lines. Above is the paper's curve, and below a sharper one."""
    count = len(columns)
    figure, panels = new_figure(3 + 3.75 * count, 7.4, 2, count, sharex=True, sharey="row")
    for above, below, title in zip(panels[:count], panels[count:], columns, strict=True):
        model, lines = columns[title]
        for group, name, look in lines:
            _moving_average(above, group, **look)
            _validations(below, group, label=name + " †" * group.still_rising, **look)
        best = {"color": colour("optimal"), "linestyle": "--"}
        above.axhline(_optimal_reward(model), **best)
        below.plot([], label=label("optimal"), **best)
        above.set_title(title)
        below.set(xlabel="Training episodes", ylim=(-1, 1.05))
        below.yaxis.set_major_formatter(PercentFormatter(1))
        under = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 3}
        below.legend(frameon=False, fontsize=9, **under)
    panels[0].set(ylabel=f"Reward while exploring,\n{WINDOW}-episode average")
    panels[count].set(ylabel="Captured on the validation days")
    figure.suptitle("The mean over seeds, and their range (†: not converged)")
    return figure


def _moving_average(panel: Axes, group: Group, **look) -> None:
    rewards = pd.DataFrame([run.training_rewards for run in group.runs]).T
    _band(panel, rewards.rolling(min(WINDOW, len(rewards) // 4 + 1)).mean(), **look)


def _validations(panel: Axes, group: Group, **look) -> None:
    by_seed = [run.curve.set_index("episodes")["captured"] for run in group.runs]
    _band(panel, pd.concat(by_seed, axis=1), **look)


def _band(panel: Axes, by_seed: pd.DataFrame, **look) -> None:
    panel.plot(by_seed.mean(axis=1), linewidth=1.3, **look)
    ends = by_seed.min(axis=1), by_seed.max(axis=1)
    panel.fill_between(by_seed.index, *ends, color=look["color"], alpha=0.15, lw=0)


@cache
def _optimal_reward(model: str) -> float:
    scenario, optimal = fitted_optimum(model)
    episodes = scenario.sample(10_000, np.random.default_rng(0), scenario.site.steps_per_day)
    return simulate(optimal, scenario.site, episodes).reward.mean()


def learning_curves(by_model: dict[str, list[Group]]) -> Figure:
    def lines(groups: list[Group]) -> list[Line]:
        explored = (group for group in groups if len(group.runs[0].training_rewards))
        return [(x, label(x.agent), {"color": colour(x.agent)}) for x in explored]

    return _curves({MODELS[model]: (model, lines(groups)) for model, groups in by_model.items()})


def sensitivity(by_key: dict[str, list[Group]]) -> Figure:
    columns = {}
    for key, groups in by_key.items():
        values = [str(group.runs[0].settings[key]) for group in groups]
        lines = list(zip(groups, values, looks(groups), strict=True))
        columns[f"{label('ptrl_paper')}: {key_words(key)}"] = "independent", lines
    return _curves(columns)


def rewards(tables: dict[str, pd.DataFrame], title: str) -> Figure:
    """Mean reward and its spread over episodes, with the gap and the unmet share beside it."""
    figure, panels = new_figure(2 + 4.75 * len(tables), 4.2, 1, len(tables), sharex=True)
    for panel, (model, table) in zip(panels, tables.items(), strict=True):
        table = table.sort_values("reward")
        shades, spread = [colour(name) for name in table["agent"]], table["reward_std"]
        bars = {"ecolor": "#999999", "elinewidth": 1}
        panel.barh(names(table), table["reward"], 0.7, xerr=spread, color=shades, error_kw=bars)
        gaps = ["" if np.isnan(gap) else f"{gap:.2%}" for gap in table["gap"]]
        texts = [f"{gap:>6} {x:5.1%}" for gap, x in zip(gaps, table["unmet_share"], strict=True)]
        for place, text in enumerate([*texts, "   Gap Unmet"]):
            where = {"xycoords": panel.get_yaxis_transform(), "annotation_clip": False}
            panel.annotate(text, (1.01, place), va="center", family="monospace", size=9, **where)
        panel.set(title=MODELS[model], xlabel="Reward per episode ± its deviation")
    figure.suptitle(f"{title} (†: not converged)")
    return figure


def energy(table: pd.DataFrame) -> Figure:
    table = table.sort_values("reward")
    figure, [shares, money] = new_figure(9.5, 4.4, 1, 2, sharey=True, width_ratios=[2, 1])
    left = np.zeros(len(table))
    for source, (name, shade) in SOURCES.items():
        shares.barh(names(table), table[f"{source}_share"], 0.7, left, color=shade, label=name)
        left += table[f"{source}_share"].to_numpy()
    shares.set(xlabel="Share of the car's energy", xlim=(0, 1))
    shares.xaxis.set_major_formatter(PercentFormatter(1))
    money.barh(names(table), table["reward"], 0.7, color="grey")  # here, a colour is a source
    money.set(xlabel="Reward per episode")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle("No flexible loads, on held-out real days (†: not converged)")
    return figure


def ddpg_grid(groups: list[Group]) -> Figure:
    cells = pd.DataFrame(
        {
            "rate": group.runs[0].settings["hparams.actor_lr"],
            "size": group.runs[0].settings["hparams.hidden_sizes"][0],
            "reward": np.mean([run.curve["reward"].iloc[-1] for run in group.runs]),
        }
        for group in groups
    ).pivot_table("reward", "rate", "size")
    figure, [axes] = new_figure(5.6, 3.8)
    figure.colorbar(axes.imshow(cells, cmap="viridis", aspect="auto"), label="Reward per episode")
    for (row, column), reward in np.ndenumerate(cells):
        text = "not run" if np.isnan(reward) else f"{reward:.2f}"
        axes.text(column, row, text, ha="center", va="center", backgroundcolor="white")
    axes.set_xticks(range(cells.shape[1]), cells.columns)
    axes.set_yticks(range(len(cells)), [f"{rate:g}" for rate in cells.index])
    axes.set(xlabel="Units in each hidden layer", ylabel="The actor's learning rate")
    axes.set_title("DDPG after training, on the validation days")
    axes.grid(False)
    return figure


def times(table: pd.DataFrame) -> Figure:
    table = table.sort_values("seconds_per_decision")
    figure, [axes] = new_figure(6.6, 3.8)
    micros = 1e6 * table["seconds_per_decision"]
    shades = [colour(name) for name in table["agent"]]
    bars = axes.barh([label(name) for name in table["agent"]], micros, 0.7, color=shades)
    axes.bar_label(bars, fmt=lambda x: f"{x:,.0f}" if x >= 10 else f"{x:.2g}", padding=3)
    axes.set(xlabel="Microseconds per decision, batched over episodes", title="Evaluation times")
    axes.margins(x=0.12)
    return figure
