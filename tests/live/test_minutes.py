"""Whole days at one-minute polls: no limit is broken, no car is short, and nothing flaps."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from devices.equipped import POLICIES, scenario_of
from live.homes import saved
from live.minutes import NOISE_KWH, Home, Stay

from ptrl.model.devices import HeatStore
from ptrl.model.site import GridConnection
from ptrl.scenario.episode_jobs import Charger

NOON = datetime.fromisoformat("2024-01-13T12:00Z")
DAY = np.arange(1440)
IMPORT_KW, EXPORT_KW, PEAK_KW = 9.0, 3.0, 7.0
MISREAD_KW = 0.11  # solar and load together
TANK = HeatStore(9, 5, 1.5, 3.0, 0.05, 0.0, 4.0)


def site_with(parts):
    scenario = scenario_of(f"battery car {parts}")
    devices = {"tank": TANK} if "tank" in parts else {}
    limits_kw = () if "unlimited" in parts else (IMPORT_KW, EXPORT_KW)
    grid = GridConnection(*limits_kw, curtail=True)
    site = replace(scenario.site, grid=grid, devices=devices)
    return replace(scenario, site=site, charger=Charger(7.0, 1.4, 0.9))


def random_day(policy, rng):
    """From noon to noon: broken cloud, kettles, a short stay in a price spike, and a night's."""
    hour = (12 + DAY / 60) % 24
    cloud = np.repeat(rng.choice([1, 1, 0.3], 180), 8)
    solar_kw = 8 * np.sin(np.pi * (hour - 6) / 12).clip(min=0) * cloud
    load_kw = rng.uniform(0.3, 1.2, 48).repeat(30) + 2.5 * (rng.random(360) < 0.06).repeat(4)
    arrives = int(rng.integers(200, 260))
    leaves = arrives + int(rng.integers(130, 170))
    night = Stay(int(rng.integers(500, 600)), int(rng.integers(1080, 1200)), rng.uniform(12, 28))
    import_price = rng.uniform(0.1, 0.4, 48)
    export_price = np.full(48, 0.05)
    export_price[[0, 1, 22, 23]] = -0.05
    import_price[3:8] = rng.uniform(6, 9)  # above the saved penalty of 5
    home = Home(policy, NOON, solar_kw, load_kw, [Stay(arrives, leaves, 6.0), night], 7.0, rng)
    prices = [
        {"start": home.at(60 * x), "import_price": import_price[x], "export_price": export_price[x]}
        for x in range(48)
    ]
    site = policy._bundle.site
    home.more = lambda minute: {"prices": prices, "peak_kw": PEAK_KW * site.demand_charge}
    if site.heat_stores:
        home.draw_kw = 0.3 + 4.0 * np.isin(hour.astype(int), (7, 20)) * (DAY % 60 < 30)
        home.tank_kwh = TANK.initial_kwh
    return home, export_price[:24].repeat(60)


@pytest.mark.parametrize(
    ("name", "parts", "seed", "hours"),
    [
        ("pretrained", "", 0, 24),
        ("pretrained", "unlimited", 3, 8),  # where its band comes from its bids
        ("mpc", "peak", 1, 24),
        ("solar_timer", "tank", 2, 3),
    ],
)
def test_a_day_of_obeying_noisy_answers(tmp_path, name, parts, seed, hours):
    scenario = site_with(parts)
    policy = saved(tmp_path, scenario, POLICIES[name](scenario.site))
    home, export_price = random_day(policy, np.random.default_rng(seed))
    log = home.run(60 * hours)

    # A load that starts while its sensor is out can only be met at the next reading.
    grid_kw = log["grid_kw"]
    grid = scenario.site.grid
    assert grid_kw[log["load_read"]].max() <= grid.most_import_kw + MISREAD_KW
    least_kw = np.where(export_price[: 60 * hours] < 0, 0, -grid.most_export_kw)
    assert (grid_kw >= least_kw - MISREAD_KW).all()
    assert all(kw == 0 or 1.4 - 1e-6 <= kw <= 7 + 1e-6 for kw in log["charger_kw"])
    if scenario.site.demand_charge:
        assert grid_kw.reshape(-1, 60).mean(1).max() <= PEAK_KW + 0.02
    if scenario.site.heat_stores:
        assert log["tank_kwh"].min() > 0
    assert all(stay.remaining_kwh <= NOISE_KWH for stay in home.stays if stay.leaves < 60 * hours)

    # Only a store that is full, or a car that leaves, may stop sooner than ten minutes.
    done = log["remaining_kwh"] <= 2 * NOISE_KWH
    for modes, excused in (
        (np.sign(log["charger_kw"]), done),
        (np.sign(log["heat_kw"]), log["tank_kwh"] > TANK.capacity_kwh - 2 * NOISE_KWH),
        (log["battery_mode"], np.zeros(60 * hours, dtype=bool)),
    ):
        changes = np.flatnonzero(np.diff(modes)) + 1
        early = changes[1:][np.diff(changes) < 10]
        assert excused[early].all(), early
        assert len(changes) <= 2 * hours
    assert hours < 24 or np.ptp(log["battery_mode"])  # or the day tested little


@pytest.mark.parametrize("name", ["pretrained", "mpc"])
def test_a_car_that_fills_as_it_starts_leaves_the_battery_following_the_meter(tmp_path, name):
    scenario = site_with("")
    policy = saved(tmp_path, scenario, POLICIES[name](scenario.site))
    home = Home(policy, NOON, np.full(6, 1.0), np.full(6, 0.9), [Stay(2, 4, 0.01)], 7.0)
    prices = [
        {"start": home.at(60 * x), "import_price": 0.1 if x else 0.9, "export_price": 0.05}
        for x in range(48)
    ]
    home.more = lambda minute: {"prices": prices}
    log = home.run()
    assert log["charger_kw"][2] > 0 and not log["charger_kw"][3:].any()
    assert not log["battery_mode"].any() and (log["battery_kw"][3:] >= 0).all()
