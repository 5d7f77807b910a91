"""Rules and thresholds for heat stores. They are set first, and the other stores meet them as load.

A store's threshold at a price is the level below which a kWh of heat is worth more than it costs at
that price now. Backward from the end of the forecast,

    level = clip((the next level + h · (draw − COP · power)) / (1 − loss)^h, 0, capacity)

where `power` is what the store would take in each later step whose heat is the cheaper.

Shapes: B sites, Q heat stores, H steps ahead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any

import numpy as np

from ptrl.model.arrays import TINY, Array, as_numpy, between, like, namespace, row_sums
from ptrl.model.observation import Observation
from ptrl.model.policy import Action
from ptrl.model.site import NO_LIMIT_KW
from ptrl.model.threshold_rule import fill

PLAN_HOURS = 30  # as for the other stores
SURE_SOLAR = 0.7  # the share of the forecast solar that is counted on. Set by hand.
SAME_PRICE = 1e-6  # as a share: prices that differ by less are tied
REACH = 0.5  # how far out of a step's range a threshold starts, in units of its shift
HEAT_SHIFTS = 2  # of each store: of its power at the import price, and at the export price


def as_load(observation: Observation, heat_kw: Array) -> Observation:
    """The site without its heat stores. Its load gains these powers, and later their draws'."""
    site, ahead, heat = observation.site, observation.ahead, observation.heat
    assert ahead is not None and heat is not None
    others = observation.level_kwh.shape[1] - len(site.heat_stores)
    devices = {name: one for name, one in site.devices.items() if name not in site.heat_stores}
    load_kw = (heat.draw_kw / heat.cop).sum(1)
    load_kw[:, 0] = as_numpy(heat_kw).sum(-1)
    return replace(
        observation,
        site=replace(site, devices=devices),
        generation_kw=observation.generation_kw - row_sums(heat_kw),
        stores=observation.stores.first(others),
        level_kwh=observation.level_kwh[:, :others],
        ahead=replace(ahead, fixed_load_kw=ahead.fixed_load_kw + load_kw),
        heat=None,
    )


def beside_heat(
    observation: Observation, heat_kw: Array, act: Callable[[Observation], Action]
) -> Action:
    """These powers for the heat stores, and for the rest what `act` does with them as load."""
    return replace(act(as_load(observation, heat_kw)), heat_kw=heat_kw)


def heated_by(rule: Callable[[Any, Observation], Array]) -> Callable[[Any], Any]:
    """Decorates the `act` of a policy that knows nothing of heat. `rule` sets any heat stores."""

    def decorate(act: Callable[[Any, Observation], Action]) -> Any:
        @wraps(act)
        def with_heat(policy: Any, observation: Observation) -> Action:
            if not observation.site.heat_stores:
                return act(policy, observation)
            return beside_heat(observation, rule(policy, observation), lambda x: act(policy, x))

        return with_heat

    return decorate


def reserve_kw(observation: Observation) -> Array:
    """The power that cannot wait, [B,Q]. It meets this step's draw, and leaves the reserve and
    what the forecast draws need beyond a heater at full power."""
    site, heat = observation.site, observation.heat
    assert heat is not None
    max_kw, loss = np.array([[x.max_kw, x.loss_per_hour] for x in site.heat_stores.values()]).T
    later = np.arange(1, min(heat.cop.shape[-1], site.steps_per_day))
    deficit_kwh = (heat.draw_kw - heat.cop * max_kw[:, None])[..., later] * site.step_hours
    needed_kwh = (deficit_kwh / (1 - loss[:, None]) ** (later * site.step_hours)).cumsum(-1)
    level_kwh = heat.reserve_kwh + needed_kwh.max(-1, initial=0)
    return observation.heating_kw(like(observation.level_kwh, level_kwh))


def timed_kw(observation: Observation) -> Array:
    """In the cheapest quarter of the coming day, heat for that day's draws. Then use the store up.

    Under a flat price it is the thermostat's power.
    """
    site, heat = observation.site, observation.heat
    assert heat is not None
    prices = observation.import_price[:, : site.steps_per_day]
    quartile = np.quantile(prices, 0.25, axis=-1, keepdims=True, method="lower")
    is_cheap = (prices[:, :1] <= quartile) & (prices[:, :1] < prices.max(-1, keepdims=True))
    is_flat = np.ptp(prices, axis=-1, keepdims=True) <= SAME_PRICE * abs(prices[:, :1])
    day_kwh = heat.draw_kw[..., 1 : site.steps_per_day].sum(-1) * site.step_hours
    filling_kw = observation.heating_kw(heat.reserve_kwh + day_kwh) * is_cheap
    power_kw = np.maximum(filling_kw, reserve_kw(observation))
    return np.where(is_flat, observation.thermostat_kw, power_kw)


def with_surplus_kw(observation: Observation, least_kw: Array, most_kw: Array = None) -> Array:
    """The least powers, raised toward the most by any solar that would be exported."""
    most_kw = observation.of_heat(observation.highest_kw) if most_kw is None else most_kw
    spare_kw = observation.generation_kw - observation.load_band_kw[1]
    return fill((least_kw, most_kw), between(spare_kw, row_sums(least_kw), row_sums(most_kw)))


def direct_kw(observation: Observation, outputs: Array, *, raw: bool) -> Array:
    """Outputs [B,Q] from −1 to 1 as powers: from what cannot wait to what fits, or if `raw` from
    nothing to the heater's."""
    shares = (0.5 + 0.5 * outputs).clip(0, 1)
    most_kw = observation.of_heat(observation.highest_kw)
    if raw:
        power_kw = shares * observation.of_heat(observation.stores.max_kw)
        return namespace(power_kw).minimum(power_kw, most_kw)
    least_kw = reserve_kw(observation)
    return least_kw + shares * (most_kw - least_kw)


def heat_features(observation: Observation) -> Array:
    """[B,2Q]: how full each store is, and its draw as a share of what its heater gives."""
    stores, of_heat = observation.stores, observation.of_heat
    fullness = of_heat(observation.level_kwh) / of_heat(stores.max_kwh)
    draw = of_heat(stores.draw_kw) / of_heat(stores.max_kw * stores.charge_efficiency)
    return namespace(draw).concat([fullness, draw], axis=-1)


@dataclass(frozen=True)
class HeatThresholds:
    """The heat stores' thresholds if the forecast were sure: where a network's start from."""

    observation: Observation

    @cached_property
    def starting_kw(self) -> Array:
        """The powers with no shift."""
        return self.power_kw()

    def power_kw(self, shifts: Array | None = None) -> Array:
        """Theorem 1's rule, [B,Q]. A shift [B,2Q] of 1 is a store's full power."""
        observation = self.observation
        xp, of_heat, stores = (
            namespace(observation.level_kwh),
            observation.of_heat,
            observation.stores,
        )
        hours = observation.site.step_hours
        least_kw = reserve_kw(observation)
        most_kw = of_heat(observation.highest_kw)
        unit_kw = of_heat(stores.max_kw)
        coasted_kwh = of_heat(stores.coasted_kwh(observation.level_kwh, hours))
        lacking_kwh = like(coasted_kwh, self.levels_kwh) - coasted_kwh
        wanted_kw = lacking_kwh / (of_heat(stores.charge_efficiency) * hours)
        wanted_kw = between(wanted_kw, least_kw - REACH * unit_kw, most_kw + REACH * unit_kw)
        if shifts is not None:
            wanted_kw = wanted_kw + unit_kw * shifts.reshape(len(shifts), HEAT_SHIFTS, -1).swapaxes(
                0, 1
            )
        import_kw = between(wanted_kw[0], least_kw, most_kw)
        power_kw = with_surplus_kw(
            observation, import_kw, between(wanted_kw[1], import_kw, most_kw)
        )
        free_kw = xp.maximum(
            observation.free_import_kw + observation.generation_kw, row_sums(least_kw)
        )
        return fill((least_kw, power_kw), xp.minimum(row_sums(power_kw), free_kw))

    def features(self) -> np.ndarray:
        """[B,4Q]: `heat_features`, and how far each store is from its two thresholds."""
        observation = self.observation
        level_kwh, capacity_kwh = (
            as_numpy(observation.of_heat(table))
            for table in (observation.level_kwh, observation.stores.max_kwh)
        )
        distances = np.tanh(4 * (self.levels_kwh - level_kwh) / capacity_kwh)
        return np.hstack([as_numpy(heat_features(observation)), *distances], dtype=np.float32)

    @cached_property
    def levels_kwh(self) -> np.ndarray:
        """The levels to reach in this step, at the import and at the export price, [2,B,Q]."""
        site, heat = self.observation.site, self.observation.heat
        assert heat is not None
        stores = site.heat_stores.values()
        kept = np.array([(1 - store.loss_per_hour) ** site.step_hours for store in stores])
        room_kwh = np.array([store.capacity_kwh for store in stores]) - heat.reserve_kwh
        level_kwh = np.zeros((2, *room_kwh.shape))
        for deficit_kwh in self._later_deficits_kwh(kept)[::-1]:
            level_kwh = np.minimum(np.maximum((level_kwh + deficit_kwh) / kept, 0), room_kwh)
        return heat.reserve_kwh + level_kwh

    def _later_deficits_kwh(self, kept: np.ndarray) -> np.ndarray:
        """Each later step's draw, less the heat that is cheaper then than now, [H−1,2,B,Q]."""
        observation = self.observation
        site, ahead, heat = observation.site, observation.ahead, observation.heat
        assert ahead is not None and heat is not None
        steps = min(round(PLAN_HOURS / site.step_hours) + 1, heat.cop.shape[-1])

        def by_step(series: np.ndarray) -> np.ndarray:
            """[B,H] or [B,Q,H] as [H,1,B,Q]."""
            series = series if series.ndim == 3 else series[:, None]
            return np.moveaxis(series[..., :steps], -1, 0)[:, None]

        export_price = ahead.export_price * (site.grid.export_limit_kw != 0)
        export_price = export_price.clip(min=0) if site.grid.curtail else export_price
        cop = by_step(heat.cop)
        # A kWh that is made now has dwindled by then, so later heat is the cheaper by that much.
        kwh_per_heat = kept ** np.arange(steps)[:, None, None, None] / cop
        bought = by_step(ahead.import_price) * kwh_per_heat
        own = by_step(np.minimum(export_price, ahead.import_price)) * kwh_per_heat
        # At a tie, imports are bought later and solar is stored now.
        tie_break = SAME_PRICE * abs(bought[0]) + TINY
        now = np.concatenate([bought[0] + tie_break, own[0] - tie_break])

        spare_kw = by_step(SURE_SOLAR * ahead.solar_kw - ahead.fixed_load_kw)
        peak_kw = np.where(
            ahead.demand_price > 0, as_numpy(observation.peak_kw)[:, None], NO_LIMIT_KW
        )
        free_kw = by_step(peak_kw.min(-1, initial=site.grid.most_import_kw))
        supply_kw = np.where(bought < now, spare_kw + free_kw, spare_kw * (own < now))
        power_kw = supply_kw.clip(0, [store.max_kw for store in site.heat_stores.values()])
        return ((by_step(heat.draw_kw) - cop * power_kw) * site.step_hours)[1:]
