"""Heat stores, and appliances that run in one block, in one step of MPC."""

import numpy as np

from ptrl.control.appliances import start_costs
from ptrl.model.blocks import block_profile_kw, cannot_wait, running
from ptrl.model.feasibility import ROUNDING_KW
from ptrl.planning.continuous import tie_breaks
from ptrl.planning.continuous.window import WindowView
from ptrl.planning.continuous.window_program import WindowProgram

RESERVE_PRICE = 0.2  # of a shortfall's price, for each kWh and hour below a heat store's reserve


def set_heat_stores(lp: WindowProgram, view: WindowView) -> None:
    """A heat store pays for what it misses and for a low level, and earns the terminal value.

    Its heat is counted in the kWh that it would take to make now, so a later kWh at the meter adds
    that block's COP over the present one.
    """
    program, window, heat = lp.program, view.window, view.observation.heat
    assert heat is not None
    stores = view.site.heat_stores.values()
    own = slice(None), slice(-len(stores), None)
    hours = window.hours[:, None]
    live = window.live[:, None]
    cop_now = heat.cop[view.row, :, 0]
    if any(store.cop_varies for store in stores):
        cop = (heat.cop[view.row, :, : window.steps] @ window.mean).T
        kwh_per_kw = hours * np.where(live, cop / cop_now, 1)
        lp.solver.change(lp.stores.balance[own], lp.stores.charge[own], -kwh_per_kw)
    program.sides[lp.stores.balance[own]] *= live  # nothing is lost in a step that has passed

    # Of two like stores, the first heats sooner, and the second later.
    rank = np.sqrt(1 + np.arange(len(stores)))
    tie_break = tie_breaks.HEAT * view.mean_price * rank
    later = window.rising(tie_breaks.HEAT_HOURS)[:, None]
    program.cost[lp.stores.charge[own]] = tie_break * later * hours
    shortfall_price = np.array([store.shortfall_price for store in stores]) * cop_now
    program.cost[lp.stores.missed[own]] = shortfall_price * (2 - later)  # the nearest is the surest
    program.cost[lp.stores.gained[own][-1]] = -view.settings.terminal_value * view.mean_price

    level_kwh = view.observation.of_heat(view.observation.level_kwh)[view.row]
    program.sides[lp.heat_reserve] = (level_kwh - heat.reserve_kwh[view.row]) / cop_now
    program.cost[lp.below_heat_reserve] = RESERVE_PRICE * shortfall_price * hours * live


def solved_with_blocks(lp: WindowProgram, view: WindowView) -> np.ndarray:
    """The best plan in which each block starts now, or at its cheapest later step on the forecast.

    A block is only allowed its powers, and the penalty makes it take them. So a limit that leaves
    it no room cannot make the program infeasible.
    """
    observation, row = view.observation, view.row
    must_run = (running(observation) | cannot_wait(observation))[row]
    later = {}
    for port in view.site.block_ports:
        if observation.waiting[row, port] and not must_run[port]:
            costs = start_costs(observation, port, view.window.steps)[row].round(9)
            later[port] = int(costs[1:].argmin()) + 1 if len(costs) > 1 else 1
        _allow(lp, view, port, later.get(port, 0))
    point = lp.solve()
    for port, start in later.items():
        _allow(lp, view, port, 0)
        trial = lp.solve()
        charge = lp.stores.charge[view.window.now, port]
        fits = trial[charge] > lp.program.high[charge] - ROUNDING_KW
        if fits and lp.program.objective(trial) < lp.program.objective(point):
            point = trial
        else:
            _allow(lp, view, port, start)
    return point


def _allow(lp: WindowProgram, view: WindowView, port: int, start: int) -> None:
    """Bound a port's powers by those of its block, from so many steps on."""
    observation, window = view.observation, view.window
    at = view.row, port
    step = np.arange(window.steps)
    sizes = observation.remaining_kwh[at], observation.max_kw[at], view.site.step_hours
    power_kw = block_profile_kw(*sizes, step - start) * (step < observation.steps_left[at])
    lp.program.high[lp.stores.charge[:, port]] = power_kw @ window.mean
    lp.program.high[lp.later[port]] = 0
