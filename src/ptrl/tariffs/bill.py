"""The bill that a supplier would send, worked out from the meter's series.

Controllers see only `step_prices` and `demand_prices`. Throughout, `times` are the starts of
steps, in the site's zone and rising; days may be missing, and months may be partial.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptrl.errors import InputError
from ptrl.tariffs.demand import demand_payments
from ptrl.tariffs.energy import Meter, Parts, energy_parts
from ptrl.tariffs.knowledge import sessions_notes
from ptrl.tariffs.months import Months
from ptrl.tariffs.prices import Tariff, stated_prices
from ptrl.tariffs.terms import Terms, terms_of

# The lines of a bill, in the order of its table's columns.
PARTS = (
    *("energy_charge", "export_credit", "tier_charge", "carried_over"),
    *("demand_charge", "fixed_charge", "minimum_charge", "true_up"),
)


@dataclass(frozen=True)
class Bill:
    """`payment` [T] holds each part in the step where it falls due, and sums to the bill.

    `months` has a row for each month: `month` ("2016-08"), `imported_kwh`, `exported_kwh`,
    `peak_kw`, each of `PARTS` (credits are negative) and their `total`.
    """

    payment: np.ndarray
    months: pd.DataFrame


def bill(
    tariff: Tariff,
    times: pd.DatetimeIndex,
    step_minutes: float,
    grid_kw: np.ndarray,
    both_ways_kw: np.ndarray | float = 0.0,
) -> Bill:
    """The bill for the mean power at the meter in each step, `grid_kw` [T], imports positive.

    `both_ways_kw` is both imported and exported within a step, so that the mean hides it.
    In a part month, fixed and minimum charges and the sizes of tiers are prorated; demand
    charges are not. The span's last step ends its year, for the true-up and the yearly minimum.
    """
    prices = stated_prices(tariff, times, step_minutes)
    grid_kw = np.asarray(grid_kw, dtype=float)
    _check_steps(times, step_minutes, grid_kw, prices)
    terms = terms_of(tariff)
    months = Months.of(times, step_minutes)
    timetable = terms.timetable(times)
    net_kwh = grid_kw * step_minutes / 60
    in_tier = [timetable.holds(tier.when) for tier in terms.tiers]

    parts = {name: np.zeros(len(times)) for name in PARTS}
    meter = Meter(times, months, net_kwh, *prices, in_tier, both_ways_kw * step_minutes / 60)
    parts |= energy_parts(meter, terms)
    parts["demand_charge"] = demand_payments(terms, timetable, months, times, step_minutes, grid_kw)
    fixed = terms.fixed_per_month * months.share + terms.fixed_per_day * months.days
    parts["fixed_charge"] = months.at_last_step(fixed)
    parts["minimum_charge"] = months.at_last_step(_minimum_charge(terms, months, parts))

    payment = np.sum(list(parts.values()), axis=0)
    table = {
        "month": months.dates.astype(str),
        "imported_kwh": months.sum(meter.imported_kwh),
        "exported_kwh": months.sum(meter.exported_kwh),
        "peak_kw": np.maximum.reduceat(grid_kw.clip(0), months.first),
        **{name: months.sum(part) + 0.0 for name, part in parts.items()},  # never -0.0
        "total": months.sum(payment),
    }
    return Bill(payment, pd.DataFrame(table))


def demand_prices(tariff: Tariff, times: pd.DatetimeIndex) -> np.ndarray:
    """[T, P]: each demand charge's price per kW in the steps that count toward it, else 0.

    It is paid on the calendar month's demand among those steps. A charge with tiers shows the
    price of its last tier that has one, and one with steps their mean slope.
    """
    terms = terms_of(tariff)
    prices = np.zeros((len(times), len(terms.demand_charges)))
    if terms.demand_charges:
        timetable = terms.timetable(times)
        for column, charge in zip(prices.T, terms.demand_charges, strict=True):
            marginal = next((price for price in reversed(charge.prices) if price > 0), 0.0)
            column[timetable.holds(charge.when)] = marginal
    return prices


def revealed_at_minutes(tariff: Tariff) -> int | None:
    """When tomorrow's prices become known, after local midnight; None without a daily release."""
    return terms_of(tariff).revealed_at_minutes


def step_prices_are_exact(tariff: Tariff, step_minutes: float) -> bool:
    """Whether step prices and demand prices give the bill, up to a constant.

    Only then is foresight, which plans on them, a bound on the bill.
    """
    terms = terms_of(tariff)
    return (
        (terms.netting in ("step", "instant") or (terms.netting == "hour" and step_minutes >= 60))
        and not terms.tiers
        and not (terms.minimum_per_day or terms.minimum_per_month or terms.minimum_per_year)
        and all(min(c.prices) == max(c.prices) >= 0 for c in terms.demand_charges)
    )


def bill_notes(tariff: Tariff, continuous: bool) -> list[str]:
    """What the tariff holds that is not billed, under continuous operation or under sessions.

    Under sessions they also say what is assumed of a series' prices, as `sessions_notes` does.
    """
    terms = terms_of(tariff)
    parts = {
        "tiers (every kWh has the price of one tier)": terms.tiers,
        "demand charges": terms.demand_charges,
        "fixed charges": terms.fixed_per_day or terms.fixed_per_month,
        "minimum bill": terms.minimum_per_day or terms.minimum_per_month or terms.minimum_per_year,
        "flows in both directions within a step": terms.netting == "instant",
        "hourly netting": terms.netting == "hour",
        "true-up (every export earns the import price)": terms.netting == "month",
    }
    left_out = [name for name, held in parts.items() if held and not continuous]
    sessions_note = (
        f"Sessions are priced without the tariff's {', '.join(left_out)}. "
        "operation=continuous gives the whole bill."
    )
    of_prices = [] if continuous else sessions_notes(tariff)
    return [*([sessions_note] if left_out else []), *of_prices, *terms.not_billed]


def _minimum_charge(terms: Terms, months: Months, parts: Parts) -> np.ndarray:
    """What lifts each month, and then each year, to its minimum [M], before the true-up.

    A month in credit counts as owing nothing: it pays the whole minimum, and keeps its credit.
    """
    billed = [months.sum(part) for name, part in parts.items() if name != "true_up"]
    owed = np.sum(billed, axis=0).clip(0)
    charge = np.zeros(len(months.dates))
    if terms.minimum_per_month or terms.minimum_per_day:
        least = np.maximum(
            terms.minimum_per_month * months.share, terms.minimum_per_day * months.days
        )
        charge += (least - owed).clip(0)
    if terms.minimum_per_year:
        last = np.flatnonzero(months.ends_year(terms.true_up_month))
        shortfall = terms.minimum_per_year / 12 * months.share - owed - charge
        charge[last] += np.add.reduceat(shortfall, np.r_[0, last[:-1] + 1]).clip(0)
    return charge


def _check_steps(
    times: pd.DatetimeIndex,
    step_minutes: float,
    grid_kw: np.ndarray,
    prices: tuple[np.ndarray, np.ndarray],
) -> None:
    if not len(times) or grid_kw.shape != (len(times),) or not np.isfinite(grid_kw).all():
        raise InputError("A bill needs at least one step, and a finite grid_kw for each.")
    if (np.diff(times.as_unit("s").asi8) < round(60 * step_minutes)).any():
        raise InputError(f"A bill's times must rise by {step_minutes} minutes or more a step.")
    if (unknown := np.isnan(prices).any(axis=0)).any():
        raise InputError(
            f"The tariff has no price for {unknown.sum():,} steps of the bill, from "
            f"{times[unknown][0]:%Y-%m-%d %H:%M}. Give prices for them, or leave those days out."
        )
