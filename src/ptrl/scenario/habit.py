"""Sessions made from a described habit, for homes with no session list."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ptrl.errors import InputError, check_number
from ptrl.scenario.episode_jobs import localized

VARIATIONS = 4  # sessions drawn for each date, if the habit has a spread
MOST_DEVIATIONS = 2  # by which a drawn time or demand strays
SATURDAY = 5


@dataclass(frozen=True)
class Habit:
    """Clock times as "HH:MM". A departure that is not after the arrival is on the next day."""

    arrival: str
    departure: str
    demand_kwh: float
    weekend_arrival: str | None = None
    weekend_departure: str | None = None
    spread_minutes: float = 0.0
    spread_kwh: float = 0.0
    sessions_per_week: float = 7.0
    key: str = field(default="data.habit", compare=False)  # in the config, for messages

    def __post_init__(self) -> None:
        check_number(f"{self.key}.demand_kwh", self.demand_kwh, least=0, most=1e4)
        check_number(f"{self.key}.spread_minutes", self.spread_minutes, least=0, most=360)
        check_number(f"{self.key}.spread_kwh", self.spread_kwh, least=0, most=1e4)
        check_number(f"{self.key}.sessions_per_week", self.sessions_per_week, above=0, most=7)

    def whole_minutes(self, step_minutes: int) -> int:
        """The length of the whole steps in a weekday's stay, with no spread."""
        arrival = self._minutes("arrival", self.arrival)
        stay = (self._minutes("departure", self.departure) - arrival) % 1440 or 1440
        return max((arrival + stay) // step_minutes + -arrival // step_minutes, 0) * step_minutes

    def sessions(self, dates: pd.DatetimeIndex, timezone: str) -> pd.DataFrame:
        """A session that starts on each date. The spreads are standard deviations."""
        dates = dates.repeat(VARIATIONS if self.spread_minutes or self.spread_kwh else 1)
        return self._drawn(dates, timezone, np.random.default_rng(0))

    def diary(
        self, dates: pd.DatetimeIndex, timezone: str, rng: np.random.Generator
    ) -> pd.DataFrame:
        """One car's sessions over these dates: on some it is not plugged in, and none overlap."""
        sessions = self._drawn(
            dates[rng.random(len(dates)) < self.sessions_per_week / 7], timezone, rng
        )
        gone = sessions["departure"].shift().fillna(sessions["arrival"])
        return sessions.assign(arrival=sessions["arrival"].where(sessions["arrival"] > gone, gone))

    def _drawn(
        self, dates: pd.DatetimeIndex, timezone: str, rng: np.random.Generator
    ) -> pd.DataFrame:
        arrival = self._on(dates, "arrival")
        same_day = self._on(dates, "departure")
        departure = same_day.where(
            same_day > arrival, self._on(dates + pd.Timedelta(days=1), "departure")
        )
        shifts = rng.standard_normal((3, len(dates))).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
        arrival_shift, departure_shift, demand_shift = shifts
        arrival = localized(arrival + self._delay(arrival_shift), timezone)
        departure = localized(departure + self._delay(departure_shift), timezone)
        return pd.DataFrame(
            {
                "arrival": arrival,
                "departure": departure.where(departure > arrival, arrival),
                "stated_departure": departure.where(np.zeros(len(dates), dtype=bool)),
                "demand_kwh": (self.demand_kwh + demand_shift * self.spread_kwh).clip(min=0),
            }
        )

    def _delay(self, deviations: np.ndarray) -> pd.TimedeltaIndex:
        return pd.to_timedelta((deviations * self.spread_minutes).round(), "min")

    def _on(self, dates: pd.DatetimeIndex, event: str) -> pd.DatetimeIndex:
        weekday, weekend = {
            "arrival": (self.arrival, self.weekend_arrival),
            "departure": (self.departure, self.weekend_departure),
        }[event]
        minutes = np.full(len(dates), self._minutes(event, weekday))
        if weekend is not None:
            minutes[dates.day_of_week >= SATURDAY] = self._minutes(f"weekend_{event}", weekend)
        return dates + pd.to_timedelta(minutes, "min")

    def _minutes(self, key: str, text: str) -> int:
        if not (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(text))):
            raise InputError(
                f'{self.key}.{key} must be a quoted clock time such as "18:30", not {text!r}.'
            )
        return 60 * int(match[1]) + int(match[2])
