import json

import numpy as np
import pandas as pd
import pytest
from live.homes import START, ZONE, home, learned, saved
from live.spy import Spy

import ptrl
from ptrl.live.packing import pack, unpack

NOON = pd.Timestamp(f"{START} 12:00", tz=ZONE)


@pytest.fixture
def ask(tmp_path):
    """Gives the answer, and the lookahead behind it."""
    policy = saved(tmp_path, home(), Spy())

    def ask(time, memory=None, **state):
        readings = {"time": time.isoformat(), "generation_kw": 2, "load_kw": 1, "battery_kwh": 5}
        Spy.lookaheads.clear()
        return policy.decide(readings | state | {"memory": memory}), Spy.lookaheads[-1]

    return ask


def test_bad_memory_is_left_out_with_a_warning(ask):
    fresh, _ = ask(NOON)
    memory = ask(NOON - pd.Timedelta(hours=1))[0]["memory"]
    broken = [memory | {"data": data} for data in (memory["data"][:-8], "é", None, "eJwDAAAAAAE=")]
    broken += [memory | {"days": days} for days in (memory["days"][:-8], memory["data"], [], None)]
    broken += [{key: memory[key] for key in memory.keys() - {lost}} for lost in memory]
    for bad in *broken, memory | {"policy": "another"}, memory | {"format": 4}, "text", [1], 3:
        answer, _ = ask(NOON, bad)
        assert answer.pop("warnings")[0].startswith("memory was left out")
        assert answer | {"warnings": []} == fresh


@pytest.mark.parametrize(("days", "warning"), [(400, "400.0 days old"), (-2, "later time")])
def test_memory_from_another_time_serves_with_a_warning(ask, days, warning):
    answer, ahead = ask(NOON + pd.Timedelta(days=days), ask(NOON)[0]["memory"])
    assert warning in answer["warnings"][0] and ahead.solar_kw[0, 1:].max() > 1


def test_years_later_the_saved_habits_keep_their_clock_time_and_weekday(ask):
    _, near = ask(NOON + pd.DateOffset(weeks=2))
    _, far = ask(NOON + pd.DateOffset(weeks=530))  # in winter time
    assert near.arrivals.any() and (far.arrivals[0] == near.arrivals[0]).all()
    sunrise = [(ahead.solar_kw[0, 12:36] > 0).argmax() for ahead in (near, far)]
    assert sunrise[1] == sunrise[0] - 1


def test_nothing_from_after_the_states_time_is_used(ask, tmp_path_factory):
    longer = saved(tmp_path_factory.mktemp("longer"), home(days=7), Spy())
    _, ahead = ask(NOON)
    longer.decide({"time": NOON.isoformat(), "generation_kw": 2, "load_kw": 1, "battery_kwh": 5})
    assert (Spy.lookaheads.pop().solar_kw == ahead.solar_kw).all()


def test_a_car_arrives_once_though_its_deadline_moves_or_goes_missing(ask):
    def arriving_kwh(deadlines_h):
        memory = None
        for hour, deadline_h in enumerate(deadlines_h):
            deadline = deadline_h and (NOON + pd.Timedelta(hours=deadline_h)).isoformat()
            car = {"deadline": deadline, "remaining_kwh": 9}
            memory = ask(NOON + pd.Timedelta(hours=hour), memory, **car)[0]["memory"]
        return ask(NOON + pd.Timedelta(days=7, hours=-1), memory)[1].arriving_kwh[0, 1:5].tolist()

    # It is the third such Thursday, and no car came at noon on the first two.
    assert arriving_kwh([8, 9, None, 9]) == arriving_kwh([8, 8, 8, 8]) == [3, 0, 0, 0]
    assert arriving_kwh([2, 2, 9, 9]) == [3, 0, 3, 0]


def test_a_steps_readings_are_averaged(ask):
    def tomorrow_kw(loads_kw):
        memory = None
        for minute, load_kw in enumerate(loads_kw):
            memory = ask(NOON + pd.Timedelta(minutes=minute), memory, load_kw=load_kw)[0]["memory"]
        return ask(NOON + pd.Timedelta(hours=1), memory)[1].fixed_load_kw

    assert tomorrow_kw([1, None, 5]) == pytest.approx(tomorrow_kw([3]))
    assert tomorrow_kw([5]) != pytest.approx(tomorrow_kw([3]))


def test_what_a_loaded_policy_keeps_changes_no_answer(tmp_path):
    """Two homes take turns, across the ends of days and a gap."""
    loaded = saved(tmp_path, home(), learned(home()))
    random = np.random.default_rng(0)
    memories = [None, None]
    days = set()
    for hours in (0, 0.25, 1, 11, 12, 12.5, 13, 14, 35, 36, 37, 37.5, 250, 251):
        for number in 0, 0, 1:
            state = {
                "time": (NOON + pd.Timedelta(hours=hours)).isoformat(),
                "generation_kw": random.uniform(0, 2),
                "load_kw": random.uniform(0, 2),
                "battery_kwh": 5,
                "memory": memories[number],
            }
            answer = loaded.decide(state)
            assert answer == ptrl.load_policy(tmp_path).decide(state)
            memories[number] = answer["memory"]
        days.add(memories[0]["days"])
    assert len(days) == 4  # one for each day on which it was asked


@pytest.mark.parametrize(
    "columns", [np.zeros((7, 24, 1)), np.zeros((6, 2, 1)), np.zeros(7), np.full((7, 2, 1), 1e12), 1]
)
def test_odd_readings_in_a_memory_are_damage(tmp_path, columns):
    policy = saved(tmp_path, home(), learned(home()))
    state = {"time": NOON.isoformat(), "generation_kw": 2, "load_kw": 1, "battery_kwh": 5}
    parts = unpack(policy.decide(state)["memory"], policy.sha256, 24)
    memory = pack(parts | {"since": {"columns": columns}}, policy.sha256)
    assert "damaged" in policy.decide(state | {"memory": memory})["warnings"][0]


def test_memory_is_small_enough_for_an_attribute_of_home_assistant(tmp_path):
    policy = saved(tmp_path, home(days=31, minutes=15), ptrl.OnArrival())
    state = {"time": "2017-01-01T00:00Z", "generation_kw": 0, "load_kw": 1, "battery_kwh": 5}
    assert len(json.dumps(policy.decide(state)["memory"])) < 8_000
