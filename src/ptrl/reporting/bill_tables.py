"""A sweep's tables of whole bills, in money."""

import pandas as pd

from ptrl.evaluation.groups import NO_INTERVAL, Group, scenarios_of
from ptrl.evaluation.intervals import interval, lead_bootstraps
from ptrl.reporting.policy_table import policy_label
from ptrl.reporting.sweep_labels import compared, names_of
from ptrl.reporting.sweep_tables import note

BILL_COLUMNS = (
    *("label", "days", "currency", "bill", "carbon_kg", "bill_per_year", "extra_cost_per_year"),
    *("battery_worth_per_year", "peak_kw", "unmet_kwh", "note"),
)


def bill_table(groups: list[Group]) -> pd.DataFrame:
    """What each group pays, and how much more it costs than the best one on the same days.

    Only a scenario's own rows are ranked. Scenarios follow the order of their settings. Costs in
    other currencies, or at another price on carbon, are not compared.
    """

    def cost(group: Group) -> tuple[bool, float]:
        return group.leaves_cars_short, -group.rewards("field").mean()

    on_same_days: dict[tuple, list[Group]] = {}
    for group in (x for some in scenarios_of(groups, "field") for x in sorted(some, key=cost)):
        periods = group.runs[0].resampled_rows("field", "on_arrival")
        days = periods[["episode", "start", "steps"]].to_csv(index=False)
        carbon_price = group.runs[0].settings.get("tariff.carbon_price") or 0
        on_same_days.setdefault((days, group.results.currency, carbon_price), []).append(group)
    rows = []
    for alike in on_same_days.values():
        best = min(alike, key=cost) if len(alike) > 1 else None
        rows += [_bill_row(group, best) for group in alike]
    return pd.DataFrame(rows)


def _bill_row(group: Group, best: Group | None) -> dict[str, object]:
    span = group.results.span
    assert span is not None
    own = group.measures("field")
    to_a_year = span.coverage.to_a_year
    months = span.coverage.months
    notes = [f"{months} of 12 months"] * (months < 12)
    notes += filter(None, [note(group, "field")])
    row = names_of(group) | {"seeds": len(group.runs)}
    row |= {"days": round(span.coverage.days), "bill": own["bill"]}
    row |= {"bill_per_year": own["bill"] * to_a_year}
    row |= {"currency": group.results.currency} if group.results.currency else {}
    row |= {"carbon_kg": own["carbon_kg"]} if "carbon_kg" in own else {}
    if best and not group.leaves_cars_short:
        extra = (0.0,) * 3 if group is best else best.lead_over(group, "field")
        row |= _with_ends("extra_cost_per_year", *(money * to_a_year for money in extra))
    if span.battery and not group.leaves_cars_short:
        bootstrap = group.bootstrap("field")
        bare = group.runs[0].resampled_rows("without_battery", span.battery.against)["reward"]
        gain = (group.row_rewards("field") - bare.to_numpy()) * to_a_year
        ends = NO_INTERVAL if group.too_few_seeds("field") else interval(bootstrap.means(gain))
        row |= _with_ends("battery_worth_per_year", bootstrap.mean(gain), *ends)
    return row | {
        "peak_kw": own["peak_kw"],
        "unmet_kwh": own["unmet_kwh"],
        "note": "; ".join(notes),
    }


def lead_table(groups: list[Group]) -> pd.DataFrame:
    """Each agent's paired lead over its references, in all weeks and in the held-out ones."""
    rows = []
    for scenario, group in ((one, x) for one in compared(groups, "field") for x in one.groups):
        too_few = group.too_few_seeds("field")
        bootstraps = lead_bootstraps(group.runs[0].resampled_rows("field", "on_arrival"))
        for name in group.tests["field"].policies:
            if name in (group.agent, "foresight"):
                continue
            lead = group.row_rewards("field") - group.row_rewards("field", name)
            row = names_of(group, without=scenario.settings) | {"scenario": scenario.title}
            row["against"] = row["against_label"] = policy_label(group.results, name)
            for column, bootstrap in bootstraps.items():
                ends = NO_INTERVAL if too_few else interval(bootstrap.means(lead))
                row |= _with_ends(column, bootstrap.mean(lead), *ends)
            rows.append(row | {"note": "too few seeds" * too_few})
    return pd.DataFrame(rows)


def _with_ends(name: str, value: float, low: float, high: float) -> dict[str, float]:
    return {name: value, f"{name}_low": low, f"{name}_high": high}
