"""One step of MPC: what a site sees, as the bounds, costs and sides of its program."""

from contextlib import suppress

import numpy as np

from ptrl.model.feasibility import ROUNDING_KW, least_kw
from ptrl.model.site import Battery
from ptrl.model.types import Observation
from ptrl.planning.continuous.settings import MpcSettings
from ptrl.planning.continuous.window import MpcWindow, expected_cars
from ptrl.planning.continuous.window_program import WindowProgram
from ptrl.planning.program.formulation import one_way_kw
from ptrl.planning.program.solvers import InfeasibleError

# Tilts are shares of the mean import price: enough to break a tie, too little to change a choice.
METER_TIE_BREAK, CAR_TIE_BREAK, LOAD_TIE_BREAK, STORE_TIE_BREAK = 1e-3, 1.3e-4, 0.6e-4, 0.7e-5
ERROR_CHANCE = 0.25  # that a net load is above its forecast by the error, and that it is below
SOLAR_ERROR = 0.6  # solar's relative error, as a share of the load's
PRICE_UNIT = 100.0  # the mean import price in the program, so that tilts pass its tolerance
PEAK_FADE_DAYS = 7  # over the month's last days, less and less of a new peak is expected


def power_is_scarce(observation: Observation) -> bool:
    limits_kw = observation.site.grid.import_limit_kw, observation.site.charging_limit_kw
    return bool(observation.peak_kw.size) or limits_kw != (None, None)


def reserve_share(settings: MpcSettings, observation: Observation) -> float:
    return settings.peak_reserve_share if power_is_scarce(observation) else settings.reserve_share


class MpcStep:
    """One site's program, filled in from what it sees at one step."""

    def __init__(
        self,
        lp: WindowProgram,
        window: MpcWindow,
        settings: MpcSettings,
        observation: Observation,
        row: int,
    ) -> None:
        assert observation.ahead is not None
        self.lp, self.window, self.settings, self.observation, self.row = (
            lp,
            window,
            settings,
            observation,
            row,
        )
        self.site, self.ahead, steps = (
            observation.site,
            observation.ahead,
            (row, slice(window.steps)),
        )
        self.import_price = observation.ahead.import_price[steps] @ window.mean
        self.export_price = observation.ahead.export_price[steps] @ window.mean
        self.cheapest = observation.ahead.import_price[steps].min()
        self.mean_price = abs(observation.ahead.import_price[steps]).sum() / window.steps or 1.0
        self.solar_kw = observation.ahead.solar_kw[steps] @ window.mean * settings.solar_scale
        load_kw = observation.ahead.fixed_load_kw[steps] @ window.mean * settings.load_scale
        self.generation_kw = self.solar_kw - load_kw
        self.solar_kw[window.now] = observation.solar_kw[row]
        self.generation_kw[window.now] = observation.generation_kw[row]
        # A store could waste energy by charging and discharging at once: where that pays, bar it.
        surplus = (self.export_price < 0) & (self.generation_kw > 0)
        self.may_discharge = window.live * ~(surplus | (self.import_price < 0))

    def powers_kw(self) -> tuple[np.ndarray, float, float]:
        """The present step's power at each port, in the battery, and in all the flexible loads."""
        lp, now, battery = self.lp, self.window.now, self.site.battery
        lp.cost[:] = 0
        self._set_meter()
        self._set_cars()
        if battery:
            self._set_battery(battery)
        if lp.shape.arrivals:
            self._set_expected_cars()
        if lp.shape.demand_charges:
            self._set_peaks()
        if self.site.loads.count:
            self._set_loads()
        lp.cost *= PRICE_UNIT / self.mean_price
        point = lp.solve()
        if self.observation.min_kw.any():
            point = self._at_minimum_power(point)
        battery_kw = 0.0
        if battery:
            round_trip = battery.charge_efficiency * battery.discharge_efficiency
            flows_kw = point[lp.battery_in[now]], point[lp.battery_out[now]]
            battery_kw = float(one_way_kw(*flows_kw, round_trip))
        return self._cars_kw(point), battery_kw, point[lp.loads[now]].sum()

    def _set_meter(self) -> None:
        lp, window, grid = self.lp, self.window, self.site.grid
        import_price, export_price = self.import_price, self.export_price
        if (inverted := export_price > import_price).any():  # keep to the side that it is on
            price = np.where(self.generation_kw > 0, export_price, import_price)
            import_price, export_price = np.where(inverted, price, [import_price, export_price])
        # The grid can wait for news: store spare sun now, and buy later.
        # No tilt is a cost on spare sun, or a store would waste energy to avoid it.
        tie_break = METER_TIE_BREAK * self.mean_price
        later = tie_break * window.lead_hours / (12 + window.lead_hours)
        lp.cost[lp.bought] = (import_price + 2 * tie_break - later) * window.hours
        lp.cost[lp.sold] = -(export_price + 0.9 * later) * window.hours
        lp.sides[lp.meter], curtailable_kw = self.generation_kw, 0.0
        if grid.curtail:
            lp.high[lp.curtailed[:, 0]] = curtailable_kw = np.maximum(self.solar_kw, 0)
            lp.cost[lp.curtailed[:, 0]] = -0.85 * later * window.hours

        # Near zero, the forecast's error may put the meter on its other side.
        load_kw = self.solar_kw - self.generation_kw
        near_kw = self.settings.forecast_error * abs(load_kw + SOLAR_ERROR * self.solar_kw)
        near_kw[window.now] = 0
        spare_cost = lp.cost[lp.sold]
        if grid.curtail:
            spilled = lp.cost[lp.curtailed[:, 0]]
            spare_cost = spilled if grid.export_limit_kw == 0 else np.minimum(spare_cost, spilled)
        hedge = ERROR_CHANCE * np.maximum(lp.cost[lp.bought] + spare_cost, 0)
        lp.cost[lp.bought_near] = lp.cost[lp.bought] - hedge
        lp.cost[lp.sold_near] = spare_cost - hedge
        lp.high[lp.bought_near] = lp.high[lp.sold_near] = near_kw

        if grid.import_limit_kw is not None:
            most_kw = np.maximum(-self.generation_kw, grid.import_limit_kw)
            lp.high[lp.bought_near] = np.minimum(near_kw, most_kw)
            lp.high[lp.bought] = most_kw - lp.high[lp.bought_near]
        if grid.export_limit_kw is not None:
            most_kw = np.maximum(self.generation_kw - curtailable_kw, grid.export_limit_kw)
            lp.high[lp.sold] = np.maximum(most_kw - near_kw, 0)

    def _set_battery(self, battery: Battery) -> None:
        lp, window, settings = self.lp, self.window, self.settings
        lp.sides[lp.storing[0]] = stored_kwh = self.observation.stored_kwh[self.row]
        lp.low[lp.stored] = min(battery.min_kwh, stored_kwh)
        lp.high[lp.battery_in] = battery.max_kw * window.live
        lp.high[lp.battery_out] = battery.max_kw * self.may_discharge
        lp.cost[lp.battery_out] = (
            battery.wear_price + STORE_TIE_BREAK * self.mean_price
        ) * window.hours
        lp.cost[lp.stored[-1]] = -settings.terminal_value * self.mean_price
        if lp.shape.reserve:
            kept_kwh = reserve_share(settings, self.observation) * (
                battery.capacity_kwh - battery.min_kwh
            )
            lp.sides[lp.reserve] = -battery.min_kwh - kept_kwh
            price = settings.reserve_price * self.mean_price
            lp.cost[lp.shortfall] = price * window.hours * window.live

    def _set_cars(self) -> None:
        lp, window, observation, site = self.lp, self.window, self.observation, self.site
        ports, hours = (self.row, slice(lp.shape.ports)), window.hours[:, None]
        steps_left, max_kw, efficiency = (
            observation.steps_left[ports],
            observation.max_kw[ports],
            observation.efficiency[ports],
        )
        lp.sides[lp.demand] = needed_kwh = observation.remaining_kwh[ports] / efficiency
        present = window.share_before(steps_left)
        lp.high[lp.charge], lp.low[lp.charge] = present * max_kw, 0

        # The car with the least slack goes first.
        hours_left = steps_left * site.step_hours
        slack_hours = np.maximum(hours_left - needed_kwh / max_kw, 0)
        urgency = 1 + 1 / (1 + slack_hours) + 0.618 / (1 + hours_left)
        urgency += 0.0314 * needed_kwh / (max_kw + needed_kwh)  # among cars with no slack
        lead_hours, scarce = window.lead_hours[:, None], power_is_scarce(observation)
        waiting = CAR_TIE_BREAK * urgency * (lead_hours / (7 + lead_hours))
        waiting += self.settings.waiting_price * scarce * lead_hours
        lp.cost[lp.charge] = waiting * (self.mean_price * hours)

        # A stay that outlasts the window can buy then, at an even pace if power is scarce.
        after_hours = np.maximum(steps_left - window.steps, 0) * site.step_hours
        pace_kw = np.minimum(max_kw, needed_kwh / (hours_left + 1e-9)) if scarce else max_kw
        lp.high[lp.later] = after_hours * pace_kw
        lp.cost[lp.later] = self.cheapest + waiting[-1] * self.mean_price

        lp.cost[lp.unmet] = site.penalty.linear * efficiency + waiting[-1] * self.mean_price
        if site.penalty.quadratic:
            edges_kwh = np.linspace(0, 1, len(lp.unmet) + 1)[:, None] ** 2 * needed_kwh
            lp.high[lp.unmet[:-1]] = np.diff(edges_kwh, axis=0)[:-1]
            bend = site.penalty.quadratic * efficiency**2
            lp.cost[lp.unmet] += bend * (edges_kwh[:-1] + edges_kwh[1:])

        if lp.shape.car_round_trip:
            discharge_kw = observation.discharge_kw[ports] * self.may_discharge[:, None]
            lp.high[lp.discharge] = present * discharge_kw
            wear_price = (
                observation.wear_price[ports] + 2 * STORE_TIE_BREAK * urgency * self.mean_price
            )
            lp.cost[lp.discharge] = wear_price * hours - lp.cost[lp.charge]
            room_kwh = np.maximum(
                observation.delivered_kwh[ports] + observation.spare_kwh[ports], 0
            )
            lp.low[lp.delivered], lp.high[lp.delivered] = -room_kwh / efficiency, needed_kwh

    def _set_expected_cars(self) -> None:
        lp, window, site = self.lp, self.window, self.site
        # At a home, the car that is here cannot come again before it has left.
        first_step = 0 if site.many_jobs else self.observation.steps_left[self.row].max(initial=0)
        lp.high[lp.coming], lp.low[lp.coming_level], lp.high[lp.coming_level] = expected_cars(
            window, self.ahead, self.row, site.step_hours, first_step, self.settings.arrivals_scale
        )
        lp.cost[lp.coming_unmet] = 0.99 * site.penalty.linear  # cars that are here come first

    def _set_peaks(self) -> None:
        """Imports up to the month's peak are free, and so is a peak that will come anyway."""
        lp, window, ahead, row, site = self.lp, self.window, self.ahead, self.row, self.site
        price, day = ahead.demand_price[row, : window.steps], (row, slice(site.steps_per_day))
        lp.sides[lp.under_peak] = np.where(window.mean.T @ price > 0, 0, np.inf)
        cars_kwh = ahead.arriving_kwh[day].sum() + self.observation.remaining_kwh[row].sum()
        mean_kw = ahead.fixed_load_kw[day].sum() / site.steps_per_day + cars_kwh / 24
        fade = min(ahead.month_steps_left[row] / (PEAK_FADE_DAYS * site.steps_per_day), 1)
        expected_kw = self.settings.expected_peak * mean_kw * fade
        lp.low[lp.peak] = np.maximum(self.observation.peak_kw[row], expected_kw)
        lp.cost[lp.peak] = price.max(0)

    def _set_loads(self) -> None:
        """The loads' demand curve in pieces, with corners at the import and the export price."""
        lp, window = self.lp, self.window
        loads = self.site.loads.at(self.observation.slot[self.row, window.edges[:-1]])
        dear = np.maximum(self.import_price, self.export_price)
        cheap, top = np.minimum(self.import_price, self.export_price), loads.intercept.max(-1)
        above = np.linspace(np.maximum(top, dear), dear, 4, endpoint=False)
        price = np.vstack([above, np.linspace(dear, cheap, 5), np.minimum(cheap, 0)])
        lp.high[lp.loads] = (np.diff(loads.demand_kw(price).sum(-1), axis=0) * window.live).T.clip(
            0
        )
        tie_break = LOAD_TIE_BREAK * self.mean_price * window.lead_hours / (5 + window.lead_hours)
        lp.cost[lp.loads] = ((tie_break - (price[:-1] + price[1:]) / 2) * window.hours).T

    def _cars_kw(self, point: np.ndarray) -> np.ndarray:
        lp, now = self.lp, self.window.now
        if not lp.shape.car_round_trip:
            return point[lp.charge[now]]
        return one_way_kw(point[lp.charge[now]], point[lp.discharge[now]], lp.shape.car_round_trip)

    def _at_minimum_power(self, point: np.ndarray) -> np.ndarray:
        """While a car is below its minimum, plan with it off and on, and keep the better."""
        lp, now = self.lp, self.window.now
        floor_kw = least_kw(self.observation)[self.row, : lp.shape.ports]
        while True:
            power_kw = self._cars_kw(point)
            short = (power_kw > ROUNDING_KW) & (power_kw < floor_kw - ROUNDING_KW)
            if not short.any():
                return point
            port = (short * power_kw / (floor_kw + ROUNDING_KW)).argmax()
            if lp.shape.car_round_trip:
                lp.high[lp.discharge[now, port]] = 0
            column, options = lp.charge[now, port], []
            for bounds_kw in (0, 0), (floor_kw[port], max(lp.high[column], floor_kw[port])):
                lp.low[column], lp.high[column] = bounds_kw
                with suppress(InfeasibleError):  # a limit may leave no room for the minimum
                    options.append((lp.solve(), bounds_kw))
            point, bounds_kw = min(options, key=lambda option: lp.program.objective(option[0]))
            lp.low[column], lp.high[column] = bounds_kw
