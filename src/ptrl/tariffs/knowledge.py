"""What a run assumes that its policies know of the prices, in words."""

import pandas as pd

from ptrl.errors import InputError
from ptrl.tariffs.prices import Tariff
from ptrl.tariffs.replay import series_of
from ptrl.tariffs.series import ReplayedSeries
from ptrl.tariffs.terms import terms_of


def price_knowledge_text(tariff: Tariff) -> str | None:
    """What continuous operation takes as known, and any replay; None for a published schedule."""
    terms = terms_of(tariff)
    series = series_of(tariff)
    if terms.real_time:
        known = "A step's prices are known only as it begins, except to foresight."
    elif terms.revealed_at_minutes is not None:
        hour, minute = divmod(terms.revealed_at_minutes, 60)
        known = f"Today's prices are known, and tomorrow's from {hour:02}:{minute:02}."
    elif series:
        known = (
            "All prices are taken as known ahead, which overstates the savings in a market. Set "
            "tariff.revealed_at to the time at which tomorrow's come out, or to real_time."
        )
    else:
        return None
    replays = [_replay_text(each) for each in series if isinstance(each, ReplayedSeries)]
    return " ".join([known, *dict.fromkeys(replays)])


def sessions_notes(tariff: Tariff) -> list[str]:
    """The same for single sessions, which cannot hide a price and so refuse `real_time`.

    They count no carbon, and refuse a price on it too.
    """
    terms = terms_of(tariff)
    if terms.carbon_price:
        raise InputError("tariff.carbon_price needs operation=continuous, and data.carbon.path.")
    if terms.real_time:
        raise InputError(
            "tariff.revealed_at=real_time needs operation=continuous: in single sessions, every "
            "price to an episode's end is known as it begins."
        )
    if terms.revealed_at_minutes is None and not series_of(tariff):
        return []
    return [
        "Each session's prices are taken as known when it begins. Only operation=continuous "
        "reveals them as tariff.revealed_at says."
    ]


def _replay_text(replay: ReplayedSeries) -> str:
    clock = f"the clock of {replay.timezone}" if replay.timezone else "the site's clock"
    if replay.first_day is None:
        return f"Prices are replayed from {replay.since}, by {clock}."
    first_day = pd.Timestamp(replay.first_day)
    return (
        f"Prices are replayed by {clock}: the site's {first_day:%Y-%m-%d} has those of "
        f"{first_day + replay.shift:%Y-%m-%d}, and they run out on its "
        f"{replay.span[-1] - replay.shift:%Y-%m-%d}."
    )
