"""Learned against optimal θ⁺ in the last off-peak step, and what the error costs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ptrl
from paper.states import first_step, sessions
from ptrl.evaluation.groups import Group
from ptrl.model.trajectory import simulate
from ptrl.planning.exact.marginal.induction import Stay, marginal_costs
from ptrl.planning.exact.marginal.pricing import TIE
from ptrl.reporting.style import colour, label, new_figure

CLOCK, PEAK_STEPS, FULL_STEP_KWH = "15:45", range(1, 21), 1.8
HOUSEHOLDS = {"default": "With flexible loads", "ev_only": "No flexible loads"}


@dataclass
class FirstStepBy:
    first: object
    rest: object

    def act(self, observation):
        return (self.rest if observation.step else self.first).act(observation)


def optimal_range_kwh(scenario, peak_steps: int) -> tuple[float, float]:
    """The smallest and the largest θ⁺ that are optimal."""
    episode, chain = sessions(scenario, CLOCK, peak_steps + 1, np.ones(1)), scenario.chain()
    slot, prices = episode.slot[0], (episode.import_price[0], episode.export_price[0])
    levels = chain.levels_kw[slot], chain.transitions[slot]
    stay = Stay(scenario.site, slot, *prices, *levels, scenario.charger.max_kw, 1.0, 96)
    *_, (_, later, _) = marginal_costs(stay, peak_steps * FULL_STEP_KWH)
    return tuple(later[0].searchsorted(prices[0][0] + np.array([-TIE, TIE])) * stay.cell_kwh)


def learned_kwh(scenario, policy, peak_steps: int) -> float:
    """What a policy leaves for later, at the least demand for which it buys at half power."""
    demand_kwh = np.linspace(0, (peak_steps + 1) * FULL_STEP_KWH, 2000)
    mean_kw = scenario.climatology.mean_kw[63]
    observation = first_step(
        scenario, sessions(scenario, CLOCK, peak_steps + 1, demand_kwh, mean_kw)
    )
    bought_kwh = policy.ladder(observation).import_kw[:, 0] * scenario.site.step_hours
    at = np.argmax(bought_kwh >= FULL_STEP_KWH / 2)
    return demand_kwh[at] - bought_kwh[at]


def table(groups: list[Group], household: str, folders: dict[str, Path]) -> pd.DataFrame:
    """By agent, seed and deadline. The cost is of acting on the learned policy in that one step.

    It is a mean over 300 sessions whose demands are spread evenly over all that can be met.
    """
    if not groups:
        return pd.DataFrame()
    scenario = ptrl.build_scenario("dg=independent", f"household={household}")
    optimal, rows = ptrl.Optimal().fit(scenario), []
    runs = [run.results for group in groups for run in group.runs]
    policies = [ptrl.load_policy(folders[run.run_id])._bundle.policy for run in runs]
    for steps in PEAK_STEPS:
        demand_kwh = np.linspace(0, (steps + 1) * FULL_STEP_KWH, 300)
        episodes = sessions(scenario, CLOCK, steps + 1, demand_kwh)
        best = simulate(optimal, scenario.site, episodes).reward.mean()
        least_kwh, most_kwh = optimal_range_kwh(scenario, steps)
        for run, policy in zip(runs, policies, strict=True):
            reward = simulate(FirstStepBy(policy, optimal), scenario.site, episodes).reward.mean()
            rows.append(
                {"household": household, "agent": run.agent, "seed": run.seed}
                | {"peak_steps": steps, "least_kwh": least_kwh, "most_kwh": most_kwh}
                | {"learned_kwh": learned_kwh(scenario, policy, steps), "cost": best - reward}
            )
    return pd.DataFrame(rows)


def errors(table: pd.DataFrame) -> pd.DataFrame:
    """Means over deadlines and seeds. As in the paper, shares leave out the first two deadlines."""
    nearest_kwh = table["learned_kwh"].clip(table["least_kwh"], table["most_kwh"])
    error_kwh = (table["learned_kwh"] - nearest_kwh).abs()
    share = (error_kwh / nearest_kwh).where(table["peak_steps"] > 2)
    rows = table.assign(policy=table["agent"].map(label), optimal=nearest_kwh)
    return (
        rows.assign(error=error_kwh, share=share)
        .groupby(["household", "policy"], as_index=False)
        .agg(
            optimal_kwh=("optimal", "mean"),
            error_kwh=("error", "mean"),
            error_share=("share", "mean"),
            largest_error_share=("share", "max"),
            cost=("cost", "mean"),
        )
    )


def figure(table: pd.DataFrame) -> Figure:
    households = table["household"].nunique()
    figure, panels = new_figure(2.5 + 3.5 * households, 4, 1, households)
    for panel, (household, rows) in zip(panels, table.groupby("household"), strict=False):
        best = rows.groupby("peak_steps")[["least_kwh", "most_kwh"]].first()
        panel.fill_between(best.index, *best.to_numpy().T, color="k", lw=2, label="Optimal range")
        for agent, own in rows.groupby("agent"):
            seeds = own.groupby("peak_steps")["learned_kwh"]
            name = f"{label(agent)} (error costs {own['cost'].mean():.4f} a session)"
            panel.plot(seeds.mean(), "o-", color=colour(agent), markersize=3, label=name)
            panel.fill_between(
                best.index, seeds.min(), seeds.max(), color=colour(agent), alpha=0.15
            )
        panel.set(title=HOUSEHOLDS[household], ylabel=f"θ⁺ at {CLOCK} (kWh)")
        panel.set(xlabel="Deadline")
        panel.set_xticks(range(0, 21, 4), [f"{hour}:00" for hour in range(16, 22)])
        panel.legend(frameon=False, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.18))
    figure.suptitle("Independent generation: the mean over seeds, and their range")
    return figure
