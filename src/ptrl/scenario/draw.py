"""Batches of episodes: jobs, paired with days of generation and priced by the tariff."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ptrl.errors import InputError
from ptrl.model.arrays import ragged
from ptrl.model.episodes import Episodes
from ptrl.scenario.days import Days, season_of
from ptrl.scenario.episode_jobs import EpisodeJobs, localized
from ptrl.scenario.generation import Sampler
from ptrl.tariffs.prices import Tariff, step_prices

LENGTH_CLASSES = (48, 128)  # steps; at 15 minutes, a day's stay, a night's, and the few longer ones
OVERDRAWS = (1, 2, 8, 64)  # draws for each episode wanted, in each try, until enough have prices


@dataclass(frozen=True)
class Pool:
    """One split's material. Steps are counted in UTC; days and prices follow the local clock."""

    episode_jobs: EpisodeJobs
    days: Days
    tariff: Tariff
    timezone: str
    step_minutes: int
    pairing: str  # independent, solar_dates or replay
    price_dates: np.ndarray | None = None  # where jobs move to, if prices are known only there

    def draw(
        self,
        count: int,
        rng: np.random.Generator,
        sampler: Sampler | None = None,
        most_steps: int | None = None,
        delayed: bool = False,
    ) -> Episodes:
        """Episodes on real days, or on a sampler's. Every stay comes once before any repeats."""
        episode_jobs, first_day = self._priced_jobs(count, rng)
        if most_steps is not None:
            episode_jobs = _shortened(episode_jobs, most_steps, self.step_minutes / 60)
        return self._episodes(episode_jobs, first_day, rng, sampler, delayed)

    def draw_by_length(
        self, count: int, rng: np.random.Generator, sampler: Sampler | None, most_steps: int | None
    ) -> list[Episodes]:
        """The same draw in batches of like length, so that one long stay pads few others."""
        episode_jobs, first_day = self._priced_jobs(count, rng)
        if most_steps is not None:
            episode_jobs = _shortened(episode_jobs, most_steps, self.step_minutes / 60)
        size = np.searchsorted(LENGTH_CLASSES, _known_steps(episode_jobs))
        batches = (size == one for one in np.unique(size))
        return [self._episodes(episode_jobs[x], first_day[x], rng, sampler, False) for x in batches]

    def _episodes(
        self,
        episode_jobs: EpisodeJobs,
        first_day: np.ndarray,
        rng: np.random.Generator,
        sampler: Sampler | None,
        delayed: bool,
    ) -> Episodes:
        known_steps = _known_steps(episode_jobs)
        row, times = self._times(episode_jobs)
        clock = times.tz_localize(None).to_numpy("datetime64[m]")
        date = clock.astype("datetime64[D]")
        step_of_day = (clock - date).astype(int) // self.step_minutes
        # A stay that runs past midnight goes on into the split's next day.
        day = (first_day[row] + (date - episode_jobs.day[row]).astype(int)) % len(self.days.dates)
        season = season_of(self.days.dates[day], self.days.seasons)

        column = np.minimum(np.arange(known_steps.max()), known_steps[:, None] - 1)
        padded = (np.cumsum(known_steps) - known_steps)[:, None] + column
        slot = (season * self.days.power_kw.shape[1] + step_of_day)[padded]
        import_price, export_price = step_prices(self.tariff, times, self.step_minutes)
        solar_day = self.days.dates[first_day]
        if sampler is None:
            generation_kw = self.days.power_kw[day, step_of_day][padded]
        else:
            generation_kw = _sampled(sampler, slot, rng)
            solar_day = np.full_like(solar_day, "NaT")
        return Episodes(
            generation_kw=generation_kw,
            import_price=import_price[padded],
            export_price=export_price[padded],
            slot=slot,
            steps=episode_jobs.steps,
            jobs=episode_jobs.jobs,
            start=episode_jobs.start,
            solar_day=solar_day,
            session_day=episode_jobs.session_day,
            reading_kw=self._delayed(generation_kw, first_day, slot) if delayed else None,
        )

    @cached_property
    def all_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """The known import and export prices of every day on which an episode can fall."""
        dates = self.days.dates if self.pairing == "solar_dates" else self.episode_jobs.day
        dates = dates if self.price_dates is None else self.price_dates
        reach = _known_steps(self.episode_jobs).max() * self.step_minutes // 1440 + 2
        days = np.unique(np.unique(dates)[:, None] + np.arange(reach))
        prices = day_prices(self.tariff, days, self.timezone, self.step_minutes).reshape(2, -1)
        import_price, export_price = prices[:, np.isfinite(prices).all(0)]
        return import_price, export_price

    def _delayed(self, power_kw: np.ndarray, day: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """Each step's reading is the step before's."""
        per_day = self.days.power_kw.shape[1]
        before_kw = self.days.power_kw.ravel()[day * per_day + slot[:, 0] % per_day - 1]
        return np.column_stack([before_kw, power_kw[:, :-1]])

    def _priced_jobs(self, count: int, rng: np.random.Generator) -> tuple[EpisodeJobs, np.ndarray]:
        """Draw jobs and their solar days, passing over any that outlast the known prices."""
        for overdraw in OVERDRAWS:
            tries = max(count, 8 * (overdraw > 1)) * overdraw
            rounds = -(-tries // len(self.episode_jobs))
            order = np.concatenate([rng.permutation(len(self.episode_jobs)) for _ in range(rounds)])
            episode_jobs, first_day = self._paired(self.episode_jobs[order[:tries]], rng)
            row, times = self._times(episode_jobs)
            unknown = np.isnan(step_prices(self.tariff, times, self.step_minutes)).any(0)
            priced = np.flatnonzero(np.bincount(row, unknown) == 0)[:count]
            if len(priced) == count:
                return episode_jobs[priced], first_day[priced]
        raise InputError(
            "tariff: the prices cover too few whole sessions. Give prices for a longer period."
        )

    def _paired(
        self, episode_jobs: EpisodeJobs, rng: np.random.Generator
    ) -> tuple[EpisodeJobs, np.ndarray]:
        dates = self.days.dates
        if self.pairing == "independent":
            first_day = rng.integers(len(dates), size=len(episode_jobs))
        elif self.pairing == "replay":
            first_day = np.searchsorted(dates, episode_jobs.day)
        else:
            first_day = _same_weekday(episode_jobs.day, dates, rng)
            episode_jobs = self._moved(episode_jobs, dates[first_day])
        if self.price_dates is not None:
            chosen = _same_weekday(episode_jobs.day, self.price_dates, rng)
            episode_jobs = self._moved(episode_jobs, self.price_dates[chosen])
        return episode_jobs, first_day

    def _moved(self, episode_jobs: EpisodeJobs, day: np.ndarray) -> EpisodeJobs:
        """The same stays from the same clock times, on other dates."""
        clock = (
            pd.DatetimeIndex(episode_jobs.start, tz="UTC")
            .tz_convert(self.timezone)
            .tz_localize(None)
        )
        start = localized(clock + (day - episode_jobs.day), self.timezone).tz_localize(None)
        return replace(episode_jobs, start=start.to_numpy("datetime64[s]"), day=day)

    def _times(self, episode_jobs: EpisodeJobs) -> tuple[np.ndarray, pd.DatetimeIndex]:
        row, step = ragged(_known_steps(episode_jobs))
        utc = episode_jobs.start[row] + step * np.timedelta64(self.step_minutes, "m")
        return row, pd.DatetimeIndex(utc, tz="UTC").tz_convert(self.timezone)


def day_prices(tariff: Tariff, dates: np.ndarray, timezone: str, step_minutes: int) -> np.ndarray:
    """Import and export prices by date and step on the local clock, [2,D,steps a day]."""
    clock = dates[:, None] + np.arange(0, 1440, step_minutes).astype("timedelta64[m]")
    times = localized(pd.DatetimeIndex(clock.ravel()), timezone).tz_convert(timezone)
    return np.reshape(step_prices(tariff, times, step_minutes), (2, *clock.shape))


def _known_steps(episode_jobs: EpisodeJobs) -> np.ndarray:
    return np.maximum(episode_jobs.steps, episode_jobs.jobs.stated_step.max(-1) + 1)


def _same_weekday(days: np.ndarray, dates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each day, the index of a random date on its weekday, or on any if there is none."""
    chosen = rng.integers(len(dates), size=len(days))
    for weekday in range(7):
        rows, choices = (np.flatnonzero(of.astype(int) % 7 == weekday) for of in (days, dates))
        if len(choices):
            chosen[rows] = rng.choice(choices, len(rows))
    return chosen


def _shortened(episode_jobs: EpisodeJobs, steps: int, step_hours: float) -> EpisodeJobs:
    jobs = episode_jobs.jobs
    last_step, stated_step = (
        last.clip(max=steps - 1) for last in (jobs.last_step, jobs.stated_step)
    )
    possible_kwh = (last_step - jobs.first_step + 1) * jobs.max_kw * jobs.efficiency * step_hours
    demand_kwh = np.minimum(jobs.demand_kwh, possible_kwh.clip(min=0))
    jobs = replace(jobs, demand_kwh=demand_kwh, last_step=last_step, stated_step=stated_step)
    return replace(episode_jobs, steps=episode_jobs.steps.clip(max=steps), jobs=jobs)


def _sampled(sampler: Sampler, slot: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    power_kw = np.asarray(sampler.sample(slot, rng), dtype=float)
    if power_kw.shape != slot.shape or not np.isfinite(power_kw).all():
        raise InputError(
            f"dg: {type(sampler).__name__}.sample must return finite numbers in the shape of its "
            f"slots, {slot.shape}; it gave the shape {power_kw.shape}."
        )
    return power_kw
