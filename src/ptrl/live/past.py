"""What a forecaster knew of a site's past, as a policy's file keeps it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ptrl.forecasting.oracle import Oracle, causal
from ptrl.forecasting.prices import PRICE_DAYS
from ptrl.forecasting.protocol import Forecaster, RunningMean
from ptrl.forecasting.readings import PRICES, unread
from ptrl.forecasting.running_mean import History
from ptrl.forecasting.scenarios import LENT_DAYS
from ptrl.live.issues import Issues
from ptrl.live.known import Days, Known
from ptrl.live.packing import DAYS, Parts, parts_in
from ptrl.live.plugins import describe_plugin, restore_plugin
from ptrl.tariffs.terms import Terms

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Past:
    """What a site's forecaster knew as its test began, and as its data ended."""

    origin_s: int  # the time of position 0, in seconds since 1970
    known: dict[int, Known]  # by position, rising
    forecaster: Forecaster
    real_time: bool = False  # whether prices are known only as their step begins
    keeps_prices: bool = False  # whether any are unknown, and so in the window

    @classmethod
    def to_save(cls, site: dict[str, Any], per_day: int, terms: Terms, lends: bool) -> "Past":
        """From `Timeline.past`. With `lends`, it is for a policy that may ask for scenarios."""
        if isinstance(oracle := site["forecaster"], Oracle):
            log.warning(
                f"No live site has {oracle.label}, so policy/ forecasts by forecaster.otherwise."
            )
        forecaster = causal(oracle)
        days = max(forecaster.past_days, PRICE_DAYS * terms.real_time) + LENT_DAYS * lends
        keeps_prices = bool(days) and terms.hides_prices
        known = {}
        for position, readings in site["readings"].items():
            readings = readings.copy()
            if not keeps_prices:
                readings[..., PRICES] = np.nan
            known[position] = Known.of(readings, per_day, days, forecaster)
        return cls(site["origin_s"], known, forecaster, terms.real_time, keeps_prices)

    def to_json(self) -> dict[str, Any]:
        """As a policy's file stores it. Raises NoSavedFormError for a forecaster that has none."""
        days = {str(position): one.days for position, one in self.known.items()}
        own = self.forecaster != RunningMean()
        return {
            "origin_s": self.origin_s,
            "histories": {position: vars(one.history) for position, one in days.items()},
            "states": {position: dict(one.state) for position, one in days.items()},
            "windows": {position: one.readings for position, one in days.items()},
            "forecaster": describe_plugin(self.forecaster) if own else None,
            "real_time": self.real_time,
            "keeps_prices": self.keeps_prices,
        }

    @classmethod
    def from_json(cls, past: dict[str, Any]) -> "Past":
        """The inverse of `to_json`. One that keeps only running means may lack the rest."""
        known = {}
        for position, history in past["histories"].items():
            state = past.get("states", {}).get(position, {})
            window = past.get("windows", {}).get(position, unread(1, 0))
            known[int(position)] = Known(Days(History(**history), state, window))
        forecaster = restore_plugin(past["forecaster"]) if past.get("forecaster") else RunningMean()
        flags = (past.get(name, False) for name in ("real_time", "keeps_prices"))
        return cls(past["origin_s"], known, forecaster, *flags)

    def known_in(self, parts: Parts) -> Known:
        """What a live memory has learnt since. Raises BadMemoryError."""
        if DAYS in parts:
            return Known.from_parts(parts, self._days_in(parts[DAYS]["text"]))
        return Known(Days.from_parts(parts, like=self._first_days))  # before format 3

    @cached_property
    def _days_in(self) -> Callable[[str], Days]:
        """A site sends the same days back for a whole day."""
        return lru_cache(1)(lambda text: Days.from_parts(parts_in(text), like=self._first_days))

    @property
    def _first_days(self) -> Days:
        return next(iter(self.known.values())).days

    @cached_property
    def issues(self) -> Issues:
        """The forecasts that have been made from it, and may serve again."""
        return Issues()

    @cached_property
    def _means(self) -> dict[int, History]:
        return {position: one.means(position) for position, one in self.known.items()}

    @property
    def highest_means_kw(self) -> np.ndarray:
        """The highest that the mean solar and load have been, by the step of the day, [D,2]."""
        return np.max([history.daily_kw[0] for history in self._means.values()], axis=0)

    def latest_for(self, position: int) -> int:
        """The last past that is not from the future; or else the first that knows anything."""
        earlier = [saved for saved in self.known if saved <= position]
        informed = [saved for saved, history in self._means.items() if history.days.any()]
        return max(earlier) if earlier else min(informed or self.known)
