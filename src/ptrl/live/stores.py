"""The cars, the battery and the month's peak: what one live step leaves to the next."""

import math
from dataclasses import dataclass

import numpy as np

from ptrl.errors import InputError
from ptrl.live.policy_file import Bundle
from ptrl.live.price_calendar import Clock
from ptrl.live.state import HomeState

NO_CAR = -math.inf, 0.0, 0.0
PORTS_TOGETHER = 8  # a fleet's MPC builds a program for each number of ports


@dataclass(frozen=True)
class Stores:
    """The cars [J], the battery and the month's peak [P]. An empty port's deadline is −∞."""

    deadline_s: np.ndarray
    remaining_kwh: np.ndarray
    delivered_kwh: np.ndarray
    stored_kwh: float
    peak_kw: np.ndarray

    def steps_left(self, start_s: float, step_s: int) -> np.ndarray:
        """The whole steps from this one on; a car that is there has one at least."""
        steps = np.maximum(self.deadline_s - start_s, step_s) // step_s
        return (steps * np.isfinite(self.deadline_s)).astype(int)


def stores_of(state: HomeState, bundle: Bundle, clock: Clock, warnings: list[str]) -> Stores:
    site, charger, unknown_kwh = bundle.site, bundle.charger, 0.0
    if any(math.isnan(car.delivered_kwh) for car in state.cars):
        if charger.discharge_kw:  # or each answer would spend the spare energy again
            warnings.append("delivered_kwh is not known, so the car is not discharged.")
            unknown_kwh = -charger.spare_kwh
        elif bundle.caution.reserve_kwh:
            warnings.append("delivered_kwh is not known, so the reserve is taken to be owed.")
    # A full car that is past its deadline is as good as gone.
    rows = [
        (car.deadline_s, car.remaining_kwh, car.delivered_kwh)
        if car.remaining_kwh or car.deadline_s > state.time_s
        else NO_CAR
        for car in state.cars
    ]
    together = PORTS_TOGETHER if site.continuous and site.many_jobs else 1
    rows += [NO_CAR] * (-len(rows) % together if rows else together)
    stored_kwh = state.stored_kwh
    if site.battery and math.isnan(stored_kwh):
        stored_kwh = site.battery.min_kwh  # so that no car counts on it

    price_calendar, _ = clock.price_calendar(clock.step_start_s(state.time_s))
    charges = price_calendar.calendar.demand_price.shape[1] * site.continuous
    peak_kw = np.full(1, np.nan) if state.peak_kw is None or not charges else state.peak_kw
    if len(peak_kw) not in (1, charges):
        raise InputError(
            f"peak_kw must be one number, or one for each of {charges} demand charges."
        )
    if charges and np.isnan(peak_kw).any():
        warnings.append("peak_kw is not given, so the month is taken to have no peak yet.")
    peak_kw = np.fmax(peak_kw, 0) * np.ones(charges)
    deadline_s, remaining_kwh, delivered_kwh = np.array(rows, dtype=float).T
    delivered_kwh = np.where(np.isnan(delivered_kwh), unknown_kwh, delivered_kwh)
    return Stores(deadline_s, remaining_kwh, delivered_kwh, stored_kwh, peak_kw)
