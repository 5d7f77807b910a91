"""Haessig's solarhome test bench (github.com/pierre-haessig/solarhome-control-bench).

    python -m benchmarks.solarhome FILE [AGENT ...]

FILE is Ausgrid's customer 12, with the columns GC and GG in kW, from July 2011. MPC is tuned on the
validation days, which come before the test, and is then scored once. So is each further agent.
"""

import argparse
from dataclasses import replace

import ptrl
from ptrl.app.tuning import tune
from ptrl.planning.planners import continuous_mpc

DAYS = 30
PUBLISHED = {"on_arrival": 0.563307, "mpc": 0.5086, "foresight": 0.353734}  # cost a day
PRICES = (0.0, 0.1, 0.2)  # all that a kWh can cost here


def sydney_home(path: str, panels_kw: float) -> list[str]:
    """The overrides that read the file, with its 1.04 kW of panels scaled to these."""
    files = [
        f"data.{name}.{key}"
        for name, column in (("solar", "GG"), ("load", "GC"))
        for key in (f"path='{path}'", f"column={column}", "unit=kW", "stamp=start")
    ]
    zone = "data.timezone=Australia/Brisbane"  # the bench has no clock changes
    return [zone, *files, f"household.solar_scale={panels_kw / 1.04}"]


def scenario_of(path: str):
    return ptrl.build_scenario(
        *("experiment=backtest", "step_minutes=30", "test.start=2011-11-29", "test.end=2011-12-29"),
        *sydney_home(path, panels_kw=4),
        "household.battery={capacity_kwh:8,max_kw:16,charge_efficiency:1,discharge_efficiency:1}",
        "household.battery.end_value=0",
        "household.grid={import_limit_kw:3,export_limit_kw:0}",
        *("tariff=flat", "tariff.import_price=0.2", "tariff.export_price=0"),
        "tariff.periods=[{hours:'00:00-06:00',import_price:0.1}]",
    )


def foresight_ending_half_full(scenario) -> float:
    """The cost a day. By duality it is the highest over the prices of the final charge."""

    def cost(end_value: float) -> float:
        site = replace(scenario.site, battery=replace(scenario.site.battery, end_value=end_value))
        return -ptrl.evaluate(replace(scenario, site=site), ptrl.NoControl()).reward["foresight"]

    return max(map(cost, PRICES)) / DAYS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("agents", nargs="*", metavar="AGENT")
    arguments = parser.parse_args()
    scenario = scenario_of(arguments.file)
    settings = tune(scenario)
    policies = {"mpc": continuous_mpc(scenario.site, settings)}
    policies |= {name: ptrl.train(scenario, f"agent={name}") for name in arguments.agents}
    print(f"\nChosen: {settings}\n\nCost a day, with 95% intervals over weeks:")
    for name, row in (ptrl.evaluate(scenario, policies) / DAYS).drop("foresight").iterrows():
        published = f"; published {PUBLISHED[name]}" if name in PUBLISHED else ""
        print(
            f"{name}: {row.bill:.6f} ({-row.reward_high:.4f} to {-row.reward_low:.4f}), saving "
            f"{row.saving:.4f} ({row.saving_low:.4f} to {row.saving_high:.4f}){published}"
        )
    best = foresight_ending_half_full(scenario)
    print(f"foresight, ending at 4 kWh: {best:.6f}; published {PUBLISHED['foresight']}")


if __name__ == "__main__":
    main()
