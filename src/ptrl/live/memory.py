"""What a continuous policy has learned of its site, handed from one answer to the next.

A step's readings are averaged over the questions asked in it, and enter the history once it is
over. So the history is the backtest's, however often the policy is asked.
"""

import base64
import copy
import math
import zlib
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ptrl.forecasting.running_mean import History
from ptrl.live.policy_file import Bundle, Past
from ptrl.live.price_calendar import Clock
from ptrl.live.state import HomeState, LiveJob
from ptrl.scenario.episode_jobs import MOST_JOBS

FORMAT = 1
STALE_DAYS = 7
HEADER = 8  # numbers before the history: the position, the time, the count and five readings


class KnownJob(NamedTuple):
    deadline_s: float
    remaining_kwh: float
    demand_kwh: float  # as it arrived


@dataclass
class Memory:
    history: History  # of the steps before
    position: int  # the present step
    asked_s: float = 0.0  # 0 before the first question
    cars: dict[float, KnownJob] = field(default_factory=dict)
    # The present step's readings so far, as `History.record` takes them.
    count: float = 0.0
    readings: np.ndarray = field(default_factory=lambda: np.zeros(5))

    def mean_kw(self) -> np.ndarray:
        """The best guess at the present solar and load."""
        mean_kw = self.history.daily_kw[0]
        return self.readings[:2] if self.count else mean_kw[self.position % len(mean_kw)]

    def notice(self, state: HomeState, bundle: Bundle, clock: Clock) -> HomeState:
        """Take in the readings and any new car. Gives the state with what each car has had."""
        if math.isfinite(state.solar_kw + state.load_kw):
            self.count += 1
            self.readings[:2] += ([state.solar_kw, state.load_kw] - self.readings[:2]) / self.count
        before, self.cars, cars = self.cars, {}, []
        for car, key in zip(state.cars, _keys(state.cars, bundle), strict=True):
            late, known = car.deadline_s <= state.time_s, before.get(key)
            if known and (late or _stayed(car, known, state.time_s)):
                demand_kwh = known.demand_kwh
            else:
                known, demand_kwh = None, car.remaining_kwh + np.fmax(car.delivered_kwh, 0)
                if not late:
                    self._count_arrival(car, demand_kwh, bundle, clock.step_start_s(state.time_s))
            now = KnownJob(car.deadline_s, car.remaining_kwh, demand_kwh)
            self.cars[key] = known if known and late else now
            if math.isnan(car.delivered_kwh) and self.asked_s:
                car = replace(car, delivered_kwh=demand_kwh - car.remaining_kwh)
            cars.append(car)
        self.asked_s = state.time_s
        return replace(state, cars=cars)

    def _count_arrival(self, car: LiveJob, demand_kwh: float, bundle: Bundle, start_s: int) -> None:
        hours = bundle.site.step_hours
        if not car.delivered_kwh > bundle.charger.max_kw * hours:  # or it came some steps ago
            steps = max((car.deadline_s - start_s) // (60 * bundle.site.step_minutes), 1)
            self.readings[2:] += 1, demand_kwh, demand_kwh * steps * hours

    def to_json(self, bundle: Bundle) -> dict[str, Any]:
        header = self.position, self.asked_s, self.count, *self.readings
        tables = (table.ravel() for table in vars(self.history).values())
        cars = [number for key, car in self.cars.items() for number in (key, *car)]
        packed = zlib.compress(np.concatenate([header, *tables, cars]).astype("<f8").tobytes(), 1)
        data = base64.b64encode(packed).decode()
        return {"format": FORMAT, "policy": _name(bundle), "data": data}


def recall(state: HomeState, bundle: Bundle, clock: Clock, warnings: list[str]) -> Memory:
    """The state's memory, or else what was saved with the policy, moved on to the present step."""
    past, per_day = bundle.past, bundle.site.steps_per_day
    assert past is not None
    position = (clock.step_start_s(state.time_s) - past.origin_s) // clock.step_s
    memory = None
    if state.memory:
        try:
            memory = _from_json(state.memory, bundle)
        except ValueError as fault:
            warnings.append(f"memory was left out, and starts again from this answer: {fault}.")
    if memory is None:
        memory = _saved(past, position)
    elif memory.position > position:
        warnings.append("memory is from a later time. Check the clock.")
    elif (days := (position - memory.position) / per_day) > 1:
        warnings.append(f"memory is {days:.1f} days old. Send back each answer's.")
    if memory.position == position:
        return memory

    if memory.asked_s:
        readings = np.where([memory.count > 0] * 2 + [True] * 3, memory.readings, np.nan)
        memory.history.record(memory.position, readings[None, None])
    if abs(position - memory.position) > STALE_DAYS * per_day:
        then_s = past.origin_s + memory.position * clock.step_s
        shift_s = clock.utc_offset_s(then_s) - clock.utc_offset_s(state.time_s)
        _bring_up_to_date(memory.history, round(shift_s / clock.step_s))
    return Memory(memory.history, position, memory.asked_s, memory.cars)


def _saved(past: Past, position: int) -> Memory:
    """The latest that is not from the future; before them all, the first that knows anything."""
    earlier = [saved for saved in past.histories if saved <= position]
    later = [saved for saved, history in past.histories.items() if history.days.any()]
    chosen = max(earlier) if earlier else min(later or past.histories)
    return Memory(copy.deepcopy(past.histories[chosen]), chosen)


def _bring_up_to_date(history: History, shift: int) -> None:
    """Old weather says nothing. People follow the clock into summer time, and the sun does not."""
    history.recent_kw[:, :3] = 0
    for table in (history.daily_kw[..., 1], history.weekly, history.weeks):
        table[:] = np.roll(table, shift, axis=1)


def _name(bundle: Bundle) -> str:
    return f"policy-{bundle.sha256[:12]}"  # a prefix, or a template might read it as a number


def _from_json(given: Any, bundle: Bundle) -> Memory:
    if not isinstance(given, dict) or given.get("format") != FORMAT:
        raise ValueError("it is not what an answer of this version gives")
    if given.get("policy") != _name(bundle):
        raise ValueError("it is another policy's")
    empty = vars(History.empty(1, bundle.site.steps_per_day))
    ends = np.cumsum([HEADER, *(table.size for table in empty.values())])
    try:
        unpacker, most_bytes = zlib.decompressobj(), 8 * (ends[-1] + 4 * MOST_JOBS) + 1
        content = unpacker.decompress(base64.b64decode(given["data"]), most_bytes)
        numbers = np.frombuffer(content, "<f8").astype(float)
        header, *tables, cars = (numbers[a:b] for a, b in pairwise([0, *ends, None]))
        history = History(
            *(x.reshape(y.shape) for x, y in zip(tables, empty.values(), strict=True))
        )
        known = {key: KnownJob(*car) for key, *car in cars.reshape(-1, 4).tolist()}
    except (KeyError, TypeError, ValueError, zlib.error):
        raise ValueError("it is damaged") from None
    if not unpacker.eof or not (abs(numbers) < 1e10).all():
        raise ValueError("it is damaged")
    return Memory(history, int(header[0]), header[1], known, header[2], header[3:])


def _keys(cars: list[LiveJob], bundle: Bundle) -> list[float]:
    """A fleet's cars that have no id are told apart by their deadlines."""
    keys, seen = [], Counter[float]()
    for car in cars:
        seen[car.deadline_s] += 1
        unnamed = car.name is None and bundle.site.many_jobs
        name = (car.deadline_s, seen[car.deadline_s]) if unnamed else car.name
        keys.append(float(zlib.crc32(ascii(name).encode())))
    return keys


def _stayed(car: LiveJob, known: KnownJob, time_s: float) -> bool:
    """A new deadline is a new stay, unless the driver has only moved it."""
    moved = known.deadline_s > time_s and car.remaining_kwh <= known.remaining_kwh
    return car.deadline_s == known.deadline_s or moved
