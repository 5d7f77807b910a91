"""Our monthly bills beside those of NREL's PySAM, on one made-up home and rates in URDB's layout.

PySAM's year has no daylight saving and starts on a Monday, as 2018 in UTC does. It spreads a daily
charge evenly over the months, so those differ where the year does not. The tests keep some of the
totals that this prints.
"""

import copy
import logging
import sys

import numpy as np
import pandas as pd
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

from benchmarks.bill_cases import CASES, TOLERANCE, Case, our_bill


def pysam_months(case: Case) -> np.ndarray:
    model, grid_kw = Utilityrate5.new(), case.grid_kw
    rate = copy.deepcopy(case.rate)
    for key in [key for key in rate if key.endswith("schedule")]:  # PySAM adds 1 in place
        rate[key] = [list(hours) for hours in rate[key]]
    rates = {"rate_escalation": [0]} | URDBv8_to_ElectricityRates(rate)
    if rate.get("dgrules") == "Net Billing Hourly":
        # PySAM nets in each step, and takes this rule to mean that credits carry over.
        rates["ur_metering_option"] = 2
        grid_kw = grid_kw.reshape(8760, -1).mean(axis=1)
    rates["ur_nm_credit_month"] = case.keys.get("true_up_month", 12) - 1
    rates["ur_nm_yearend_sell_rate"] = case.keys.get("true_up_price", 0)
    if "minimum_per_year" in case.keys:
        rates["ur_annual_min_charge"] = case.keys["minimum_per_year"]
    if case.spot_prices is not None:
        rates |= {"ur_en_ts_buy_rate": 1, "ur_ts_buy_rate": case.spot_prices[0].tolist()}
        rates |= {"ur_en_ts_sell_rate": 1, "ur_ts_sell_rate": case.spot_prices[1].tolist()}
    model.ElectricityRates.assign(rates)
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": (-grid_kw).clip(0).tolist(), "degradation": [0]})
    model.Load.assign({"load": grid_kw.clip(0).tolist(), "load_escalation": [0]})
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


logging.disable(logging.WARNING)
rows = {}
for name, case in CASES.items():
    ours, theirs = our_bill(case).months["total"].to_numpy(), pysam_months(case)
    rows[name] = {
        "ours": ours.sum(),
        "PySAM": theirs.sum(),
        "year off by %": 100 * abs(ours.sum() / theirs.sum() - 1),
        "worst month off by": abs(ours - theirs).max(),
        "months in credit": (ours < 0).sum(),
    }
table = pd.DataFrame.from_dict(rows, orient="index")
print(table.to_string(float_format="{:.6f}".format))
on_purpose = {name: case.differs for name, case in CASES.items() if case.differs}
agree = table["year off by %"].drop(list(on_purpose)) <= 100 * TOLERANCE
print(f"{agree.sum()} of {len(agree)} yearly bills agree within {TOLERANCE:.2%}.")
for name, reason in on_purpose.items():
    print(f"Different on purpose: {name}. {reason}.")
sys.exit(not agree.all())
