"""The parts of a bill that go by the kWh, under each kind of netting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptrl.errors import InputError
from ptrl.tariffs.calendar import SATURDAY
from ptrl.tariffs.months import Months, increments
from ptrl.tariffs.terms import Terms, Tier

MAX_PERIODS_NETTED = 48  # a price for each hour of weekdays and of weekends; more are spot prices
HOUR_KINDS = 48  # the 24 hours of weekdays, then the 24 of weekends
PRICE_DECIMALS = 9  # prices that differ only by rounding error are of one period
CLOCK_WEIGHT = 1e-6  # small, so that the hour of the day alone only breaks ties

Parts = dict[str, np.ndarray]


@dataclass(frozen=True)
class Meter:
    """The steps to bill. Arrays are [T], and `in_tier` has one for each tier of the terms."""

    times: pd.DatetimeIndex
    months: Months
    net_kwh: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray
    in_tier: list[np.ndarray]
    both_ways_kwh: np.ndarray | float = 0.0  # on each register, beside `net_kwh`

    @property
    def imported_kwh(self) -> np.ndarray:
        return self.net_kwh.clip(0) + self.both_ways_kwh

    @property
    def exported_kwh(self) -> np.ndarray:
        return (-self.net_kwh).clip(0) + self.both_ways_kwh


def energy_parts(meter: Meter, terms: Terms) -> Parts:
    """Payments [T] by part of the bill; credits are negative.

    Each step pays π⁺·imports − π⁻·exports, and each tier's adder on the kWh that fall within the
    tier. Hourly netting first sums each clock hour's flows, and takes the hour's mean prices.
    """
    if terms.netting == "month":
        return _net_metering(meter, terms)
    months = meter.months
    steps = np.arange(len(meter.times))
    first = _first_of_hour(meter.times) if terms.netting == "hour" else steps
    count = np.diff(first, append=len(steps))
    import_price, export_price = (
        (np.add.reduceat(price, first) / count).repeat(count)
        for price in (meter.import_price, meter.export_price)
    )
    if terms.netting == "hour":
        total_kwh = meter.net_kwh.cumsum()
        net_kwh = total_kwh - (total_kwh - meter.net_kwh)[first].repeat(count)
        # Within its hour, an export takes back an import that was already paid for.
        imported_kwh, exported_kwh = (
            increments((sign * net_kwh).clip(0), first) for sign in (1, -1)
        )
    else:
        imported_kwh = meter.imported_kwh
        exported_kwh = meter.exported_kwh
    tiers = np.zeros(len(steps))
    month_imported_kwh = months.running_total(imported_kwh)
    month_exported_kwh = months.running_total(exported_kwh)
    for tier, applies in zip(terms.tiers, meter.in_tier, strict=True):
        owed = tier.import_adder * _kwh_in_tier(tier, month_imported_kwh, months, months.of_step)
        earned = tier.export_adder * _kwh_in_tier(tier, month_exported_kwh, months, months.of_step)
        tiers += applies * increments(owed - earned, months.first)
    return {
        "energy_charge": imported_kwh * import_price,
        "export_credit": -exported_kwh * export_price,
        "tier_charge": tiers,
    }


def _net_metering(meter: Meter, terms: Terms) -> Parts:
    """Exports offset imports of the same period; a surplus is carried, in kWh, to the true-up.

    Each step is paid at its import price. The month's last step then takes back the credit for
    a surplus, and gives credit for the kWh carried in. As in NREL's SAM, the true-up pays only
    for the net surplus: what would be left if the periods were pooled.
    """
    months = meter.months
    tiers, carried_over, true_up = np.zeros((3, len(months.dates)))
    hour_kind = np.asarray(meter.times.hour + 24 * (meter.times.day_of_week >= SATURDAY))
    surplus_kwh = np.zeros(1)  # by period of the month before
    pooled_kwh = 0.0  # the surplus of all periods together
    earlier_hours = np.zeros((1, HOUR_KINDS), int)
    for month, ends_year in enumerate(months.ends_year(terms.true_up_month)):
        steps = slice(months.first[month], months.last[month] + 1)
        period, example = _periods(meter, steps)
        pairs = HOUR_KINDS * period + hour_kind[steps]
        hours = np.bincount(pairs, minlength=HOUR_KINDS * len(example)).reshape(-1, HOUR_KINDS)
        carried_kwh = np.bincount(_successors(earlier_hours, hours), surplus_kwh, len(example))
        net_kwh = np.bincount(period, meter.net_kwh[steps]) - carried_kwh
        billed_kwh = net_kwh.clip(0)
        surplus_kwh = (-net_kwh).clip(0)
        earlier_hours = hours
        pooled_kwh = max(pooled_kwh - meter.net_kwh[steps].sum(), 0.0)
        carried_over[month] = (surplus_kwh - carried_kwh) @ meter.import_price[example]
        # Periods share each tier in proportion to their use.
        shares = billed_kwh / (billed_kwh.sum() or 1.0)
        for tier, applies in zip(terms.tiers, meter.in_tier, strict=True):
            tier_kwh = _kwh_in_tier(tier, billed_kwh.sum(), months, month)
            tiers[month] += tier.import_adder * tier_kwh * shares[applies[example]].sum()
        if ends_year:
            export_price = np.bincount(period, meter.export_price[steps]) / np.bincount(period)
            mean_price = export_price @ surplus_kwh / (surplus_kwh.sum() or 1.0)
            price = mean_price if terms.true_up_price is None else terms.true_up_price
            true_up[month] = -pooled_kwh * price
            surplus_kwh = 0 * surplus_kwh
            pooled_kwh = 0.0
    return {
        "energy_charge": meter.imported_kwh * meter.import_price,
        "export_credit": -meter.exported_kwh * meter.import_price,
        "tier_charge": months.at_last_step(tiers),
        "carried_over": months.at_last_step(carried_over),
        "true_up": months.at_last_step(true_up),
    }


def _periods(meter: Meter, steps: slice) -> tuple[np.ndarray, np.ndarray]:
    """Each step's period, and one step of each period: steps of one price and the same tiers."""
    period = pd.factorize(meter.import_price[steps].round(PRICE_DECIMALS))[0]
    for applies in meter.in_tier:
        period = pd.factorize(2 * period + applies[steps])[0]
    if period.max() >= MAX_PERIODS_NETTED:
        raise InputError(
            f"tariff.netting=month nets each time-of-use period, but {meter.times[steps][0]:%Y-%m} "
            f"has {period.max() + 1} import prices. For spot prices, use tariff.netting=step with "
            "tariff.export_price=import."
        )
    return period, steps.start + np.unique(period, return_index=True)[1]


def _successors(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """For each period of one month, the period of the next that takes most of its hours.

    Both arguments count a month's steps, [periods, HOUR_KINDS].
    """
    by_clock = [hours[:, :24] + hours[:, 24:] for hours in (earlier, later)]
    # The clock alone decides where a part month has only the other kind of day.
    return (earlier @ later.T + CLOCK_WEIGHT * by_clock[0] @ by_clock[1].T).argmax(axis=1)


def _kwh_in_tier(
    tier: Tier, total_kwh: np.ndarray, months: Months, month: np.ndarray | int
) -> np.ndarray:
    """The part of a month's total that lies between the tier's marks, which are prorated."""
    scale = (months.days if tier.per_day else months.share)[month]
    return np.clip(total_kwh - tier.above_kwh * scale, 0, (tier.up_to_kwh - tier.above_kwh) * scale)


def _first_of_hour(times: pd.DatetimeIndex) -> np.ndarray:
    """The first step of each clock hour. The hour that autumn repeats counts as two."""
    past_the_hour_s = times.tz_localize(None).as_unit("s").asi8 % 3600
    return np.unique(times.as_unit("s").asi8 - past_the_hour_s, return_index=True)[1]
