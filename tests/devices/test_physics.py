"""What holds whatever a policy asks for, and what a policy may know of the heat."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from devices.equipped import DEVICES, EVERYTHING, POLICIES, scenario_of, with_record

import ptrl
from ptrl.forecasting.heat import PAST_DAYS, HeatForecasts
from ptrl.forecasting.oracle import Oracle
from ptrl.model.trajectory import simulate


@dataclass
class Erratic:
    rng: np.random.Generator

    def act(self, observation):
        wish_kw = self.rng.normal(0, 4, observation.level_kwh.shape)
        return ptrl.Action.of_stores(observation, wish_kw)


class Cold:
    def act(self, observation):
        return ptrl.Action(observation.most_kw, heat_kw=0 * observation.thermostat_kw)


@pytest.mark.parametrize("more", ["", "limit", "negative"])
def test_any_action_keeps_the_physics(more):
    scenario = scenario_of(f"{EVERYTHING} {more}", days=4, minutes=30)
    site, [record] = scenario.site, scenario.timelines["test"].records
    run = simulate(Erratic(np.random.default_rng(1)), site, scenario.episodes())
    use_kw = record.fixed_load_kw + run.charge_kw + run.battery_kw + sum(run.device_kw.values())
    np.testing.assert_allclose(run.grid_kw, use_kw - record.solar_kw + run.curtailed_kw, atol=1e-9)

    inverted_kw = record.solar_kw - run.curtailed_kw - run.battery_kw - run.device_kw["shed"]
    assert abs(inverted_kw).max() == pytest.approx(site.inverter_kw)
    assert (run.curtailed_kw > -1e-9).all() and (run.curtailed_kw < record.solar_kw + 1e-9).all()
    running = (run.device_kw["dryer"] > 0) & (run.device_kwh["dryer"] > 0)
    assert (run.grid_kw[~running] < site.grid.most_import_kw + 1e-9).all()

    missed_kwh = 0
    for name, store in site.heat_stores.items():
        draw_kw, cop = record.heat[name].T
        level_kwh = run.device_kwh[name] * (1 - store.loss_per_hour) ** 0.5
        level_kwh += (cop * run.device_kw[name] - draw_kw) / 2
        np.testing.assert_allclose(run.device_kwh[name][1:], level_kwh[:-1].clip(0), atol=1e-9)
        missed_kwh += (-level_kwh).clip(0)
    np.testing.assert_allclose(run.unmet_heat_kwh, missed_kwh, atol=1e-9)
    assert missed_kwh.sum() > 1

    for day_kw in run.device_kw["dryer"].reshape(4, -1)[:3]:
        on = np.flatnonzero(day_kw)
        assert len(on) > 1 and (np.diff(on) == 1).all() and (day_kw[on[:-1]] == 2).all()


def test_without_control_a_thermostat_holds_the_initial_level():
    scenario = scenario_of("slab")
    slab = {"slab": replace(DEVICES["slab"], initial_kwh=2, loss_per_hour=0.1)}
    site = replace(scenario.site, devices=slab)
    run = simulate(ptrl.NoControl(), site, scenario.episodes())
    draw_kw = scenario.timelines["test"].records[0].heat["slab"][:, 0]
    assert run.device_kwh["slab"] == pytest.approx(2)
    assert run.device_kw["slab"] == pytest.approx(draw_kw + 0.2)


def test_heat_that_is_missed_is_reported_and_priced_and_is_no_saving():
    scenario = scenario_of("slab")
    drawn_kwh = scenario.timelines["test"].records[0].heat["slab"][:, 0].sum()
    table = ptrl.evaluate(scenario, {"cold": Cold()})
    cold, warm = table.loc["cold"], table.loc["on_arrival"]
    assert cold["unmet_kwh"] == pytest.approx(drawn_kwh) and cold["unmet_share"] == 1
    assert cold["penalty"] == pytest.approx(6 * drawn_kwh)
    assert cold["bill"] < warm["bill"] and cold["saving"] < 0


def test_solar_above_the_inverters_limit_is_clipped_unless_a_battery_takes_it():
    scenario = scenario_of("inverter battery", days=1)
    solar_kw = 5.0 * (np.arange(24) == 0)
    scenario = with_record(scenario, solar_kw=solar_kw, fixed_load_kw=np.full(24, 3.0))
    resting, storing = (
        simulate(rule, scenario.site, scenario.episodes())
        for rule in (ptrl.NoControl(), ptrl.OnArrival())
    )
    assert (resting.curtailed_kw[0], resting.grid_kw[0]) == (2, 0)
    assert (storing.curtailed_kw[0], storing.battery_kw[0], storing.grid_kw[0]) == (0, 2, 0)


@pytest.mark.parametrize("name", ["solar_timer", "pretrained", "mpc"])
def test_no_policy_acts_on_heat_that_is_still_to_come(name):
    scenario = scenario_of("tank battery", days=2)
    heat = scenario.timelines["test"].records[0].heat["tank"].copy()
    heat[30:] *= [2, 0.7]
    one, other = (
        simulate(POLICIES[name](x.site), x.site, x.episodes()).device_kw["tank"]
        for x in (scenario, with_record(scenario, heat={"tank": heat}))
    )
    assert (one[:30] == other[:30]).all() and (one[30:] != other[30:]).any()


def test_a_perfect_forecaster_tells_the_heat_and_a_noisy_one_blurs_it():
    def told(forecaster):
        scenario = scenario_of("tank", forecaster=forecaster)
        forecast = scenario.episodes().continuous.heat.at(np.array([0]), np.array([30]), 24)
        truth = scenario.timelines["test"].records[0].heat["tank"][30:54]
        return np.allclose(np.column_stack([forecast.draw_kw[0, 0], forecast.cop[0, 0]]), truth)

    assert told(Oracle()) and not told(Oracle(error=0.3)) and not told(Oracle(knows="solar"))


def test_a_daily_habit_is_forecast_exactly_and_only_a_surprise_needs_a_reserve():
    draw_kw = np.tile(5.0 * (np.arange(24) == 7), 30)
    draw_kw[24 * 25 + 15] = 7  # 4 kW more than the heater gives
    readings = np.column_stack([draw_kw, np.full(len(draw_kw), 3)])[None, :, None]

    def at(position, first=0):
        forecasts = HeatForecasts(readings[:, first:], [DEVICES["tank"]], 24)
        return forecasts.at(np.array([0]), np.array([position - first]), 48)

    assert at(24 * 20).draw_kw[0, 0] == pytest.approx(draw_kw[:48])
    assert (at(24 * 20).reserve_kwh, at(24 * 26).reserve_kwh) == (0, 1.25 * 4)
    last = len(draw_kw) - 1
    recent = at(last, first=last + 1 - 24 * PAST_DAYS)
    assert recent.draw_kw == pytest.approx(at(last).draw_kw)
