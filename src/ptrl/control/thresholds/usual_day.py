"""What a day's energy costs under each cap on imports, if that day came again and again.

A higher peak may pay for itself by letting the stores fill in the cheap hours of every later day.
All stores count as one. If only imports below a price w are used, the energy that is left to buy at
more than w is what `needed` (see `peaks.py`) has beyond the stores' room. Summed over w, that is
the day's cost.

Shapes: T steps of a day, L gaps between prices, C caps, K scenarios, B sites.
"""

import numpy as np

from ptrl.control.thresholds.outlook import Outlook

PRICE_RANKS = np.linspace(0, 1, 7)


def daily_cost(
    outlook: Outlook, load_kw: np.ndarray, caps_kw: np.ndarray, capacity_kwh: np.ndarray
) -> np.ndarray:
    """[C,B], but for a constant. `load_kw` is [T,K,B], and `caps_kw` [T,C,B]."""
    site = outlook.site
    # Steps are merged into hours, which is exact enough for a choice that holds for weeks.
    firsts = np.arange(0, len(load_kw), max(round(1 / site.step_hours), 1))
    price = outlook.expected_import_price[firsts]
    due_kwh, waiting_kwh = _cars_of_a_day(outlook)
    use_kwh = np.add.reduceat(load_kw * site.step_hours + due_kwh, firsts)
    caps_kwh = np.add.reduceat(caps_kw * site.step_hours, firsts)
    room_kwh = capacity_kwh + waiting_kwh[firsts]
    round_trip = min((one.round_trip for one in site.batteries), default=1)

    ranked = np.sort(price[:, 0], axis=0)[(PRICE_RANKS * (len(price) - 1)).round().astype(int)]
    gaps = np.diff(ranked, axis=0)
    worths, gaps = (x[gaps.any(1)] for x in (ranked[:-1] + gaps / 2, gaps))
    needed_kwh = np.zeros((len(worths), caps_kw.shape[1], *use_kwh.shape[1:]), np.float32)
    bought_kwh = needed_kwh.copy()
    for counts in (False, True):  # the later day only finds what the earlier one must leave it
        for step in reversed(range(len(price))):
            allowed_kwh = (price[step] < worths)[:, None, None] * caps_kwh[step, :, None]
            lacking_kwh = use_kwh[step] - allowed_kwh
            worth_storing = (price[step] < worths * round_trip)[:, None, None]
            needed_kwh += np.maximum(lacking_kwh, lacking_kwh * worth_storing * round_trip)
            held_kwh = needed_kwh.clip(0, room_kwh[step])
            if counts:
                bought_kwh += np.maximum(needed_kwh, 0) - held_kwh
            needed_kwh = held_kwh
        bought_kwh += needed_kwh if counts else -needed_kwh
    expected_kwh = (bought_kwh * outlook.usual_weight).sum(2)
    return (gaps[:, None] * expected_kwh).sum(0)


def _cars_of_a_day(outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
    """The demand that falls due in each step, and what waits as it starts, each [T,K,B].

    A stay that outlasts the day goes on at its start.
    """
    day = outlook.site.steps_per_day
    stays = outlook.whole_arrivals
    kwh = stays.kwh * (stays.first < day)
    last = np.minimum(stays.end, stays.first + day) - 1
    come_kwh, due_kwh = (
        outlook.by_step(stays, step % day, kwh)[:day] for step in (stays.first, last)
    )
    overnight_kwh = outlook.by_step(stays, 0 * last, kwh * (last >= day))[0]
    change_kwh = come_kwh - due_kwh
    waiting_kwh = overnight_kwh + change_kwh.cumsum(0) - change_kwh
    return due_kwh.astype(np.float32), waiting_kwh.astype(np.float32)
