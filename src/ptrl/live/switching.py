"""Least times on and off, for chargers, heat pumps and the mode of each battery.

A store's *mode* is 1 if it charges, −1 if it discharges and 0 if it is off. For a battery, 0 is a
band that holds zero, in which it follows the meter; the others draw from the grid or feed it.

A mode lasts `LEAST_S` at least. And a store that has stopped is not started a second time in one
step, unless the price or the spare power has changed: the policy planned that step as a whole.
Deadlines and the heat stores' reserves come before both rules, and so do limits, in `budget`.

Shapes: N stores, of which the J ports come first.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ptrl.control.heating import reserve_kw
from ptrl.live.band import following_kw
from ptrl.live.packing import Part, rows_of
from ptrl.live.price_calendar import EARLY_S
from ptrl.live.set_points import Moment, SetPoints
from ptrl.model.feasibility import ROUNDING_KW

LEAST_S = 10 * 60  # or a step, if that is shorter
SPARE_S = 2 * 60  # a charger stops only if the car could wait this much longer than it must
IDLING_SHARE = 0.1  # of its power: what a store with no minimum runs at while it is kept on
MORE_SPARE_KW = 1.0  # a rise in the spare power that is news, and not noise
LEAST_FIXED_KW = 0.1  # for less, a battery does not stop following the meter
NOISE_KWH = 0.1  # of a level's reading: no reason to switch


class Switch(NamedTuple):
    """One store's mode, and the moment at which it last changed. Each field may be an array [N]."""

    mode: np.ndarray
    power_kw: np.ndarray  # of the last answer
    since_s: np.ndarray
    started_s: np.ndarray  # when it last left mode 0
    generation_kw: np.ndarray
    price: np.ndarray


@dataclass
class Switches:
    """The last answer's modes, by the key of each store."""

    by_key: dict[float, list[float]] = field(default_factory=dict)

    @classmethod
    def from_part(cls, part: Part | None) -> "Switches":
        """The inverse of `part`. Raises BadMemoryError."""
        return cls({key: row for key, *row in rows_of(part, 1 + len(Switch._fields))})

    def part(self) -> Part:
        """As the live memory stores it."""
        return {"table": np.array([[key, *row] for key, row in self.by_key.items()], dtype=float)}

    def of(self, keys: np.ndarray, time_s: float) -> Switch:
        """A store that is new, or was switched at a later time, has been off for ever."""
        never = [0.0] * len(Switch._fields)
        table = np.array([self.by_key.get(key, never) for key in keys.tolist()])
        table[Switch(*table.T).since_s > time_s] = never
        return Switch(*table.T)

    def keep(self, keys: np.ndarray, points: SetPoints, time_s: float) -> None:
        """Note an answer."""
        last = self.of(keys, time_s)
        present = points.present
        mode = modes_of(points)
        changed = mode != last.mode
        now = Switch(
            mode,
            points.stores_kw,
            since_s=np.where(changed, time_s, last.since_s),
            started_s=np.where(changed & (mode != 0), time_s, last.started_s),
            generation_kw=np.where(changed, present.generation_kw, last.generation_kw),
            price=np.where(changed, present.prices[0], last.price),
        )
        rows = zip(keys.tolist(), np.array(now).T.tolist(), strict=True)
        self.by_key = {key: row for key, row in rows if not math.isnan(key)}


def modes_of(points: SetPoints) -> np.ndarray:
    """[N]."""
    mode = np.sign(points.stores_kw) * (abs(points.stores_kw) > ROUNDING_KW)
    low_kw, high_kw = points.bands_kw.T
    mode[points.batteries] = 1.0 * (low_kw > 0) - (high_kw < 0)
    return mode


def wait_s(last: Switch, moment: Moment) -> np.ndarray:
    """For how much longer each mode has to last, [N]."""
    least_s = min(LEAST_S, moment.step_s)
    left_s = last.since_s + least_s - moment.time_s
    return left_s * (left_s > EARLY_S)


def idling_kw(points: SetPoints, last: Switch) -> np.ndarray:
    """The least power that keeps each store in its last mode, [N]."""
    stores = points.present.stores
    size_kw = np.minimum(abs(last.power_kw), IDLING_SHARE * stores.max_kw[0])
    return last.mode * np.maximum(size_kw, stores.min_kw[0] * (last.mode > 0))


def steadied(points: SetPoints, last: Switch, moment: Moment) -> SetPoints:
    """The set-points, with no store switched too soon. They may then pass a limit."""
    wanted = modes_of(points)
    if (wanted == last.mode).all():
        return points
    mode = _allowed_modes(points, wanted, last, moment)
    if not (kept := mode != wanted).any():
        return points

    stores_kw = np.where(kept, idling_kw(points, last) * (mode != 0), points.stores_kw)
    ports = slice(points.present.ports)
    if (kept & (wanted > 0))[ports].any():  # cars that run keep the power that another was to get
        stores_kw[ports] = np.where(kept & (mode > 0), last.power_kw, stores_kw)[ports]
    stores_kw[ports] = np.maximum(stores_kw[ports], points.needed_kw[0].clip(max=0))
    # A store that is full cannot be kept on, and the batteries must not count on its load.
    stores_kw = stores_kw.clip(points.held.lowest_kw[0], points.held.highest_kw[0])

    own = points.batteries
    low_kw, high_kw = points.bands_kw.T
    edge_kw = stores_kw[own].clip(*points.batteries_range_kw)
    low_kw = np.where(kept[own], np.where(mode[own] > 0, edge_kw, low_kw.clip(max=edge_kw)), low_kw)
    high_kw = np.where(
        kept[own], np.where(mode[own] < 0, edge_kw, high_kw.clip(min=edge_kw)), high_kw
    )
    stores_kw[own] = points.stores_kw[own]
    stores_kw[own] = following_kw(points.held, stores_kw, points.loads_kw, low_kw, high_kw)
    return replace(points, stores_kw=stores_kw, bands_kw=np.column_stack([low_kw, high_kw]))


def _allowed_modes(
    points: SetPoints, wanted: np.ndarray, last: Switch, moment: Moment
) -> np.ndarray:
    present = points.present
    waits_s = wait_s(last, moment)
    nothing_new = (present.prices[0] == last.price) & (
        present.generation_kw < last.generation_kw + MORE_SPARE_KW
    )
    has_run = last.started_s >= moment.start_s - EARLY_S
    again = has_run & (wanted != last.mode) & (nothing_new | (last.mode != 0))
    mode = np.where(waits_s > 0, last.mode, wanted * ~again)
    mode = np.where(_cannot_wait(points, waits_s, moment) & (wanted > 0), wanted, mode)

    ports = slice(present.ports)
    running = ((last.mode > 0) & (present.highest_kw[0] > 0))[ports]
    if moment.often:
        own = points.batteries
        mode[own][(mode != last.mode)[own] & _would_not_last(points, moment)] = 0
        pause_s = min(LEAST_S, moment.step_s) + moment.interval_s + SPARE_S
        mode[ports][running & (points.shortfall_kwh(pause_s) > 0)] = 1
    if ((wanted > 0) & (mode <= 0))[ports].any() and present.site.charging_limit_kw:
        mode[ports][running] = 1  # or the limit would go unused until the other may start
    return mode


def _would_not_last(points: SetPoints, moment: Moment) -> np.ndarray:
    """The batteries whose power is next to nothing, or would fill or empty them too soon."""
    present = points.present
    hours = min(LEAST_S, moment.step_s) / 3600
    least_kw = -present.stores.most_given_kw(present.level_kwh - NOISE_KWH, hours)[
        0, points.batteries
    ]
    most_kw = present.stores.most_taken_kw(present.level_kwh + NOISE_KWH, hours)[
        0, points.batteries
    ]
    low_kw, high_kw = points.bands_kw.T
    fixed_kw = np.zeros(len(low_kw)).clip(low_kw, high_kw)
    ends_soon = (fixed_kw > most_kw + ROUNDING_KW) | (fixed_kw < least_kw - ROUNDING_KW)
    return ends_soon | (abs(fixed_kw) < LEAST_FIXED_KW)


def _cannot_wait(points: SetPoints, waits_s: np.ndarray, moment: Moment) -> np.ndarray:
    """The stores that would fall short if they stayed off for so long, or else for the step."""
    present = points.present
    ports = slice(present.ports)
    pause_s = waits_s + min(moment.interval_s, moment.hold_s)
    urgent = np.zeros(len(waits_s), dtype=bool)
    soon = points.shortfall_kwh(pause_s[ports]) > NOISE_KWH
    urgent[ports] = np.where(waits_s[ports] > 0, soon, points.needed_kw[0] > ROUNDING_KW)
    if present.heat:
        heat = slice(points.batteries.stop, None)
        draw_kwh = present.heat.draw_kw[0, :, :2].max(-1) * pause_s[heat] / 3600
        runs_out = present.level_kwh[0, heat] <= draw_kwh
        urgent[heat] = np.where(waits_s[heat] > 0, runs_out, reserve_kw(present)[0] > ROUNDING_KW)
    return urgent
