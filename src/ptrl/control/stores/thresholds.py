"""Each store's thresholds if the forecast were sure: where a network's thresholds start from.

A store's *shortfall* is a car's remaining demand, or the room in a battery. Its threshold θ(c) is
the shortfall that is best left for later if a kWh at the meter has the marginal value c. At that
value, the store charges wherever energy is cheaper and discharges wherever it is dearer. θ(c) is
the most that this later charging still makes good: Proposition 1, for any store and price.

Shapes: H later steps and L cases. The sites come last here, since NumPy is slow along short axes.
"""

from dataclasses import dataclass

import numpy as np

from ptrl.model.arrays import TINY, Array, like, namespace
from ptrl.model.observation import Observation
from ptrl.model.stores import Battery


@dataclass(frozen=True)
class LaterSteps:
    """The steps after this one, as the forecast has them. Arrays broadcast to [H,L,B]."""

    spare_kw: np.ndarray  # solar less the loads
    import_price: np.ndarray
    export_price: np.ndarray
    most_import_kw: np.ndarray | None  # within the limit, and the peak that is planned for
    most_export_kw: float | None
    error_kw: np.ndarray  # of the spare solar

    def power_kw(
        self, buy_below: np.ndarray, sell_above: np.ndarray, in_kw: np.ndarray, out_kw: np.ndarray
    ) -> np.ndarray:
        """What a store takes in each step by the clearing rule, given its two prices [L,B]."""

        def bid_kw(price: np.ndarray) -> np.ndarray:
            return in_kw * (price < buy_below) - out_kw * (price > sell_above)

        # A store whose marginal value is near the import price does not count on all of a load
        # that may not come, nor one near the export price on all of the sun.
        spread = np.maximum(self.import_price - self.export_price, np.float32(TINY))
        lean = (buy_below + sell_above - self.import_price - self.export_price) / spread
        spare_kw = self.spare_kw + lean.clip(-1, 1) * self.error_kw
        power_kw = np.maximum(spare_kw, bid_kw(self.import_price))
        power_kw = np.minimum(power_kw, bid_kw(self.export_price))
        if self.most_export_kw is not None:
            power_kw = np.maximum(power_kw, np.minimum(self.spare_kw - self.most_export_kw, in_kw))
        if self.most_import_kw is not None:
            power_kw = np.minimum(
                power_kw, np.maximum(self.spare_kw + self.most_import_kw, -out_kw)
            )
        return power_kw


def battery_reserve_kwh(battery: Battery, power_kw: np.ndarray, step_hours: float) -> np.ndarray:
    """The energy above its floor that a battery needs now, for these later powers, [L,B].

    Backward from nothing at the end: reserve = clip(the next reserve − the step's gain, 0, usable).
    """
    gains_kwh = battery.gain_kwh(power_kw, step_hours)
    reserve_kwh = empty_kwh = np.zeros_like(gains_kwh[0])
    full_kwh = np.full_like(empty_kwh, battery.capacity_kwh - battery.min_kwh)
    for gain_kwh in gains_kwh[::-1]:
        reserve_kwh = np.minimum(np.maximum(reserve_kwh - gain_kwh, empty_kwh), full_kwh)
    return reserve_kwh


def summed_within_stays(per_step: np.ndarray, steps_left: np.ndarray) -> np.ndarray:
    """Sums [B,J,L] of values [H,L,B] over each stay's later steps; past H, their mean goes on."""
    horizon = len(per_step)
    later = (steps_left - 1).clip(min=0)
    weights = np.tri(horizon + 1, horizon, -1, per_step.dtype).take(later.clip(max=horizon), axis=0)
    sums = weights @ np.ascontiguousarray(per_step.transpose(2, 0, 1))
    return sums * (later / horizon).clip(min=1).astype(per_step.dtype)[..., None]


def least_peak_kw(observation: Observation, net_kw: Array) -> Array:
    """The lowest even import that covers a net load [B,M,H] and every car, with the battery, [B,M].

    That is the highest, over the coming times t, of the energy that is needed by t, divided by t.
    It takes tensors too: a learner has to see that what is stored today lowers tomorrow's peak.
    """
    xp = namespace(net_kw)
    site = observation.site
    hours = like(net_kw, np.arange(1, net_kw.shape[-1] + 1, dtype=np.float32) * site.step_hours)
    hours_left = xp.astype(observation.steps_left, observation.max_kw.dtype) * site.step_hours
    hours_after = (hours_left[..., None] - hours).clip(min=0)
    drawn_kwh = (observation.remaining_kwh / observation.efficiency)[..., None]
    due_kwh = (drawn_kwh - observation.max_kw[..., None] * hours_after).clip(min=0).sum(1)
    if battery := site.battery:
        usable_kwh = (observation.stored_kwh - battery.min_kwh) * battery.discharge_efficiency
        due_kwh = due_kwh - usable_kwh[:, None]
    needed_kwh = net_kw.cumsum(-1) * site.step_hours + due_kwh[:, None]
    return xp.max(needed_kwh / hours, axis=-1).clip(min=0)
