"""The paper's figures of learning and of test results."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import ptrl
from paper.exploring import WINDOW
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


def names(table: pd.DataFrame) -> list[str]:
    rising = table["note"].str.contains("not converged")
    return [label(name) + " †" * mark for name, mark in zip(table["agent"], rising, strict=True)]


def _moving_average(panel: Axes, group: Group, name: str, **look) -> None:
    rewards = pd.DataFrame([run.training_rewards for run in group.runs]).T
    smooth = rewards.rolling(min(WINDOW, len(rewards) // 4 + 1)).mean()
    mean, spread = smooth.mean(axis=1), smooth.std(axis=1).fillna(0)
    panel.plot(mean, label=name + " †" * group.still_rising, linewidth=1.3, **look)
    panel.fill_between(
        mean.index, mean - spread, mean + spread, color=look["color"], alpha=0.15, lw=0
    )


def _finish_curves(figure: Figure, panels: list[Axes], models: list[str]) -> Figure:
    for panel, model in zip(panels, models, strict=True):
        scenario = ptrl.build_scenario(f"dg={model}")
        episodes = scenario.sample(10_000, np.random.default_rng(0), scenario.site.steps_per_day)
        best = simulate(ptrl.Optimal().fit(scenario), scenario.site, episodes).reward.mean()
        panel.axhline(best, color=colour("optimal"), linestyle="--", label=label("optimal"))
        panel.set(xlabel="Training episodes")
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 3}
        panel.legend(frameon=False, fontsize=9, **below)
    panels[0].set(ylabel="Reward per episode, while exploring")
    figure.suptitle(f"{WINDOW}-episode moving average ± the seeds' deviation (†: not converged)")
    return figure


def learning_curves(by_model: dict[str, list[Group]]) -> Figure:
    figure, panels = new_figure(3.5 + 3.5 * len(by_model), 4.7, 1, len(by_model), sharey=True)
    for panel, (model, groups) in zip(panels, by_model.items(), strict=True):
        for group in groups:
            if len(group.runs[0].training_rewards):
                _moving_average(panel, group, label(group.agent), color=colour(group.agent))
        panel.set_title(MODELS[model])
    return _finish_curves(figure, panels, list(by_model))


def sensitivity(by_key: dict[str, list[Group]]) -> Figure:
    figure, panels = new_figure(3.5 + 3.5 * len(by_key), 4.7, 1, len(by_key), sharey=True)
    for panel, (key, groups) in zip(panels, by_key.items(), strict=True):
        for group, look in zip(groups, looks(groups), strict=True):
            _moving_average(panel, group, str(group.runs[0].settings[key]), **look)
        panel.set_title(f"{label('ptrl_paper')}: {key_words(key)}")
    return _finish_curves(figure, panels, ["independent"] * len(by_key))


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
    money.barh(names(table), table["reward"], 0.7, color=[colour(x) for x in table["agent"]])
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
