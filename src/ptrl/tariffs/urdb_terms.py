"""A URDB rate's tiers and charges, as the keys of `Terms`; the rest is named in `not_billed`."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ptrl.errors import MAX_MAGNITUDE, InputError, check_choice, check_number, whole_if_it_is
from ptrl.tariffs.terms import DEMAND_MINUTES
from ptrl.tariffs.urdb_layout import Rate, conditions_of, periods_of, prices_of, schedule_of

Keys = dict[str, Any]

# What a rate may hold that the bill lacks, and URDB's keys for it.
NOT_BILLED = {
    "coincident demand charges": ("coincidentratestructure",),
    "demand ratchets": ("demandratchetpercentage", "lookbackpercent"),
    "reactive power charges": ("demandreactivepowercharge", "demandReactPwrCharge"),
    "charges for further meters": ("fixedchargeeaaddl",),
    "monthly fuel adjustments": ("fueladjustmentsmonthly",),
    "other terms": ("energyattrs", "demandattrs", "fixedattrs"),
}
# Each amount's key, the key of its unit, and the unit without one. The later keys are older.
AMOUNTS = {
    "fixed": [
        ("fixedchargefirstmeter", "fixedchargeunits", "$/month"),
        ("fixedmonthlycharge", "", "$/month"),
    ],
    "minimum": [
        ("mincharge", "minchargeunits", "$/month"),
        ("minmonthlycharge", "", "$/month"),
        ("annualmincharge", "", "$/year"),
    ],
}
ADDER_DECIMALS = 12  # drops the rounding error of a difference, so that equal adders are merged


def urdb_terms(rate: Rate, source: str, schedule: np.ndarray, tier: int, sells: bool) -> Keys:
    """The keys for `Terms.parse`. Tiers become adders to the import price of tier number `tier`.

    With `sells`, the export prices get adders too. A part that cannot be read is named in
    `not_billed`, with the reason, and the others are still billed.
    """
    parts: dict[str, Callable[[], Keys]] = {
        "tiers": partial(_tiers, rate, source, schedule, tier, sells),
        "flat demand charges": partial(_flat_demand, rate, source),
        "time-of-use demand charges": partial(_timed_demand, rate, source),
        "the demand window, so peaks are means over a step": partial(_demand_window, rate, source),
        "fixed charges": partial(_amounts, rate, source, "fixed"),
        "a minimum bill": partial(_amounts, rate, source, "minimum"),
    }
    keys: Keys = {"not_billed": _not_billed(rate)}
    for name, read in parts.items():
        try:
            found = read()
        except InputError as error:
            found = {"not_billed": [f"Left out of every bill: {name}. {error}"]}
        keys |= {key: keys[key] + value if key in keys else value for key, value in found.items()}
    return keys


def _tiers(rate: Rate, source: str, schedule: np.ndarray, stated: int, sells: bool) -> Keys:
    # Periods with the same marks and adders share an entry.
    tiers: dict[tuple[Any, ...], list[Keys]] = defaultdict(list)
    for period in np.unique(schedule).tolist():
        where = f"{source}: energyratestructure[{period}]"
        entries = rate["energyratestructure"][period]
        marks = _marks(entries, where)
        prices = [prices_of(entry, where) for entry in entries]
        units = {str(entry.get("unit") or "kWh").lower() for entry in entries[:-1]}
        if units not in (set(), {"kwh"}, {"kwh daily"}):
            raise InputError(f"{where} counts in {sorted(units)}, not in kWh or kWh daily.")
        when = [condition for _, condition in conditions_of(schedule, [period])]
        adders = (
            (np.subtract(prices, prices[:stated][-1]) * [1, sells]).round(ADDER_DECIMALS).tolist()
        )
        for above, up_to, pair in zip(marks, [*marks[1:], None], adders, strict=True):
            if any(pair):
                tiers[above, up_to, "day" if "kwh daily" in units else "month", *pair] += when
    names = ("above_kwh", "up_to_kwh", "per", "import_adder", "export_adder")
    return {
        "tiers": [dict(zip(names, tier, strict=True), when=when) for tier, when in tiers.items()]
    }


def _flat_demand(rate: Rate, source: str) -> Keys:
    if not rate.get("flatdemandstructure"):
        return {}
    count = len(periods_of(rate, "flatdemandstructure", source))
    months = rate.get("flatdemandmonths") or ([0] * 12 if count == 1 else None)
    if not isinstance(months, list) or len(months) != 12:
        raise InputError(f"{source}: flatdemandmonths must hold 12 period numbers.")
    seasons = defaultdict(list)
    for month, period in enumerate(map(whole_if_it_is, months), start=1):
        check_number(f"{source}: flatdemandmonths", period, least=0, most=count - 1, whole=True)
        seasons[period].append(month)
    when = {period: [{"season": season}] for period, season in seasons.items()}
    return _demand_charges(rate, "flatdemandstructure", "flatdemandunit", when, source)


def _timed_demand(rate: Rate, source: str) -> Keys:
    if not rate.get("demandratestructure"):
        return {}
    count = len(periods_of(rate, "demandratestructure", source))
    schedule = schedule_of(rate, "demand", count, source)
    when = defaultdict(list)
    for period, condition in conditions_of(schedule, list(range(count))):
        when[period].append(condition)
    return _demand_charges(rate, "demandratestructure", "demandrateunit", when, source)


def _demand_window(rate: Rate, source: str) -> Keys:
    has_charge = rate.get("flatdemandstructure") or rate.get("demandratestructure")
    if not (has_charge and (minutes := whole_if_it_is(rate.get("demandwindow")))):
        return {}
    check_choice(f"{source}: demandwindow", minutes, *DEMAND_MINUTES)
    return {"demand_minutes": minutes}


def _demand_charges(rate: Rate, key: str, unit_key: str, when: dict[Any, Any], source: str) -> Keys:
    unit = rate.get(unit_key) or rate.get("demandunits") or "kW"
    check_choice(f"{source}: {unit_key}", unit, "kW", "kVA")
    charges = []
    for period, conditions in when.items():
        where = f"{source}: {key}[{period}]"
        entries = rate[key][period]
        marks = _marks(entries, where)
        prices = [price for price, _ in (prices_of(entry, where) for entry in entries)]
        tiers = [{"above_kw": kw, "price": price} for kw, price in zip(marks, prices, strict=True)]
        if any(prices):
            charges.append({"price": prices[0], "tiers": tiers[1:], "when": conditions})
    notes = [f"{key} is per kVA, which is billed as per kW."] if unit == "kVA" else []
    return {"demand_charges": charges, "not_billed": notes}


def _marks(tiers: list[dict[str, Any]], where: str) -> list[float]:
    """Where each tier starts. The last has no end, whatever its `max`."""
    marks = [0.0]
    for number, tier in enumerate(tiers[:-1]):
        check_number(f"{where}[{number}].max", tier.get("max"), above=marks[-1])
        marks.append(tier["max"])
    return marks


def _amounts(rate: Rate, source: str, charge: str) -> Keys:
    keys: Keys = {}
    for key, unit_key, default_unit in AMOUNTS[charge]:
        if amount := rate.get(key):
            check_number(
                f"{source}: {key}", amount, least=0 if charge == "minimum" else -MAX_MAGNITUDE
            )
            unit = rate.get(unit_key) or default_unit
            check_choice(f"{source}: {unit_key}", unit, "$/day", "$/month", "$/year")
            if (charge, unit) == ("fixed", "$/year"):
                amount = amount / 12
                unit = "$/month"
            keys.setdefault(f"{charge}_per_{unit.removeprefix('$/')}", amount)
            if charge == "fixed":  # the older key is the same charge
                break
    return keys


def _not_billed(rate: Rate) -> list[str]:
    def held(value: Any) -> bool:
        return any(value) if isinstance(value, list) else bool(value)

    notes = []
    for what, keys in NOT_BILLED.items():
        if found := [key for key in keys if held(rate.get(key.lower()))]:
            notes.append(f"Left out of every bill: {what} ({', '.join(found)}).")
    if rate.get("dgrules") == "Buy All Sell All":
        notes.append("The rate is Buy All Sell All, but the bill nets solar against use.")
    if any(
        rate.get(f"{charge}weekdayschedule") != rate.get(f"{charge}weekendschedule")
        for charge in ("energy", "demand")
    ):
        notes.append("URDB lists no holidays, so they are priced as ordinary days.")
    return notes
