"""What a live site is believed to face from now on, and the policy's observation of it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ptrl.forecasting.running_mean import Calendar, RunningMean
from ptrl.live.memory import Memory
from ptrl.live.policy_file import Bundle
from ptrl.live.price_calendar import Clock
from ptrl.live.prices import coming_prices
from ptrl.live.state import HomeState
from ptrl.live.stores import Stores
from ptrl.model.arrays import map_arrays
from ptrl.model.forecast import HORIZON_DAYS, SiteForecast
from ptrl.model.types import Observation

BATTERY_HOURS = 8  # of prices that a battery should know; day-ahead prices always reach further


@dataclass(frozen=True)
class View:
    """Series [L] from the present step on. It is as read; the later ones are forecasts."""

    bundle: Bundle
    start_s: int
    step_s: int
    prices: np.ndarray  # [L,2]
    flows: np.ndarray  # [L,5]: solar, load, and the arrivals' three
    slot: np.ndarray
    demand_price: np.ndarray  # [L,P]
    month_steps_left: np.ndarray
    fleet_steps_left: np.ndarray
    clearness: float
    mean_error_kw: np.ndarray  # [2]

    def observation(self, step: int, stores: Stores) -> Observation:
        """A batch of one row."""
        site, charger = self.bundle.site, self.bundle.charger
        steps_left = stores.steps_left(self.start_s + step * self.step_s, self.step_s)
        horizon = _horizon(self.bundle, steps_left.max(), self.fleet_steps_left[step])
        ahead = None, slice(step, step + horizon)
        prices, flows, slot = self.prices[ahead], self.flows[ahead].copy(), self.slot[ahead]
        flows[:, 0, 2:] = 0
        generation_kw = flows[:, 0, 0] - flows[:, 0, 1]
        ports = {key: np.full((1, len(steps_left)), float(x)) for key, x in vars(charger).items()}
        ports["discharge_kw"] *= site.continuous * (steps_left > 0)
        lookahead = SiteForecast(
            import_price=prices[..., 0],
            export_price=prices[..., 1],
            slot=slot,
            solar_kw=flows[..., 0],
            fixed_load_kw=flows[..., 1],
            arrivals=flows[..., 2],
            arriving_kwh=flows[..., 3],
            arriving_kwh_hours=flows[..., 4],
            demand_price=self.demand_price[ahead],
            month_steps_left=self.month_steps_left[step, None],
            clearness=np.array([self.clearness]),
            mean_error_kw=self.mean_error_kw[None],
        )
        return Observation(
            site=site,
            step=0,
            episode=np.arange(1),
            generation_kw=generation_kw,
            import_price=prices[..., 0],
            export_price=prices[..., 1],
            slot=slot,
            horizon=np.array([horizon]),
            known_periods=None,
            remaining_kwh=stores.remaining_kwh[None],
            delivered_kwh=stores.delivered_kwh[None],
            steps_left=steps_left[None],
            stored_kwh=np.array([stores.stored_kwh]),
            solar_kw=flows[:, 0, 0] if site.continuous else generation_kw.clip(min=0),
            peak_kw=stores.peak_kw[None],
            demand_price=self.demand_price[step, None],
            ahead=lookahead if site.continuous else None,
            **ports,
        )


def _horizon(bundle: Bundle, stay_steps: int, fleet_steps_left: int) -> int:
    """As in training. Training never shows a home without a car: its battery looks a day ahead."""
    site = bundle.site
    if site.continuous:
        return HORIZON_DAYS * site.steps_per_day
    if site.many_jobs:
        return int(max(stay_steps, fleet_steps_left))
    return int(stay_steps) or site.steps_per_day


def view_of(
    state: HomeState,
    stores: Stores,
    memory: Memory | None,
    bundle: Bundle,
    clock: Clock,
    warnings: list[str],
) -> View:
    site, start_s = bundle.site, clock.step_start_s(state.time_s)
    price_calendar, now = clock.price_calendar(start_s)
    stay, plan = stores.steps_left(start_s, clock.step_s).max(), plan_steps(state, clock)
    steps = plan + max(HORIZON_DAYS * site.steps_per_day, 0 if site.continuous else stay)
    steps = min(steps, len(price_calendar.prices) - now)
    battery_steps = math.ceil(BATTERY_HOURS / site.step_hours) if site.battery and not stay else 1
    needed = min(max(stay, plan, battery_steps), steps)
    rows, calendar = slice(now, now + steps), price_calendar.calendar
    prices = coming_prices(state, bundle, clock, steps, needed, warnings)
    view = View(
        *(bundle, start_s, clock.step_s, prices, np.zeros((steps, 5)), calendar.slot[rows]),
        demand_price=calendar.demand_price[rows, : len(stores.peak_kw)],
        month_steps_left=calendar.month_steps_left[rows],
        fleet_steps_left=price_calendar.fleet_steps_left[rows],
        clearness=1.0,
        mean_error_kw=np.zeros(2),
    )
    given_kw = np.full((steps, 2), np.nan)
    if state.forecast is not None:
        given_kw = state.forecast.means(start_s + clock.step_s * np.arange(steps + 1))
        if np.isnan(given_kw[1:]).all():
            warnings.append("forecast says nothing of the coming hours, so it was left out.")
        elif not site.continuous:
            warnings.append("forecast shapes only the plan: this policy has its own solar model.")
    if memory is None:
        view = _with_saved_flows(view, _readings_kw(state, given_kw[0], np.zeros(2), warnings))
        if plan and bundle.mean_kw is None and np.isnan(given_kw[1:plan, 0]).any():
            warnings.append("The plan counts on no sun where forecast gives none.")
    else:
        if not memory.history.days.all() and np.isnan(given_kw[1 : site.steps_per_day]).any():
            warnings.append(
                "No whole day of this site is known yet, so the forecasts are incomplete. "
                "Send memory back with each state, or send a forecast."
            )
        readings_kw = _readings_kw(state, given_kw[0], memory.mean_kw(), warnings)
        view = _with_learned_flows(view, readings_kw, memory)
    np.copyto(view.flows[1:, :2], given_kw[1:], where=np.isfinite(given_kw[1:]))
    return view


def plan_steps(state: HomeState, clock: Clock) -> int:
    return math.ceil(3600 * state.plan_hours / clock.step_s - 1e-9)


def _readings_kw(
    state: HomeState, forecast_kw: np.ndarray, mean_kw: np.ndarray, warnings: list[str]
) -> np.ndarray:
    readings_kw = np.array([state.solar_kw, state.load_kw])
    for column, key in enumerate(("generation_kw", "load_kw")):
        if math.isnan(readings_kw[column]):
            guess_kw = mean_kw if math.isnan(forecast_kw[column]) else forecast_kw
            readings_kw[column] = guess_kw[column]
            warnings.append(f"{key} is unavailable, and was taken as {guess_kw[column]:.3g}.")
    return readings_kw


def _with_saved_flows(view: View, readings_kw: np.ndarray) -> View:
    """Under sessions, later steps matter only to a plan. A policy's means are net of any load."""
    bundle, flows = view.bundle, view.flows.copy()
    flows[:, 1] = readings_kw[1]
    if bundle.mean_kw is not None:
        flows[:, 0] = bundle.mean_kw[view.slot] + bundle.needs_load * readings_kw[1]
    flows[0, 0] = readings_kw[0]
    return replace(view, flows=flows)


def _with_learned_flows(view: View, readings_kw: np.ndarray, memory: Memory) -> View:
    """The backtest's own forecasts. Past their horizon, their last day repeats."""
    per_day, steps = view.bundle.site.steps_per_day, np.arange(len(view.slot))
    horizon, first = HORIZON_DAYS * per_day, np.zeros(1, dtype=int)
    rows = np.arange(horizon + 1)[None].clip(max=len(steps) - 1)
    calendar = Calendar(
        view.prices[rows],
        first[None] + horizon,
        view.slot[rows],
        view.demand_price[rows],
        first[None],
    )
    readings = np.concatenate([readings_kw, np.zeros(3)])[None, None]
    history = map_arrays(memory.history, np.copy)
    ahead = RunningMean(calendar, readings, history, memory.position).at(first, first)
    arrivals = ahead.arrivals, ahead.arriving_kwh, ahead.arriving_kwh_hours
    flows = np.concatenate([ahead.solar_kw, ahead.fixed_load_kw, *arrivals]).T
    source = np.where(steps < horizon, steps, horizon - per_day + steps % per_day)
    return replace(
        view,
        flows=flows[source],
        clearness=float(ahead.clearness[0]),
        mean_error_kw=ahead.mean_error_kw[0],
    )
