"""The coming hours as the policy would run them if the forecast held, and no other car came."""

from dataclasses import replace
from typing import Any

import numpy as np

from ptrl.live.price_calendar import Clock
from ptrl.live.set_points import Moment, SetPoints, set_points
from ptrl.live.state import DONE_KWH
from ptrl.live.stores import Stores
from ptrl.live.view import View


def plan_of(
    view: View, stores: Stores, now: Moment, first: SetPoints, steps: int, clock: Clock
) -> list[dict[str, Any]]:
    """Powers are means over each step. The first step runs from now, at the answer's set-points."""
    battery, efficiency, plan = view.bundle.site.battery, view.bundle.charger.efficiency, []
    late = stores.deadline_s <= view.start_s + now.elapsed_s  # these stay until they are full
    for step in range(steps):
        end_s, points = view.start_s + (step + 1) * view.step_s, first
        start_s = end_s - view.step_s + (0 if step else now.elapsed_s)
        if step:
            moment = Moment(step, 0, view.step_s, now.battery_rests)
            points = set_points(view, stores, moment, band=False)
        hours, charge_kw = (end_s - start_s) / 3600, points.charge_kw
        plugged_h = np.where(
            late, hours, (stores.deadline_s - start_s).clip(0, 3600 * hours) / 3600
        )
        drawn_kwh = np.minimum(charge_kw * plugged_h, stores.remaining_kwh / efficiency)
        grid_kw, _ = replace(points, charge_kw=drawn_kwh / hours).meter_kw
        plan.append(
            {
                "start": clock.text(start_s),
                "charge_kw": float(drawn_kwh.sum() / hours),
                "battery_kw": float(points.battery_kw),
                "stored_kwh": float(stores.stored_kwh),
                "grid_kw": grid_kw,
                "import_price": float(view.prices[step, 0]),
                "export_price": float(view.prices[step, 1]),
            }
        )

        met_kwh = drawn_kwh * np.where(drawn_kwh > 0, efficiency, 1 / efficiency)
        remaining_kwh = stores.remaining_kwh - met_kwh
        remaining_kwh *= remaining_kwh > DONE_KWH
        stays = np.where(late, remaining_kwh > 0, stores.deadline_s > end_s)
        gain_kwh = float(battery.gain_kwh(np.array(points.battery_kw), hours)) if battery else 0.0
        peak_kw = np.maximum(stores.peak_kw, grid_kw * (view.demand_price[step] > 0))
        stores = Stores(
            deadline_s=np.where(stays, stores.deadline_s, -np.inf),
            remaining_kwh=remaining_kwh * stays,
            delivered_kwh=(stores.delivered_kwh + met_kwh) * stays,
            stored_kwh=max(stores.stored_kwh + gain_kwh, 0.0),
            peak_kw=peak_kw * (view.month_steps_left[step] > 1),
        )
    return plan
