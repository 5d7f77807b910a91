"""One page with every figure and table of the paper for which there are runs."""

import tempfile
from pathlib import Path

import pandas as pd

from paper import claims, diagrams, figures, thresholds
from paper.logged import Plan, logged, policy_folders
from ptrl.evaluation.groups import Group
from ptrl.reporting.document import Document
from ptrl.reporting.style import label
from ptrl.reporting.sweep_tables import test_table, validation_table

SHOWN = ("dg", "name", "seeds", "reward", "gap", "gap_worst", "captured", "unmet_share", "note")
TESTS = {"synthetic": "Days from the fitted model", "field": "Held-out real days"}
ByModel = dict[str, list[Group]]


def write_paper_report(plans: dict[str, Plan], folder: Path) -> tuple[Path, list[tuple[str, str]]]:
    """The page, and what it lacks."""
    sweeps = {name: logged(name, plan) for name, plan in plans.items()}
    groups = {name: [x for x in one.groups if x.tests] for name, one in sweeps.items()}
    by_model = _by_model(groups["curves"] + groups["ours"])
    missing = [row for one in sweeps.values() for row in one.missing]

    page = Document(folder, "The experiments of Jeon, Tong and Zhao (arXiv 2507.09794)")
    if missing:
        page.section("Missing", "The rest of this page is drawn without these.")
        page.table("missing", pd.DataFrame(missing, columns=["what", "why"]))
    if len(problems := pd.concat(one.problems for one in sweeps.values())):
        page.section("Runs that failed, or have not finished")
        page.table("failed_and_missing", problems)
    page.section("The policy", "Drawn by running the threshold rule.")
    page.figure("policies", diagrams.policies())
    page.figure("zones", diagrams.zones())
    if by_model:
        _claims(page, by_model, _by_model(groups["untrained"]))
        _tests(page, by_model)
    _thresholds(page, groups, plans)
    _no_loads(page, groups["ev_only"] + _by_model(groups["ours_ev_only"]).get("markov", []))
    _hyperparameters(page, groups)
    page.terms()
    return page.finish(), missing


def _claims(page: Document, by_model: ByModel, untrained: ByModel) -> None:
    page.section(
        "The claims' measures",
        "The gap is on days from the fitted model, and the captured share on held-out real days. "
        "Brackets are 95% intervals over days and seeds; least and most are over seeds.",
    )
    page.table("claims", claims.over_seeds(by_model, untrained), claims.SHOWN)
    page.write_csv("claims_by_seed", claims.by_seed(by_model, untrained))
    if len(leads := claims.relative_leads(by_model, untrained)):
        page.section("Leads on held-out real days", "Reward, as a share above the rival's.")
        page.table("field_leads", leads)
    page.section(
        "Learning",
        "The table is of the validation days, by which a checkpoint is kept. Median, least and "
        f"most are the episodes until a seed first came within {claims.NEAR:.0%} of its best.",
    )
    page.figure("learning_curves", figures.learning_curves(by_model))
    page.table("episodes_to_converge", claims.episodes_to_converge(by_model))
    if len(exploring := claims.while_exploring(by_model)):
        page.section(
            "At the end of training",
            f"The last {figures.WINDOW} training episodes, exploration included, against the "
            "optimum on the same ones. Deviations are over seeds, as a share of the mean.",
        )
        page.table("end_of_training", exploring)


def _tests(page: Document, by_model: ByModel) -> None:
    for test, title in TESTS.items():
        tables = {model: _scores(some, test) for model, some in by_model.items()}
        page.section(title, "Brackets are 95% intervals over days and seeds.")
        page.figure(test, figures.rewards(tables, title))
        page.table(test, pd.concat(table.assign(dg=dg) for dg, table in tables.items()), SHOWN)
    page.figure("times", figures.times([*tables.values()][-1]))


def _thresholds(page: Document, groups: dict[str, list[Group]], plans: dict[str, Plan]) -> None:
    tables = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, household in (
            ("curves", "default"),
            ("ours", "default"),
            ("ours_ev_only", "ev_only"),
        ):
            independent = _by_model(groups[name]).get("independent", [])
            learners = [group for group in independent if group.agent not in ("sac", "ddpg")]
            folders = policy_folders(plans[name].experiment, learners, Path(scratch))
            tables.append(thresholds.table(learners, household, folders))
    learned = pd.concat(tables, ignore_index=True)
    if len(learned):
        page.section("Thresholds")
        page.figure("thresholds", thresholds.figure(learned))
        page.table("threshold_errors", thresholds.errors(learned))
        page.write_csv("thresholds", learned)


def _no_loads(page: Document, groups: list[Group]) -> None:
    if groups:
        page.section("No flexible loads")
        table = _scores(groups, "field")
        page.figure("energy", figures.energy(table))
        sources = [f"{source}_share" for source in figures.SOURCES]
        page.table("energy", table, ("name", "seeds", "reward", "captured", *sources, "note"))


def _hyperparameters(page: Document, groups: dict[str, list[Group]]) -> None:
    if grid := groups["ddpg_grid"]:
        page.section("DDPG's grid search")
        page.figure("ddpg_grid", figures.ddpg_grid(grid))
        page.table(
            "ddpg_grid", validation_table(grid), ("label", "seeds", "reward", "captured", "note")
        )
    varied = {
        "hparams.actor_lr": groups["learning_rate"],
        "hparams.hidden_sizes": groups["hidden_size"],
    }
    if varied := {key: some for key, some in varied.items() if some}:
        page.section("Sensitivity", "Measures are as for the claims.")
        page.figure("sensitivity", figures.sensitivity(varied))
        page.table("sensitivity", claims.sensitivity(varied), ("setting", *claims.SHOWN[2:]))
        page.table("sensitivity_learning", claims.sensitivity_of_learning(varied))


def _by_model(groups: list[Group]) -> ByModel:
    under = {dg: [x for x in groups if x.runs[0].settings["dg"] == dg] for dg in figures.MODELS}
    return {dg: some for dg, some in under.items() if some}


def _scores(groups: list[Group], test: str) -> pd.DataFrame:
    table = test_table(groups, test).drop_duplicates("agent")
    return table.assign(name=table["agent"].map(label))
