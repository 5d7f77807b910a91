"""Tariffs from OpenEI's Utility Rate Database (URDB), from its API or its bulk download."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ptrl.data.files import read_json
from ptrl.errors import InputError, check_choice, check_number
from ptrl.tariffs.bill import bill_notes
from ptrl.tariffs.time_of_use import SIDES, TimeOfUse
from ptrl.tariffs.urdb_layout import (
    Rate,
    conditions_of,
    periods_of,
    prices_of,
    rates_in,
    schedule_of,
)
from ptrl.tariffs.urdb_terms import urdb_terms

NO_EXPORT_PRICE = (
    "The file gives no export price, so exports earn 0. Set tariff.export_price, "
    "tariff.export.path or, if they earn the file's price, tariff.export_price=import."
)
MAX_RATES_LISTED = 10  # in a message; the API may return hundreds
NET_BILLING = {"Net Billing Instantaneous": "instant", "Net Billing Hourly": "hour"}  # to `netting`
DG_RULES = ("Net Metering", *NET_BILLING, "Buy All Sell All")
RETAIL_TOLERANCE = 0.01  # relative; `sell` is often the import price with fewer decimals


@dataclass(frozen=True)
class UrdbRate:
    """One rate, and the doubts about its prices. `bill_notes` names what is not billed."""

    name: str
    tariff: TimeOfUse
    has_export_price: bool
    warnings: list[str]


def is_urdb(document: Any) -> bool:
    """Whether parsed JSON is a URDB rate, or the API's list of them."""
    marks = {"energyratestructure", "energyweekdayschedule", "energyweekendschedule", "eiaid"}
    return any(not marks.isdisjoint(rate) for rate in rates_in(document))


def urdb_rate(
    document: Any,
    source: str,
    *,
    key: str = "tariff",
    tier: int | None = None,
    label: str | None = None,
    export_at_import_price: bool = False,
    net_metering: bool = True,
) -> UrdbRate:
    """One rate, priced at one tier: from 1, and a period with fewer tiers gives its last.

    Imports cost `rate` + `adj`; exports earn `sell`, or 0 without it. Under Net Metering with
    no export price but the retail one, exports offset imports, unless `net_metering` is false.
    For messages, `source` names the file and `key` its options' place in the config.
    """
    if tier is not None:
        check_number(f"{key}.tier", tier, least=1, whole=True)
    rate = _pick(rates_in(document), label, source, key)
    periods = periods_of(rate, "energyratestructure", source)
    schedule = schedule_of(rate, "energy", len(periods), source)
    used = np.unique(schedule).tolist()
    most_tiers = max(len(periods[period]) for period in used)
    if (tier := tier or 1) > most_tiers:
        raise InputError(f"{key}.tier is {tier}, but {source} has {most_tiers} at most.")
    chosen = {period: periods[period][:tier][-1] for period in used}
    prices = {
        period: prices_of(entry, f"{source}: energyratestructure[{period}]")
        for period, entry in chosen.items()
    }
    rules = _dg_rules(rate, source)
    says_net_metering = rules == "Net Metering"
    has_own_sell = any(_has_own_sell(periods[period]) for period in used)
    offsets = says_net_metering and net_metering and not has_own_sell
    if at_import_price := export_at_import_price or offsets:
        prices = {period: (price, price) for period, (price, _) in prices.items()}

    terms = urdb_terms(rate, source, schedule, tier, sells=not at_import_price)
    if offsets:
        terms |= {"netting": "month", "true_up_price": 0.0}
    elif rules in NET_BILLING:
        terms["netting"] = NET_BILLING[rules]

    unsold = [] if at_import_price else [p for p in used if chosen[p].get("sell") is None]
    warnings = []
    if 0 < len(unsold) < len(used):
        warnings.append(f"Periods {unsold} have no export price (sell); it is taken as 0 there.")
    if offsets:
        warnings.append(
            "The rate says Net Metering and has no export price but the retail one, so exports "
            "offset imports, and a year's surplus earns tariff.true_up_price, by default 0."
        )
    elif says_net_metering and net_metering:
        warnings.append(
            "The rate says Net Metering but has export prices (sell). Exports earn those, unless "
            "tariff.netting=month lets them offset imports."
        )
    if rate.get("usenetmetering") not in (None, says_net_metering):
        warnings.append(f"usenetmetering disagrees with dgrules ({rules}), which is followed.")
    if most_tiers > 1:
        warnings.append(
            f"The rate has {most_tiers} tiers; policies see every kWh priced at tier {tier}. A "
            f"home that charges a car is often in the last; {key}.tier chooses."
        )
    return UrdbRate(
        name=", ".join(str(rate[part]) for part in ("utility", "name") if part in rate),
        tariff=_time_of_use(schedule, prices, terms),
        has_export_price=len(unsold) < len(used),
        warnings=warnings,
    )


def describe_urdb(
    path: str | Path, timezone: str | None = None, label: str | None = None
) -> dict[str, Any]:
    """What `ptrl check` reports. Means are over a year of clock hours, the same in any zone."""
    rate = urdb_rate(read_json(path), str(path), label=label)
    year = pd.date_range("2025-01-01 00:00", "2025-12-31 23:00", freq="h", tz="UTC")
    imports, exports = rate.tariff.prices(year)
    missing = [] if rate.has_export_price else [NO_EXPORT_PRICE]
    return {
        "kind": "prices",
        "name": rate.name,
        "timezone": timezone,
        "rows": None,
        "start": None,
        "end": None,
        "mean_price": float(imports.mean()),
        "mean_export_price": float(exports.mean()) if rate.has_export_price else None,
        "warnings": rate.warnings + missing + bill_notes(rate.tariff, continuous=False),
    }


def _pick(rates: list[Rate], label: str | None, source: str, key: str) -> Rate:
    matches = [rate for rate in rates if label is None or rate.get("label") == str(label)]
    if len(matches) != 1:
        choices = "; ".join(
            f"{rate.get('label')} ({rate.get('name')})" for rate in rates[:MAX_RATES_LISTED]
        )
        raise InputError(
            f"{source} holds {len(rates)} URDB rate(s). Set {key}.label to one of: {choices}. "
            "In `ptrl check`, that is --label."
        )
    return matches[0]


def _dg_rules(rate: Rate, source: str) -> str | None:
    """How exports are metered: `dgrules`, or else what the older key `usenetmetering` says."""
    if (uses_net_metering := rate.get("usenetmetering")) not in (None, True, False):
        raise InputError(
            f"{source}: usenetmetering must be true or false, not {uses_net_metering!r}."
        )
    if rules := rate.get("dgrules"):
        check_choice(f"{source}: dgrules", rules, *DG_RULES)
        return str(rules)
    return "Net Metering" if uses_net_metering else None


def _has_own_sell(tiers: list[dict[str, Any]]) -> bool:
    """Whether a period has an export price that is none of its import prices, with `adj` or not."""

    def number(tier: dict[str, Any], key: str) -> float:
        return tier[key] if isinstance(tier.get(key), int | float) else 0.0

    retail = [number(tier, "rate") + adj for tier in tiers for adj in (0, number(tier, "adj"))]
    return any(
        sell and not any(math.isclose(sell, price, rel_tol=RETAIL_TOLERANCE) for price in retail)
        for sell in (number(tier, "sell") for tier in tiers)
    )


def _time_of_use(
    schedule: np.ndarray, prices: dict[int, tuple[float, float]], terms: dict[str, Any]
) -> TimeOfUse:
    """The schedule as a tariff, whose base prices are those of the lowest-numbered period."""
    base, *others = prices
    periods = [
        when | dict(zip(SIDES, prices[period], strict=True))
        for period, when in conditions_of(schedule, others)
    ]
    return TimeOfUse(*prices[base], periods, **terms)
