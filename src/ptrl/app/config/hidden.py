"""The config's `hidden` section: what the controller believes at first, and what is true."""

import numpy as np

from ptrl.app.agents import Saved
from ptrl.app.config.build import sessions_scenario_of
from ptrl.app.config.household import named_loads, pieces
from ptrl.app.config.plugins import Agent
from ptrl.app.config.scenarios import selection_to_validate
from ptrl.app.config.schema import Config, HiddenConfig, LoadsConfig
from ptrl.control.caution import Caution
from ptrl.control.estimation import DemandEstimate
from ptrl.errors import InputError, check_number
from ptrl.model.loads import Loads
from ptrl.scenario.scenario import BATCH_EPISODES, Scenario
from ptrl.studies.hidden.measures import FIRST_GUESS, KNOWN, STOPPED
from ptrl.studies.hidden.sessions import with_loads
from ptrl.studies.hidden.study import HiddenUtilities

LEAST_PRICE_SPAN = 1e-3  # of the mean price, so that a tariff with one price has distinct knots


def hidden_study_of(config: Config, agent: Agent) -> HiddenUtilities | None:
    """The study that `hidden` asks for, if it is set."""
    if (hidden := config.hidden) is None:
        return None
    _check_household(config)
    _check_run(config, agent)
    truths = {"field": (truth := sessions_scenario_of(config))}
    if not truth.concave:
        raise InputError("Hidden utilities need a tariff whose exports never pay above imports.")
    guess = _guessed(config, hidden, truth)
    if later := _changed(config, hidden, truth):
        truths["changed"] = later
    return HiddenUtilities(
        guess=guess,
        truths=truths,
        first_estimate=_first_estimate(hidden, guess),
        noise_kw=hidden.noise_kw,
        sessions=hidden.sessions,
        seed=config.seed,
        validation=selection_to_validate(config),
    )


def _check_run(config: Config, agent: Agent) -> None:
    if (name := config.agent_name) in (KNOWN, FIRST_GUESS, STOPPED, "on_arrival"):
        raise InputError(f"With hidden utilities, {name} is a rival. Use another agent.")
    if isinstance(agent, Saved) or config.train.scenario:
        raise InputError(
            "With hidden utilities the agent is fitted to hidden.guess, so neither agent=saved "
            "nor train.scenario can be used."
        )
    for key, count in ("test", config.test.episodes), ("validation", config.validation.episodes):
        check_number(f"With hidden utilities, {key}.episodes", count, most=BATCH_EPISODES)


def _check_household(config: Config) -> None:
    """One posted price clears the site only in the paper's own setting."""
    household = config.household
    beyond = {
        "operation=continuous": config.operation == "continuous",
        "a battery": household.has_battery,
        "a fleet": household.fleet,
        "household.charger.min_kw": household.charger.min_kw,
        "household.driver's caution": household.driver.caution != Caution(),
        "test.savings": config.test.savings,
    }
    for part, given in beyond.items():
        if given:
            raise InputError(
                f"Hidden utilities are for the paper's household, one car in single sessions, so "
                f"not with {part}. Leave that out, or set hidden=null."
            )
    if not named_loads(household.loads):
        raise InputError("Hidden utilities need flexible loads, and household.loads has none.")


def _guessed(config: Config, hidden: HiddenConfig, truth: Scenario) -> Scenario:
    stated = _stated(config, "hidden.guess", hidden.guess)
    for name in (names := named_loads(config.household.loads)):
        if name not in stated:
            raise InputError(
                f"hidden.guess needs a first guess at every load. Add one for {name}: "
                f"'+hidden.guess.{name}={{intercept:1,slope:1,max_kw:1}}'."
            )
    return with_loads(truth, Loads.of([stated[name] for name in names], truth.site.steps_per_day))


def _changed(config: Config, hidden: HiddenConfig, truth: Scenario) -> Scenario | None:
    if not (stated := _stated(config, "hidden.change", hidden.change)):
        return None
    before = zip(named_loads(config.household.loads), truth.site.loads.hourly(), strict=True)
    tables = [stated.get(name, table) for name, table in before]
    return with_loads(truth, Loads.of(tables, truth.site.steps_per_day))


def _first_estimate(hidden: HiddenConfig, guess: Scenario) -> DemandEstimate:
    """Its prices span the training days' tariff."""
    import_price, export_price = guess.pools["train"].all_prices
    lowest = export_price.min()
    highest = max(import_price.max(), lowest + LEAST_PRICE_SPAN * guess.price_scale)
    prices = np.linspace(lowest, highest, hidden.prices)
    return DemandEstimate.first(
        guess.site.loads,
        prices,
        hidden.curves_a_day,
        hidden.half_life_hours,
        hidden.smoothing_hours,
    )


def _stated(config: Config, key: str, loads: LoadsConfig) -> dict[str, np.ndarray]:
    names = named_loads(config.household.loads)
    tables = {}
    for name, load in named_loads(loads).items():
        if name not in names:
            raise InputError(
                f"{key}.{name} is none of household.loads ({', '.join(names)}). "
                f"Set {key}.{name}=null."
            )
        if load.history:
            raise InputError(f"{key}.{name} must be stated; it cannot be fitted to a history.")
        tables[name] = pieces(f"{key}.{name}", load)
    return tables
