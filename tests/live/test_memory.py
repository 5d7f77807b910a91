import json

import pandas as pd
import pytest
from live.homes import START, ZONE, home, saved
from live.spy import Spy

import ptrl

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
    for bad in *broken, memory | {"policy": "another"}, memory | {"format": 3}, "text", [1], 3:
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


def test_memory_is_small_enough_for_an_attribute_of_home_assistant(tmp_path):
    policy = saved(tmp_path, home(days=31, minutes=15), ptrl.OnArrival())
    state = {"time": "2017-01-01T00:00Z", "generation_kw": 0, "load_kw": 1, "battery_kwh": 5}
    assert len(json.dumps(policy.decide(state)["memory"])) < 8_000
