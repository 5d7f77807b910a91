"""States that a working home sends are answered; only those that make no sense are refused."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from live.homes import RELEASED, home, learned, mpc, saved

import ptrl
from ptrl.model.site import GridConnection
from ptrl.scenario.episode_jobs import Charger

REPORTED = Path(__file__).parents[3] / "shared/data/reported"
NOW = pd.Timestamp("2026-06-01T01:00:00-07:00")


def at(hours):
    return (NOW + pd.Timedelta(hours=hours)).isoformat()


def hourly(import_prices, first=0):
    return [
        {"start": at(hour), "end": at(hour + 1), "import_price": price, "export_price": 0.05}
        for hour, price in enumerate(import_prices, first)
    ]


CAR = {"time": at(0), "deadline": at(6), "remaining_kwh": 7.0, "generation_kw": 0.0}
HOME = CAR | {"load_kw": 1.0, "battery_kwh": 6.0}


@pytest.fixture(scope="module")
def optimal():
    return ptrl.load_policy(RELEASED / "optimal")


@pytest.fixture(scope="module")
def continuous(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("policy"), home(), mpc(home()))


def overnight(policy, state, minutes, first_minute=0):
    """The energy left at the deadline, and what was bought in each hour."""
    remaining_kwh, memory, bought_kwh = state["remaining_kwh"], None, np.zeros(6)
    for minute in range(first_minute, 360):
        if (minute - first_minute) % minutes == 0:
            now = {"time": at(minute / 60), "remaining_kwh": remaining_kwh, "memory": memory}
            answer = policy.decide(state | now)
            memory = answer.get("memory")
        bought_kwh[minute // 60] += (energy_kwh := min(answer["charge_kw"] / 60, remaining_kwh))
        remaining_kwh -= energy_kwh
    return remaining_kwh, bought_kwh


@pytest.mark.parametrize("name", ["optimal", "ptrl", "timer", "mpc", "fleet"])
def test_five_minutes_and_half_a_kwh_need_six_kw(name):
    policy = ptrl.load_policy(RELEASED / name)
    for start in 0, 55 / 60, 58 / 60:  # at a step's start, at its end, and across two
        state = CAR | {"time": at(start), "deadline": at(start + 5 / 60), "remaining_kwh": 0.5}
        assert policy.decide(state)["charge_kw"] >= 6 - 1e-6


@pytest.mark.parametrize(("minutes", "first_minute"), [(5, 0), (17, 3), (60, 25)])
@pytest.mark.parametrize("name", ["optimal", "ptrl"])
def test_the_car_is_full_by_its_deadline_however_often_it_is_asked(name, minutes, first_minute):
    policy = ptrl.load_policy(RELEASED / name)
    assert overnight(policy, CAR, minutes, first_minute)[0] == pytest.approx(0, abs=1e-6)


def test_asked_within_a_step_the_car_still_buys_it_all_in_the_cheap_hour(optimal, continuous):
    prices = hourly([0.3, 0.3, 0.1] + [0.3] * 21)
    for policy, state in (optimal, CAR), (continuous, HOME | {"battery_kwh": 1}):
        _, bought_kwh = overnight(policy, state | {"prices": prices, "remaining_kwh": 4}, 12)
        assert bought_kwh == pytest.approx([0, 0, 4, 0, 0, 0], abs=1e-3)


def test_a_car_that_follows_the_sun_does_so_all_through_a_step(optimal):
    noon = CAR | {"deadline": at(15), "generation_kw": 5.0, "remaining_kwh": 12}
    answers = [optimal.decide(noon | {"time": at(11 + share)}) for share in (0, 0.5, 0.9)]
    assert [answer["zone"] for answer in answers] == ["net_zero"] * 3


@pytest.mark.parametrize(
    ("change", "charge_kw", "warning"),
    [
        ({"deadline": at(-0.1)}, 7.2, "deadline has passed"),
        ({"deadline": at(-0.1), "prices": hourly([90] * 9)}, 7.2, "deadline has passed"),
        ({"deadline": at(-0.1), "remaining_kwh": 0}, 0, "deadline has passed"),
        ({"deadline": "unknown"}, 7.2, "deadline is unavailable"),
        ({"remaining_kwh": None}, 7.2, "remaining_kwh is unavailable"),
        ({"remaining_kwh": None, "deadline": "unavailable"}, 0, "no car"),
        ({"remaining_kwh": -3}, 0, "remaining_kwh of -3 was taken as 0"),
        ({"remaining_kwh": 50}, 7.2, "6.80 more than fits"),
        ({"deadline": at(60), "prices": hourly([0.3, 0.1] + [0.3] * 22)}, 0, "day before"),
        ({"deadline": at(1e4), "prices": hourly([0.3, 0.1] + [0.3] * 22)}, 0, "14 days"),
        ({"remaining_kwh": "7.0", "prices": hourly([0.1] + [0.3] * 8)}, 7, "text"),
        ({"prices": hourly([0.1, None] + [0.3] * 7), "remaining_kwh": 20}, 7.2, "unknown in 1"),
        ({"prices": hourly([0.1] + [0.3] * 8 + [None])}, 7, None),
        ({"prices": hourly([0.1] + [0.3] * 8) * 2}, 7, None),
        ({"prices": {"import_price": [0.1, 0.3], "export_price": 0}}, 7, "unknown in"),
        ({"prices": hourly([0.1] * 9, -500), "deadline": at(1)}, 7, "prices has none"),
        ({"generation_kw": "unavailable", "deadline": at(1)}, 7, "generation_kw is unavailable"),
        ({"load_kw": float("nan"), "deadline": at(1)}, 7, "load_kw is unavailable"),
    ],
)
def test_an_ordinary_state_is_answered_with_its_assumption(
    optimal, continuous, change, charge_kw, warning
):
    for policy, state in (optimal, CAR), (continuous, HOME):
        answer = policy.decide(state | change)
        assert answer["charge_kw"] == pytest.approx(charge_kw, abs=1e-4)
        assert warning in " ".join(answer["warnings"]) if warning else not answer["warnings"]


@pytest.mark.parametrize("slip_s", [1, -1])
def test_a_second_between_prices_changes_nothing(optimal, slip_s):
    prices = hourly([0.1] + [0.3] * 5)
    slipped = [entry | {"start": at(x + slip_s / 3600)} for x, entry in enumerate(prices)]
    assert optimal.decide(CAR | {"prices": slipped})["charge_kw"] == pytest.approx(7)


def test_shorter_prices_are_averaged_over_a_step(optimal):
    quarters = [
        {"start": at(x / 4), "import_price": price, "export_price": 0}
        for x, price in enumerate([0.1, 0.2, 0.3, 0.6] * 2)
    ]
    plan = optimal.decide(CAR | {"prices": quarters, "plan_hours": 2})["plan"]
    assert [step["import_price"] for step in plan] == [0.3, 0.3]


def test_a_battery_just_over_full_is_full_and_an_unread_one_rests(continuous):
    sunny = HOME | {"generation_kw": 6, "remaining_kwh": 0}
    full, unread = (continuous.decide(sunny | {"battery_kwh": x}) for x in (13.52, None))
    assert full["battery_kw"] <= 0 and "taken as 13.5" in full["warnings"][0]
    assert (unread["battery_kw"], unread["battery_band_kw"]) == (0, [0, 0]) and unread["warnings"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"generation_kw": 3600}, "generation_kw.*watts"),
        ({"load_kw": 450}, "load_kw.*watts"),
        ({"forecast": [{"start": at(9), "solar_kw": 3600}]}, "solar_kw.*watts"),
        ({"battery_kwh": 80}, "battery_kwh.*percent"),
        ({"remaining_kwh": 7000}, "remaining_kwh.*Wh"),
        ({"load_kw": "1,2"}, "load_kw"),
        ({"load_kw": True}, "load_kw"),
        ({"load_kw": float("inf")}, "load_kw"),
        ({"time": "2026-06-01 10:00"}, "time.*UTC offset"),
        ({"time": None}, "time"),
        ({"soc": 1}, "unknown key 'soc'"),
        ({"prices": [*hourly([0.1]), {"start": at(1), "import_price": "x"}]}, r"s\[1\]\.import_p"),
        ({"forecast": [{"start": at(0)}, {"start": at(1), "end": 5}]}, r"forecast\[1\]\.end"),
        ({"plan_hours": -1}, "plan_hours"),
        ({"prices": hourly([0.1]) + hourly([0.2])}, "prices.*overlap"),
    ],
)
def test_a_state_that_cannot_be_understood_is_refused_by_key(continuous, change, named):
    with pytest.raises(ptrl.InputError, match=named):
        continuous.decide(HOME | change)


def test_a_car_finishes_at_its_chargers_minimum(tmp_path):
    scenario = home(charger=Charger(11, 4.14))
    state = HOME | {"deadline": at(1), "remaining_kwh": 1.2, "plan_hours": 1}
    answer = saved(tmp_path, scenario, learned(scenario)).decide(state)
    assert (answer["charge_kw"], answer["plan"][0]["charge_kw"]) == pytest.approx((4.14, 1.2))


def test_a_finishing_car_takes_its_minimum_from_those_that_can_wait(tmp_path):
    scenario = home(charger=Charger(11, 4.14), fleet=True)  # 11 kW for all
    jobs = [{"deadline": at(1), "remaining_kwh": 1}, {"deadline": at(9), "remaining_kwh": 40}]
    state = {key: HOME[key] for key in HOME.keys() - {"deadline", "remaining_kwh"}}
    answer = saved(tmp_path, scenario, ptrl.EarliestDeadline()).decide(state | {"jobs": jobs})
    assert [job["charge_kw"] for job in answer["jobs"]] == pytest.approx([4.14, 6.86])


def test_a_late_car_gets_only_what_the_grid_allows(tmp_path):
    scenario = home(grid=GridConnection(4, None, True))
    state = HOME | {"deadline": at(-1), "battery_kwh": 1}
    answer = saved(tmp_path, scenario, mpc(scenario)).decide(state)
    assert (answer["charge_kw"], answer["grid_kw"]) == pytest.approx((3, 4))


@pytest.mark.parametrize("agent", [ptrl.Mpc(), ptrl.Optimal(levels=3, cells_per_step=8)])
def test_with_no_car_the_battery_fills_for_a_spike_ahead(tmp_path, scenario_for, agent):
    scenario = scenario_for("household=battery", "step_minutes=60")
    policy = saved(tmp_path, scenario, agent.fit(scenario))
    state = {"time": at(0), "generation_kw": 0, "battery_kwh": 0, "jobs": []}
    spike = [
        {**x, "export_price": x["import_price"] - 0.1} for x in hourly([0.4, 0.45, 0.45, 2, 0.45])
    ]
    assert policy.decide(state | {"prices": spike})["battery_kw"] > 4.5


def test_the_plan_is_what_the_next_answers_will_be_if_the_forecast_holds(continuous):
    forecast = [
        {"start": at(hour), "solar_kw": 5.0 * (8 <= hour % 24 < 14), "load_kw": 1}
        for hour in range(72)
    ]
    state, remaining_kwh = HOME | {"forecast": forecast}, HOME["remaining_kwh"]
    plan = continuous.decide(state | {"plan_hours": 20})["plan"]
    assert [step["start"] for step in plan] == [at(hour) for hour in range(20)]
    assert sum(step["charge_kw"] for step in plan) == pytest.approx(7)
    for hour, step in enumerate(plan[:16:3]):
        remaining_kwh = 7 - sum(earlier["charge_kw"] for earlier in plan[: 3 * hour])
        now = {"time": step["start"], "battery_kwh": step["stored_kwh"]}
        now |= {"remaining_kwh": remaining_kwh, "generation_kw": forecast[3 * hour]["solar_kw"]}
        answer = continuous.decide(state | now)
        for key in "charge_kw", "battery_kw", "grid_kw":
            assert answer[key] == pytest.approx(step[key], abs=1e-4)


@pytest.mark.parametrize(
    ("hour", "stored_kwh", "band_kw"),
    [(16, 12, [-5, 1.5 / 0.95]), (16, 1, [0, 5]), (4, 1, [5, 5])],
    ids=["at the peak", "empty at the peak", "the last cheap hour"],
)
def test_the_band_covers_the_load_only_where_that_pays(continuous, hour, stored_kwh, band_kw):
    dull = [{"start": at(0), "end": at(99), "solar_kw": 0, "load_kw": 2}]
    state = {"time": at(hour), "generation_kw": 1, "load_kw": 1, "battery_kwh": stored_kwh}
    assert continuous.decide(state | {"forecast": dull})["battery_band_kw"] == pytest.approx(
        band_kw
    )


@pytest.mark.skipif(not REPORTED.exists(), reason="needs the reported states in ../shared")
def test_the_reported_states_get_their_right_answers(tmp_path, scenario_for):
    scenario = scenario_for("household.charger.max_kw=11")
    policy = saved(tmp_path, scenario, ptrl.Optimal().fit(scenario))
    for name in "one_second_late", "past_deadline":
        state = json.loads((REPORTED / f"state_{name}.json").read_text())
        assert policy.decide(state)["charge_kw"] == pytest.approx(11)


@dataclass
class Broken:
    fault: str

    def act(self, observation):
        return {
            "NaN in charge_kw": ptrl.Action(observation.most_kw * np.nan),
            "charge_kw as a NumPy array of shape": ptrl.Action(observation.most_kw[:, 0]),
            "memory as a dict": ptrl.Action(observation.most_kw, memory=[1]),
        }[self.fault]


@pytest.mark.parametrize(
    "fault", ["NaN in charge_kw", "charge_kw as a NumPy array of shape", "memory as a dict"]
)
def test_a_policy_that_fails_leaves_charging_at_once_and_self_consumption(tmp_path, fault):
    answer = saved(tmp_path, home(), Broken(fault)).decide(HOME | {"generation_kw": 7})
    assert (answer["charge_kw"], answer["battery_kw"]) == pytest.approx((7, -1))
    assert answer["warnings"][0].startswith("The policy failed") and fault in answer["warnings"][0]


def test_a_peak_that_the_policy_cannot_use_is_warned_of(optimal, continuous, tmp_path):
    for policy, state in (optimal, CAR), (continuous, HOME):
        [warning] = policy.decide(state | {"peak_kw": [0, 3]})["warnings"]
        assert "saved without a demand charge" in warning
        assert not policy.decide(state | {"peak_kw": 0})["warnings"]
    charged = saved(tmp_path, home("peak"), learned(home("peak")))
    assert not charged.decide(HOME | {"peak_kw": 3})["warnings"]
