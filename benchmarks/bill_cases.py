"""The home and the rates of `bills.py`, all made up. The tests read them too, without PySAM."""

import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ptrl.tariffs.bill import Bill, bill
from ptrl.tariffs.from_file import tariff_from_file

TOLERANCE = 1e-4
TIMES = pd.date_range("2018", periods=4 * 8760, freq="15min", tz="UTC")
STEP = np.arange(len(TIMES))
HOUR, SUMMER = STEP / 4 % 24, 0.5 - 0.5 * np.cos(2 * np.pi * STEP / len(STEP))


def scatter(factor: float) -> np.ndarray:
    """Irregular numbers in [0, 1), which no change to a random generator can alter."""
    return STEP * STEP % 10_007 * factor % 1


LOAD_KW = 0.3 + 0.9 * (HOUR >= 17) + (3 + 5 * SUMMER) * scatter(0.618034) ** 8
SUN = np.sin((HOUR - 6) / 12 * np.pi).clip(0) * (0.3 + 0.7 * SUMMER) * (0.4 + scatter(0.414214))
SPOT = 0.08 + 0.1 * np.sin(HOUR / 12 * np.pi) ** 2 - 0.12 * scatter(0.732051)


@dataclass(frozen=True)
class Case:
    rate: dict
    solar_kw: float = 4.0
    keys: dict = field(default_factory=dict)  # of the tariff's config
    spot_prices: tuple[np.ndarray, np.ndarray] | None = None  # in place of the rate's
    differs: str = ""  # why our bill is not PySAM's, where that is on purpose

    @property
    def grid_kw(self) -> np.ndarray:
        return LOAD_KW - self.solar_kw * SUN


def our_bill(case: Case) -> Bill:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / ("rate.json" if case.spot_prices is None else "prices.csv")
        if case.spot_prices is None:
            path.write_text(json.dumps(case.rate))
        else:
            prices = dict(
                zip(("import (EUR/kWh)", "export (EUR/kWh)"), case.spot_prices, strict=True)
            )
            pd.DataFrame({"time": TIMES} | prices).to_csv(path, index=False)
        return bill(tariff_from_file(path, **case.keys), TIMES, 15, case.grid_kw)


def schedules(charge: str, timed: bool = True) -> dict:
    """Periods 0 and 1 are off-peak and peak; from June to September, 2 and 3."""
    seasons = [2 * (5 <= month <= 8) * timed for month in range(12)]
    peak = [int(timed and 16 <= hour < 21) for hour in range(24)]
    return {
        f"{charge}weekdayschedule": [[season + on for on in peak] for season in seasons],
        f"{charge}weekendschedule": [[season] * 24 for season in seasons],
    }


def energy(*periods: list[dict], dgrules: str = "Net Billing Instantaneous") -> dict:
    timed = len(periods) > 1
    return {"energyratestructure": list(periods), "dgrules": dgrules} | schedules("energy", timed)


def without_rules(rate: dict) -> dict:
    return {key: value for key, value in rate.items() if key != "dgrules"}


def tiers(price: float, *marks: float, **others: float | str) -> list[dict]:
    """Each tier costs a quarter of the first's price more than the one before."""
    ends = [{"max": mark} for mark in marks] + [{}]
    return [{"rate": price * (1 + i / 4)} | end | others for i, end in enumerate(ends)]


PRICES = (0.18, 0.31, 0.22, 0.47)
FLAT = energy(tiers(0.2, adj=0.03, sell=0.06))
TIMED = energy(*(tiers(price, sell=price / 3) for price in PRICES))
TIMED_TIERS = energy(*(tiers(price, 200, 450, sell=0.05) for price in PRICES))
WELL_PAID = energy(*(tiers(price, sell=0.15) for price in PRICES))
NET_METERING = {"dgrules": "Net Metering"}
TIMED_METERING = energy(*(tiers(price) for price in PRICES)) | NET_METERING
FLAT_DEMAND = {
    "flatdemandstructure": [tiers(8), tiers(13, 5, 7)],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
}
TIMED_DEMAND = {"demandratestructure": [tiers(price, 6) for price in (0, 6, 2, 15)]}
TIMED_DEMAND |= schedules("demand")


def charge(name: str, amount: float, per: str) -> dict:
    key = "fixedchargefirstmeter" if name == "fixed" else "mincharge"
    return {key: amount, f"{name}chargeunits": f"$/{per}"}


CASES = {
    "flat, fixed by month": Case(FLAT | charge("fixed", 12, "month")),
    "time of use, fixed by day": Case(TIMED | charge("fixed", 0.8, "day")),
    "spot prices": Case(FLAT, spot_prices=(1.21 * SPOT + 0.15, SPOT)),
    "tiers": Case(energy(tiers(0.2, 200, 450, sell=0.05))),
    "tiers by day": Case(energy(tiers(0.2, 11, unit="kWh daily", sell=0.05))),
    "tiers of exports": Case(
        energy([{"rate": 0.2, "sell": 0.1, "max": 150}, {"rate": 0.3, "sell": 0.04}])
    ),
    "tiers and time of use": Case(TIMED_TIERS),
    "flat demand, with tiers": Case(FLAT | FLAT_DEMAND),
    "time-of-use demand, with tiers": Case(TIMED | TIMED_DEMAND),
    "monthly minimum": Case(TIMED | charge("fixed", 5, "month") | charge("min", 95, "month"), 8),
    "yearly minimum": Case(TIMED | charge("min", 1500, "year"), 8),
    "yearly minimum, surplus paid": Case(
        energy(tiers(0.2)) | NET_METERING | charge("min", 100, "year"), 9, {"true_up_price": 0.04}
    ),
    "hourly netting": Case(TIMED | {"dgrules": "Net Billing Hourly"}),
    "net metering": Case(energy(tiers(0.2)) | NET_METERING, 6),
    "net metering, surplus paid": Case(
        energy(tiers(0.2)) | NET_METERING, 9, {"true_up_price": 0.04}
    ),
    "net metering, time of use": Case(TIMED_METERING, 6, {"true_up_price": 0.04}),
    "net metering, true-up in March": Case(
        TIMED_METERING, 4, {"true_up_price": 0.04, "true_up_month": 3}
    ),
    "net metering, tiers and time of use": Case(
        energy(*(tiers(price, 200, 450) for price in PRICES)) | NET_METERING, 2
    ),
    "net metering, minimum": Case(
        energy(tiers(0.2)) | NET_METERING | charge("min", 10, "month"), 9, {"true_up_price": 0.04}
    ),
    "months in credit": Case(WELL_PAID | charge("fixed", 5, "month"), 9),
    "months in credit, monthly minimum": Case(WELL_PAID | charge("min", 10, "month"), 9),
    "months in credit, daily minimum": Case(WELL_PAID | charge("min", 0.4, "day"), 16),
    "months in credit, yearly minimum": Case(WELL_PAID | charge("min", 600, "year"), 9),
    "months in credit, minimum and demand": Case(
        WELL_PAID | TIMED_DEMAND | charge("fixed", 5, "month") | charge("min", 30, "month"), 16
    ),
    "net metering, sell at retail": Case(
        energy(tiers(0.2, sell=0.2)) | NET_METERING | charge("fixed", 8, "year"), 9
    ),
    "net metering, sell at retail, time of use": Case(
        energy(*(tiers(price, adj=0.02, sell=price + 0.02) for price in PRICES)) | NET_METERING, 9
    ),
    "usenetmetering": Case(without_rules(energy(tiers(0.2))) | {"usenetmetering": True}, 6),
    "everything": Case(TIMED_TIERS | FLAT_DEMAND | TIMED_DEMAND | charge("fixed", 120, "year")),
    "no dgrules": Case(without_rules(FLAT), 6, differs="PySAM assumes net metering"),
    "net metering, sell below retail": Case(FLAT | NET_METERING, 6, differs="PySAM ignores sell"),
    "monthly and yearly minimum": Case(
        WELL_PAID | charge("min", 10, "month"),
        9,
        {"minimum_per_year": 600},
        differs="PySAM does not count the monthly minimums toward the year's",
    ),
}
