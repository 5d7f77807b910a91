"""MPC under continuous operation: a linear program over a window, solved again at each step.

The action depends on the observation alone. Small tilts of the costs leave no ties, so the solver's
last basis changes only how soon it finds the answer.
"""

import numpy as np

from ptrl.errors import InputError
from ptrl.model.site import Site
from ptrl.model.types import Action, Observation
from ptrl.planning.continuous.settings import MpcSettings
from ptrl.planning.continuous.step import MpcStep, reserve_share
from ptrl.planning.continuous.window import MpcWindow
from ptrl.planning.continuous.window_program import ProgramShape, WindowProgram

PORTS_TOGETHER = 8  # a program has room for the ports in use, rounded up to a multiple of this


class ContinuousMpc:
    def __init__(self, site: Site, settings: MpcSettings) -> None:
        self.site, self.settings = site, settings
        self._windows = MpcWindow.each(site, settings)
        self._programs: dict[tuple[int, ProgramShape], WindowProgram] = {}

    def act(self, observation: Observation) -> Action:
        if observation.ahead is None:
            raise InputError("This MPC needs the forecasts of operation=continuous.")
        sites = len(observation.episode)
        charge_kw, battery_kw = np.zeros(observation.max_kw.shape), np.zeros(sites)
        loads_kw = np.zeros(sites)
        for row, episode in enumerate(observation.episode.tolist()):
            window = self._windows[observation.slot[row, 0] % len(self._windows)]
            shape = self._shape(observation, row)
            if (episode, shape) not in self._programs:
                self._programs[episode, shape] = WindowProgram(self.site, window.hours, shape)
            step = MpcStep(self._programs[episode, shape], window, self.settings, observation, row)
            charge_kw[row, : shape.ports], battery_kw[row], loads_kw[row] = step.powers_kw()
        if not (self.site.loads.count and observation.peak_kw.size):
            return Action(charge_kw, battery_kw=battery_kw)
        # Left to themselves, the loads would ignore the demand charge.
        loads = observation.loads
        return Action(charge_kw, loads.demand_kw(loads.price_of(loads_kw)), battery_kw)

    def _shape(self, observation: Observation, row: int) -> ProgramShape:
        assert observation.ahead is not None
        ports, round_trip = observation.max_kw.shape[1], 0.0
        if ports > PORTS_TOGETHER:
            last = np.flatnonzero(observation.steps_left[row]).max(initial=0)
            ports = min(ports, int(last // PORTS_TOGETHER + 1) * PORTS_TOGETHER)
        if (discharging := observation.discharge_kw[row] > 0).any():
            round_trip = float(observation.efficiency[row, discharging].min() ** 2)
        arrivals = bool(self.settings.arrivals_scale and observation.ahead.arriving_kwh[row].any())
        reserve = reserve_share(self.settings, observation) > 0
        return ProgramShape(ports, observation.peak_kw.shape[1], round_trip, arrivals, reserve)
