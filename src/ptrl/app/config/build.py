"""A config to a Scenario: read, split, pair and fit."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from ptrl.app.config.history_check import warn_of_misfits
from ptrl.app.config.household import FittingDays, site_of
from ptrl.app.config.idle_keys import check_keys
from ptrl.app.config.plugins import Samples, generation_model_of, tariff_of
from ptrl.app.config.schema import Config, DataConfig
from ptrl.app.config.sources import generation_days, sessions_of, site_timezone
from ptrl.data import embedded
from ptrl.data.split import FEWEST_DAYS, SPLITS, split_dates
from ptrl.errors import InputError
from ptrl.scenario.days import Days
from ptrl.scenario.draw import Pool, day_prices
from ptrl.scenario.episode_jobs import EpisodeJobs, episode_jobs_of
from ptrl.scenario.scenario import Scenario
from ptrl.tariffs.bill import bill_notes
from ptrl.tariffs.prices import Tariff, step_prices

log = logging.getLogger(__name__)

# Shares that are enough to go on with the data as it lies, dropping the rest.
ENOUGH_PRICED_DAYS = 0.5  # of the solar's days
ENOUGH_PRICED_SESSIONS = 0.8  # of each split's sessions
ENOUGH_PRICED_STEPS = 0.9  # of a day's steps
PRICE_SEARCH = "1990-01-01", "2060-01-01"  # a tariff with prices all through has them always


def sessions_scenario_of(config: Config) -> Scenario:
    """Splits the days and the sessions, pairs them, and fits the model to the training days."""
    check_keys(config)
    data = config.data
    household = config.household
    charger = household.charger
    minutes = config.step_minutes
    timezone = site_timezone(data)
    tariff = tariff_of(config)
    model = generation_model_of(config)

    for note in bill_notes(tariff, continuous=False):
        log.warning(note)
    days_kw, sample_days = generation_days(config, timezone)
    priced = _priced_dates(tariff, timezone, minutes)
    if priced is not None and data.pairing != "independent":
        known = days_kw.index.isin(priced)
        if known.mean() >= ENOUGH_PRICED_DAYS:
            log.info(f"Prices are known on {known.sum()} of {len(known)} days, which are used.")
            days_kw = days_kw[known]
            priced = None  # every day that is left has its own prices
    dates = pd.DatetimeIndex(days_kw.index)
    name = data.solar.path or data.load.path or "data.solar"
    day_split = embedded.split_solar(dates) if sample_days else split_dates(dates, data.split, name)

    sessions, origin = sessions_of(data, dates, timezone)
    stated = household.driver.plans_for == "stated"
    episode_jobs = episode_jobs_of(
        sessions, charger, timezone, minutes, fleet=household.fleet, stated=stated
    )
    pairing = "replay" if origin == "habit" else data.pairing
    job_split = _split_jobs(episode_jobs, origin, data, pd.Series(day_split, dates))

    pools = {}
    for split in SPLITS:
        days = Days.of(days_kw[day_split == split], data.seasons)
        pools[split] = Pool(
            episode_jobs[job_split == split], days, tariff, timezone, minutes, pairing
        )
        if not len(pools[split].episode_jobs):
            raise InputError(
                f"data.sessions: too little data; no session falls on a {split} day. Give a longer "
                "period, or another data.pairing."
            )
    if priced is not None:
        pools = _on_priced_dates(pools, priced, data.split)
    train = pools["train"]
    if thin := train.days.thin_seasons():
        log.warning(
            f"{thin} of {data.seasons} seasons have almost no training days, and borrow "
            "the others'."
        )
    sampler = model.fit(train.days)
    if sampler is not None and not isinstance(sampler, Samples):
        raise InputError(
            f"dg: {type(model).__name__}.fit must return an object with a method sample."
        )
    span_days = np.ptp(episode_jobs.day).astype(int) + 1
    per_day = (
        data.habit.sessions_per_week / 7 if origin == "habit" else len(episode_jobs) / span_days
    )
    fitting = FittingDays(train.days, tariff, timezone, *train.all_prices)
    site = site_of(config, fitting)
    warn_of_misfits(config, site, fitting, pools["test"].days)
    per_year = 365.25 * float(per_day)
    return Scenario(site, charger, pools, sampler, per_year, has_load=data.load.path is not None)


def _split_jobs(
    episode_jobs: EpisodeJobs, origin: str, data: DataConfig, day_split: pd.Series
) -> np.ndarray:
    """Each episode's split, or "" for one that is left out."""
    dates = pd.DatetimeIndex(episode_jobs.day)
    on_solar_days = day_split.reindex(dates).fillna("").to_numpy(str)
    if origin == "habit":
        return on_solar_days
    if data.pairing == "replay":
        # A replayed stay must lie on measured days of one split.
        for later in range(1, (episode_jobs.last_day - episode_jobs.day).max().astype(int) + 1):
            reaches = episode_jobs.last_day >= episode_jobs.day + later
            same = day_split.reindex(dates + pd.Timedelta(days=later)).to_numpy() == on_solar_days
            on_solar_days = np.where(reaches & ~same, "", on_solar_days)
        log.info(
            f"Replaying {(on_solar_days != '').sum():,} of {len(episode_jobs):,} sessions; the "
            "rest lack solar data or cross into another split."
        )
        return on_solar_days
    if origin == "sample":
        return embedded.split_sessions(dates)
    if (on_solar_days != "").mean() > 0.5:
        log.info(
            "Solar and sessions cover the same dates. data.pairing=replay replays them "
            "as they happened."
        )
    return split_dates(dates, data.split, str(data.sessions.path))


def _priced_dates(tariff: Tariff, timezone: str, minutes: int) -> pd.DatetimeIndex | None:
    """The dates with prices for most of the day; None for a tariff that always has them."""
    dates = pd.date_range(*PRICE_SEARCH)
    noon = (dates + pd.Timedelta(hours=12)).tz_localize(
        timezone, ambiguous=False, nonexistent="shift_forward"
    )
    known = np.isfinite(step_prices(tariff, noon, 1)).all(0)
    if known.all():
        return None
    prices = (
        day_prices(tariff, dates[known].to_numpy("datetime64[D]"), timezone, minutes)
        if known.any()
        else np.zeros((2, 0, 1))
    )
    dates = dates[known][np.isfinite(prices).all(0).mean(-1) >= ENOUGH_PRICED_STEPS]
    if dates.empty:
        raise InputError(
            "tariff: too little data; no whole day has both an import and an export price."
        )
    return dates


def _on_priced_dates(
    pools: dict[str, Pool], priced: pd.DatetimeIndex, method: str
) -> dict[str, Pool]:
    """Move episodes to dates with prices, unless they fall on such dates already."""
    own_dates = all(pool.pairing != "solar_dates" for pool in pools.values())
    if own_dates and all(
        np.isin(pool.episode_jobs.day, priced).mean() >= ENOUGH_PRICED_SESSIONS
        for pool in pools.values()
    ):
        return pools
    log.warning(
        f"The prices cover {len(priced)} days, not the sessions' own; each episode takes "
        "the prices of one of them, on its weekday where possible."
    )
    dates = priced.to_numpy("datetime64[D]")
    if len(priced) < FEWEST_DAYS:
        log.warning("That is too few to hold any out, so training and tests meet the same prices.")
        return {name: replace(pool, price_dates=dates) for name, pool in pools.items()}
    split = split_dates(priced, method, "tariff")
    return {name: replace(pool, price_dates=dates[split == name]) for name, pool in pools.items()}
