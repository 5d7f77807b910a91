"""`ptrl knowledge`: what knowing the solar, the load, the arrivals or the prices would be worth."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from ptrl.app.api import build_scenario, train
from ptrl.app.config.compose import keys_set_by
from ptrl.app.config.origin import caution_of, config_of
from ptrl.app.config.plugins import forecaster_of
from ptrl.app.config.scenarios import scenario_of
from ptrl.app.config.schema import Config
from ptrl.app.runs.scoring import roll_out, score, scores_of
from ptrl.app.runs.training import deployed
from ptrl.errors import InputError
from ptrl.evaluation.scores import Scores
from ptrl.forecasting.oracle import KINDS, Oracle
from ptrl.reporting.forecast_text import NOTHING, knowledge_text
from ptrl.scenario.batch import EpisodeSet
from ptrl.scenario.protocol import Selection
from ptrl.tariffs.terms import terms_of

log = logging.getLogger(__name__)


def main(arguments: list[str]) -> None:
    """Scores one policy on the run's own forecasts, and then on the truth of each kind."""
    parser = argparse.ArgumentParser("ptrl knowledge", description=__doc__)
    parser.add_argument(
        "overrides", nargs="+", metavar="KEY=VALUE", help="a run's; the agent is mpc unless named"
    )
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    parser.add_argument("--config-dir", type=Path, help="a folder of your own config groups")
    given = parser.parse_intermixed_args(arguments)
    agent = [] if "agent" in keys_set_by(given.overrides) else ["agent=mpc"]
    scenario = build_scenario(*agent, *given.overrides, config_dir=given.config_dir)
    config = config_of(scenario)
    assert config is not None
    if scenario.resets:
        raise InputError(
            "ptrl knowledge needs a site with forecasts. Add experiment=backtest, "
            "experiment=portfolio or operation=continuous."
        )
    if isinstance(forecaster_of(config), Oracle):
        raise InputError("ptrl knowledge tells the future itself. Leave out forecaster.")

    policy = train(scenario)
    kinds = _in_doubt(scenario.episode_set(given.split, Selection()))
    cases = {NOTHING: [], **{kind: [kind] for kind in kinds}}
    cases |= {"everything": kinds} if len(kinds) > 1 else {}
    scored = []
    for name, knows in cases.items():
        log.info(f"Knowing {name} ...")
        told = scenario_of(_knowing(config, knows)) if knows else scenario
        episodes = told.episode_set(given.split, Selection())
        own = {name: deployed(policy, told, caution_of(scenario))}
        # The baselines read no forecast, so they are run once, beside the first case.
        scored.append(scores_of(roll_out(episodes, own)) if knows else score(episodes, own))
    totals = {name: rows for scores in scored for name, rows in scores.totals.items()}
    periods = {name: rows for scores in scored for name, rows in scores.periods.items()}
    print(knowledge_text(Scores(totals, periods), config.agent_name, list(cases)))


def _knowing(config: Config, knows: list[str]) -> Config:
    oracle = {"_target_": "ptrl.Oracle", "knows": knows, "otherwise": config.forecaster}
    return replace(config, forecaster=oracle)


def _in_doubt(episodes: EpisodeSet) -> list[str]:
    """The kinds of knowledge that some site has anything to gain from."""
    found = set()
    for batch in episodes:
        span = batch.episodes.continuous
        assert span is not None
        has = {
            "solar": span.solar_kw.any(),
            "load": span.fixed_load_kw.any(),
            "arrivals": batch.episodes.jobs.demand_kwh.any(),
            "prices": any(terms_of(one.tariff).hides_prices for one in batch.accounts),
        }
        found |= {kind for kind in KINDS if has[kind]}
    return [kind for kind in KINDS if kind in found]
