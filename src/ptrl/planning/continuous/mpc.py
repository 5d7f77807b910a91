"""MPC under continuous operation: a linear program over a window, solved again at each step.

The action depends on the observation alone. Small additions to the costs break every tie, so the
solver's last basis changes only how soon it finds the answer.
"""

import numpy as np

from ptrl.errors import InputError
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import Site
from ptrl.planning.continuous.allowances import allowing_for
from ptrl.planning.continuous.settings import MpcSettings
from ptrl.planning.continuous.step import planned_powers_kw
from ptrl.planning.continuous.window import MpcWindow, WindowView
from ptrl.planning.continuous.window_program import ProgramShape, WindowProgram

PORTS_TOGETHER = 8  # a program has room for the ports in use, rounded up to a multiple of this
MOST_WARM_ROWS = 64  # each keeps a solver with its last basis; further rows share theirs


class ContinuousMpc:
    """Plans each row's window on the forecasts, and carries out the first step."""

    def __init__(self, site: Site, settings: MpcSettings) -> None:
        self.site = site
        self.settings = settings
        self._windows: dict[int, list[MpcWindow]] = {}  # by the steps of a demand window
        self._programs: dict[tuple[int, ProgramShape], WindowProgram] = {}

    @property
    def stateless(self) -> bool:
        """Claimed only where most steps need no plan, since a piece is run more than once."""
        return not self._always_plans

    @property
    def _always_plans(self) -> bool:
        return bool(self.site.stationary or self.site.loads.count)

    def act(self, observation: Observation) -> Action:
        """Solve one linear program for each row."""
        if observation.ahead is None:
            raise InputError("This MPC needs the forecasts of operation=continuous.")
        power_kw = np.zeros(observation.level_kwh.shape)
        loads_kw = np.zeros(len(power_kw))
        rows = np.arange(len(power_kw))
        if not self._always_plans:
            rows = rows[(observation.highest_kw > observation.lowest_kw).any(-1)]
        demand_steps = observation.demand.rule.window_steps if observation.demand else 1
        if demand_steps not in self._windows:
            self._windows[demand_steps] = MpcWindow.each(self.site, self.settings, demand_steps)
        windows = self._windows[demand_steps]
        for row in rows.tolist():
            window = windows[observation.slot[row, 0] % len(windows)]
            settings = allowing_for(observation.ahead, row, self.settings)
            view = WindowView.of(observation, row, window, settings, _ports(observation, row))
            key = int(observation.episode[row]) % MOST_WARM_ROWS, ProgramShape.of(view)
            if key not in self._programs:
                self._programs[key] = WindowProgram(self.site, window.hours, key[1])
            power_kw[row, view.columns], loads_kw[row] = planned_powers_kw(
                self._programs[key], view
            )
        if not (self.site.loads.count and observation.peak_kw.size):
            return Action.of_stores(observation, power_kw)
        # Left to themselves, the loads would ignore the demand charge.
        loads = observation.loads
        return Action.of_stores(observation, power_kw, loads.demand_kw(loads.price_of(loads_kw)))


def _ports(observation: Observation, row: int) -> int:
    """How many of the ports a row's program has room for."""
    if observation.ports <= PORTS_TOGETHER:
        return observation.ports
    last = np.flatnonzero(observation.steps_left[row]).max(initial=0)
    return min(observation.ports, int(last // PORTS_TOGETHER + 1) * PORTS_TOGETHER)
