"""The policy and zone diagrams, drawn by running the threshold rule."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import ptrl
from paper.states import first_step, sessions
from ptrl.model.feasibility import feasible
from ptrl.model.threshold_rule import Thresholds, ladder_of, threshold_rule
from ptrl.reporting.style import new_figure

ZONES = {"Net producing": "#F0E442", "Net zero": "#EEEEEE", "Net consuming": "#56B4E9"}


def rule(scenario, demand_kwh, generation_kw, low_kwh, high_kwh):
    """The charging and the loads' total at noon, five steps from the deadline."""
    demand_kwh, generation_kw = (x.ravel() for x in np.broadcast_arrays(demand_kwh, generation_kw))
    observation = first_step(scenario, sessions(scenario, "12:00", 5, demand_kwh, generation_kw))
    thresholds = Thresholds(low_kwh, (low_kwh + high_kwh) / 2, high_kwh)
    action = feasible(observation, threshold_rule(observation, ladder_of(observation, thresholds)))
    return action.charge_kw[:, 0], action.loads_kw.sum(-1)


def policies() -> Figure:
    scenario, demand_kwh = ptrl.build_scenario("household=ev_only"), np.linspace(0, 10, 501)
    cases = {"Proposition 1: θ⁻ = 0, θ⁺ = (T − t)·v̄": (0.0, 7.2), "Theorem 1": (1.5, 5.0)}
    figure, panels = new_figure(9, 3.4, 1, 2, sharey=True)
    for panel, (title, thresholds_kwh) in zip(panels, cases.items(), strict=True):
        for generation_kw, line in ((3.0, "-"), (8.0, "--")):
            charge_kw, _ = rule(scenario, demand_kwh, generation_kw, *thresholds_kwh)
            panel.plot(demand_kwh, charge_kw, "k" + line, label=f"{generation_kw:g} kW of solar")
        _mark(panel, thresholds_kwh)
        panel.set(title=title, xlabel="Remaining demand (kWh)")
    panels[0].set(ylabel="Charging (kW)")
    panels[0].legend(frameon=False, loc="lower right")
    return figure


def zones() -> Figure:
    scenario, generation_kw = ptrl.build_scenario(), np.linspace(0, 11, 301)
    figure, [alone, both] = new_figure(9, 3.8, 1, 2)
    _, loads_kw = rule(scenario, 0.0, generation_kw, 0.0, 0.0)
    alone.plot(generation_kw, loads_kw, "k-", label="Flexible loads")
    alone.plot(generation_kw, loads_kw - generation_kw, "k--", label="Net consumption")
    alone.set(xlabel="Solar (kW)", ylabel="Power (kW)", xlim=(0, 4), ylim=(-2, 2.6))
    alone.set_title("Loads alone")
    alone.legend(frameon=False)

    demand_kwh, thresholds_kwh = np.linspace(0, 9, 301), (1.5, 5.0)
    used_kw = sum(rule(scenario, demand_kwh, generation_kw[:, None], *thresholds_kwh))
    zone = np.sign((used_kw.reshape(301, 301) - generation_kw[:, None]).round(6))
    shades = ListedColormap(list(ZONES.values()))
    both.pcolormesh(demand_kwh, generation_kw, zone, cmap=shades, rasterized=True)
    _mark(both, thresholds_kwh)
    both.set(title="Theorem 2", xlabel="Remaining demand (kWh)", ylabel="Solar (kW)")
    patches = [Patch(color=shade, label=name) for name, shade in ZONES.items()]
    both.legend(handles=patches, loc="lower right")
    return figure


def _mark(panel, thresholds_kwh) -> None:
    for name, kwh in zip(("θ⁻", "θ⁺"), thresholds_kwh, strict=True):
        panel.axvline(kwh, color="#777777", linestyle=":")
        panel.annotate(f" {name}", (kwh, 0.88), xycoords=panel.get_xaxis_transform())
