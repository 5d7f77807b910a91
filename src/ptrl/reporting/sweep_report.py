"""The page over a sweep or an experiment."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ptrl.evaluation.groups import Group
from ptrl.reporting import bill_tables, sweep_figures, sweep_tables
from ptrl.reporting.document import Document, readable
from ptrl.reporting.forecast_figures import regret_against_error, sweeps_forecasts
from ptrl.reporting.forecast_text import runs_caveat
from ptrl.reporting.portfolio_report import write_portfolios
from ptrl.reporting.sensitivity import sensitivity_figures
from ptrl.reporting.words import TRAINED_ON, counted


@dataclass(frozen=True)
class Section:
    """The part of the page on one test."""

    name: str  # of its files
    test: str
    title: str
    measures: tuple[str, ...]  # on the page; the CSV has all


FIELD = Section(
    "field",
    "field",
    "Held-out real days",
    ("captured", "captured_worst", "saving", "reward", "reward_std", "unmet_share"),
)
SYNTHETIC = Section(
    "synthetic",
    "synthetic",
    "Days from the fitted model",
    ("captured", "gap", "gap_worst", "reward", "reward_std", "unmet_share"),
)
WHOLE_SITES = Section(
    "continuous",
    "field",
    "Continuous operation",
    ("captured", "captured_worst", "saving", "bill", "carbon_kg", "peak_kw", "unmet_kwh"),
)
VALIDATION_MEASURES = ("captured", "regret", "reward", "unmet_share", "episodes", "seconds")
LEAD_SHOWN = ("label", "against_label", "lead", "held_out_lead", "note")
MOST_PAIRS_SHOWN = 28  # in one scenario. Past it, the page sets only the best against the others.
BILLS = (
    "Bills are those of the test days, and figures per year are scaled from them. The extra cost "
    "is over the best row on the same days; like the battery's worth, it also counts unmet energy, "
    "wear and the loads' utility, but not what the equipment costs to buy. Brackets are 95% "
    "intervals over seeds, sites and weeks."
)


def write_report(groups: list[Group], problems: pd.DataFrame, document: Document) -> Path:
    """Writes the page and its files, and gives the page's path.

    Money per site and money per episode never share a table or a figure.
    """
    document.caveat = runs_caveat([group.results for group in groups])
    _runs(groups, problems, document)
    billed = _billed(groups)
    unbilled = [group for group in groups if not group.results.has_bill]
    if billed:
        document.section("Bills", BILLS)
        document.table("bills", bill_tables.bill_table(billed), bill_tables.BILL_COLUMNS)
        if sweeps_forecasts(billed):
            document.section("Regret against forecast error")
            document.figure("regret_against_error", regret_against_error(billed))
        _sensitivity(billed, document, suffix="_continuous" * bool(unbilled))
        _test(billed, WHOLE_SITES, document)
        write_portfolios(billed, document)
    if unbilled:
        _sensitivity(unbilled, document)
    for section in (FIELD, SYNTHETIC):
        if tested := [group for group in unbilled if section.test in group.tests]:
            _test(tested, section, document)
    tested = [group for group in unbilled if "field" in group.tests]
    if any(key.startswith("household.driver.") for group in tested for key in group.varying):
        document.section("Drivers who leave early")
        document.figure("trade_off", sweep_figures.trade_off(tested))
    _validation(groups, document)
    document.terms()
    return document.finish()


def validation_cells(groups: list[Group]) -> pd.DataFrame:
    """Empty if no run has validation days, as in a backtest of all its days."""
    if not (validated := _validated(groups)):
        return pd.DataFrame()
    return readable(sweep_tables.validation_table(validated), _shown(VALIDATION_MEASURES))


def bill_cells(groups: list[Group]) -> pd.DataFrame:
    """Empty if no run has a supplier's bill."""
    if not (billed := _billed(groups)):
        return pd.DataFrame()
    return readable(bill_tables.bill_table(billed), bill_tables.BILL_COLUMNS)


def _billed(groups: list[Group]) -> list[Group]:
    return [group for group in groups if group.results.has_bill]


def _validated(groups: list[Group]) -> list[Group]:
    return [group for group in groups if group.results.validation]


def _shown(measures: tuple[str, ...]) -> tuple[str, ...]:
    return "scenario", "label", "seeds", *measures, "note"


def _runs(groups: list[Group], problems: pd.DataFrame, document: Document) -> None:
    keys = ", ".join(dict.fromkeys(key for group in groups for key in group.varying))
    currencies = dict.fromkeys(x.results.currency or "no stated currency" for x in groups)
    money = f"Money is in {' or '.join(currencies)}. " * any(x.results.currency for x in groups)
    document.section(
        "Runs",
        f"{sum(len(group.runs) for group in groups)} finished, in {counted(len(groups), 'group')} "
        f"whose runs differ only by seed; {len(problems)} failed or missing. "
        + f"Config keys that vary: {keys}. " * bool(keys)
        + money
        + f"The terms are defined at the end. {document.caveat}".strip(),
    )
    if len(problems):
        document.table("failed_and_missing", problems, ("run", "status", "cause"))


def _sensitivity(groups: list[Group], document: Document, suffix: str = "") -> None:
    for place, (name, figure) in enumerate(sensitivity_figures(groups)):
        if place == 0:
            document.section("Sensitivity")
        document.figure(name + suffix, figure)


def _range(counts: list[float], noun: str) -> str:
    least = round(min(counts))
    most = round(max(counts))
    return f"{least:,} to " * (least < most) + counted(most, noun)


def _apart(table: pd.DataFrame) -> str:
    text = " Rows are ranked only within a scenario."
    return text * (table["scenario"].nunique() > 1)


def _test(groups: list[Group], section: Section, document: Document) -> None:
    table = sweep_tables.test_table(groups, section.test)
    per = groups[0].results.money_per
    billed = _billed(groups)
    document.section(section.title, _extent(groups, table) + _apart(table))
    drawn = table.dropna(subset="saving")
    if billed:  # an idle battery loses so much that it would dwarf the rest
        drawn = drawn[drawn["seeds"].notna() | (drawn["agent"] != "no_control")]
    if len(drawn):
        document.figure(section.name, sweep_figures.comparison(drawn, section.title, per))
    document.table(section.name, table, _shown(section.measures), per)
    if len(leads := bill_tables.lead_table(billed)):
        document.section("Leads over the references", level=3)
        document.table(f"{section.name}_leads", leads, ("scenario", *LEAD_SHOWN), per)
    _differences(f"{section.name}_differences", groups, section.test, document, per)


def _extent(groups: list[Group], table: pd.DataFrame) -> str:
    """How much each policy was tested on."""
    if covered := [group.results.span.coverage for group in groups if group.results.span]:
        sites = _range([x.sites for x in covered], "site")
        days = _range([x.days for x in covered], "day")
        return f"Each policy ran {sites} for {days}. An episode is one site over the whole test."
    episodes = _range(list(table["test_episodes"]), "episode")
    return f"Each policy met {episodes}. An episode is a charging session, or a fleet's day."


def _differences(name: str, groups: list[Group], test: str, document: Document, per: str) -> None:
    if len(table := sweep_tables.difference_table(groups, test)):
        few = table.groupby("scenario")["rank"].transform("size") <= MOST_PAIRS_SHOWN
        text = "The CSV has every pair." * (not few.all())
        document.section("Paired differences", text, level=3)
        document.table(name, table[few | (table["rank"] == 1)], ("scenario", *LEAD_SHOWN), per=per)
        document.write_csv(name, table)


def _validation(groups: list[Group], document: Document) -> None:
    if validated := _validated(groups):
        table = sweep_tables.validation_table(validated)
        counts = [x.runs[0].settings["validation.episodes"] for x in validated]
        whole_sites = all(x.results.has_bill or x.results.portfolio for x in validated)
        document.section(
            "Validation days",
            f"Each policy met {_range(counts, 'episode')}. " * (not whole_sites)
            + "Choose settings by this table, not by the tests."
            + _apart(table),
        )
        per = "site" if whole_sites else "episode"
        document.table("validation", table, _shown(VALIDATION_MEASURES), per=per)
    if learners := [group for group in groups if len(group.curves)]:
        moved = any(key.startswith(TRAINED_ON) for x in learners for key in x.runs[0].settings)
        text = "A curve is from the scenario that its run trained on, not the one it was tested on."
        document.section("Learning curves", text * moved, level=3)
        document.figure("curves", sweep_figures.curves(learners))
