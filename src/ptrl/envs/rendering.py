"""The last day's powers of each row, as a line of text or as a picture."""

from collections import deque

import numpy as np

from ptrl.model.observation import Observation
from ptrl.model.simulator import Outcome
from ptrl.model.site import Site

MODES = ("ansi", "rgb_array")
POWERS = ("Net generation", "Charging", "Battery", "Heat", "Grid")


class Recent:
    """Keeps nothing unless there is a mode to render in."""

    def __init__(self, site: Site, mode: str | None) -> None:
        self.site = site
        self.mode = mode
        self._steps_kw: deque[np.ndarray] = deque(maxlen=site.steps_per_day)  # each [B,POWERS]

    def clear(self, rows: np.ndarray | slice = slice(None)) -> None:
        """Forget these rows' steps, as their episodes begin anew."""
        for step_kw in self._steps_kw:
            step_kw[rows] = np.nan

    def add(self, observation: Observation, outcome: Outcome) -> None:
        """Keep a step."""
        if self.mode:
            action = outcome.action
            kinds = observation.of_ports, observation.of_batteries, observation.of_heat
            stores_kw = [of_kind(action.stores_kw(self.site)).sum(-1) for of_kind in kinds]
            powers_kw = observation.generation_kw, *stores_kw, outcome.grid_kw
            self._steps_kw.append(np.column_stack(powers_kw))

    def frame(self, row: int) -> str | np.ndarray:
        """A row's last step as text, or its last day as an RGB image."""
        table_kw = np.array([step_kw[row] for step_kw in self._steps_kw]).reshape(-1, len(POWERS))
        table_kw = table_kw[~np.isnan(table_kw[:, 0])]
        series_kw = dict(zip(POWERS, table_kw.T, strict=True))
        if not self.site.batteries:
            del series_kw["Battery"]
        if not self.site.heat_stores:
            del series_kw["Heat"]
        if self.mode == "rgb_array":
            return self._picture(series_kw, len(table_kw))
        if not len(table_kw):
            return "A new episode"
        return ", ".join(f"{name} {kw[-1]:.2f} kW" for name, kw in series_kw.items())

    def _picture(self, series_kw: dict[str, np.ndarray], steps: int) -> np.ndarray:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas = FigureCanvasAgg(figure := Figure(figsize=(6.4, 3.2), dpi=100))
        axes = figure.add_axes((0.1, 0.16, 0.87, 0.72))
        hours = np.arange(-steps, 1) * self.site.step_hours
        for name, power_kw in series_kw.items():
            filled = {"fill": True, "alpha": 0.25} if name == POWERS[0] else {"baseline": None}
            axes.stairs(power_kw, hours, label=name, ls="--" if name == "Grid" else "-", **filled)
        axes.set(xlim=(-24, 0), xlabel="Hours from now", ylabel="Power (kW)")
        axes.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(series_kw), frameon=False
        )
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3]
