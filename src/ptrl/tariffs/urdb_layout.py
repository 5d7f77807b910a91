"""The layout of a URDB rate: its keys, its periods of tiers, and its schedules."""

from collections import defaultdict
from typing import Any

import numpy as np

from ptrl.errors import InputError, check_number, whole_if_it_is

Rate = dict[str, Any]

# The bulk download's keys, in lower case, where they are not the API's.
API_KEYS = {
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
}
DAYS = {"mon-fri": "weekday", "sat-sun": "weekend"}  # our weekdays, and URDB's word for them


def rates_in(document: Any) -> list[Rate]:
    """The rates of a file, with the keys that the API gives them."""
    rates = document.get("items", [document]) if isinstance(document, dict) else document
    if not isinstance(rates, list):
        return []
    return [_as_from_api(rate) for rate in rates if isinstance(rate, dict)]


def periods_of(rate: Rate, key: str, source: str) -> list[list[dict[str, Any]]]:
    """The structure under `key`: a list of periods, each a list of tiers, and none empty."""
    periods = rate.get(key)
    if not isinstance(periods, list) or not all(
        isinstance(tiers, list) and tiers and all(isinstance(tier, dict) for tier in tiers)
        for tiers in periods or [None]
    ):
        raise InputError(
            f"{source}: {key} must list the periods, each a list of tiers. "
            "Download the rate from OpenEI's API with detail=full."
        )
    return periods


def schedule_of(rate: Rate, charge: str, periods: int, source: str) -> np.ndarray:
    """The periods [weekday or weekend, month, hour] of the "energy" or the "demand" charge."""
    keys = [f"{charge}{days}schedule" for days in DAYS.values()]
    for key in keys:
        months = rate.get(key)
        if (
            not isinstance(months, list)
            or [isinstance(m, list) and len(m) for m in months] != [24] * 12
        ):
            raise InputError(f"{source}: {key} must hold 12 months of 24 period numbers.")
        for month, hours in enumerate(months):
            for hour, period in enumerate(hours):
                where = f"{source}: {key}[{month}][{hour}]"
                check_number(where, whole_if_it_is(period), least=0, most=periods - 1, whole=True)
    return np.array([rate[key] for key in keys], dtype=int)


def prices_of(tier: dict[str, Any], where: str) -> tuple[float, float]:
    """A tier's import price, `rate` + `adj`, and its export price, `sell` or 0."""
    given = {key: tier[key] for key in ("rate", "adj", "sell") if tier.get(key) is not None}
    if "rate" not in given and "adj" not in given:
        raise InputError(f"{where} has no rate. Add one, 0 if that period is free.")
    for key, value in given.items():
        check_number(f"{where}.{key}", value)
    return given.get("rate", 0) + given.get("adj", 0), given.get("sell", 0)


def conditions_of(schedule: np.ndarray, periods: list[int]) -> list[tuple[int, dict[str, Any]]]:
    """When each of these periods applies. Months with the same hours share an entry."""
    seasons = defaultdict(list)
    for weekdays, months in zip(DAYS, schedule.tolist(), strict=True):
        for month, hours in enumerate(months, start=1):
            for period in sorted(set(hours).intersection(periods)):
                edges = np.flatnonzero(np.diff(np.r_[0, np.equal(hours, period), 0]))
                ranges = tuple(f"{a:02}:00-{b:02}:00" for a, b in edges.reshape(-1, 2))
                seasons[period, weekdays, ranges].append(month)
    return [
        (period, {"hours": ranges, "weekdays": weekdays, "season": months})
        for (period, weekdays, ranges), months in seasons.items()
    ]


def _as_from_api(given: Rate) -> Rate:
    rate = {API_KEYS.get(key.lower(), key.lower()): value for key, value in given.items()}
    if isinstance(identifier := rate.get("_id"), dict):
        rate.setdefault("label", identifier.get("$oid"))
    for key, periods in rate.items():
        if key.endswith("structure") and isinstance(periods, list):
            rate[key] = [_tiers_in(period) for period in periods]
    return rate


def _tiers_in(period: Any) -> Any:
    """The bulk download wraps each period's list, as {"energyRateTiers": [...]}."""
    if isinstance(period, dict):
        return next((tiers for key, tiers in period.items() if key.endswith("Tiers")), None)
    return period
