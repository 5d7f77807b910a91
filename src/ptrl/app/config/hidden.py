"""The config's `hidden` section: what the controller believes at first, and what is true."""

from dataclasses import replace

import numpy as np

from ptrl.app.config.household import named_loads, pieces
from ptrl.app.config.schema import Config, HiddenConfig, LoadsConfig
from ptrl.control.caution import Caution
from ptrl.control.estimation import DemandEstimate
from ptrl.errors import InputError
from ptrl.model.loads import Loads
from ptrl.scenario.scenario import Scenario


def check_setting(config: Config) -> None:
    """One posted price clears the site only in the paper's own setting."""
    household = config.household
    beyond = {
        "operation=continuous": config.operation == "continuous",
        "a battery": household.battery.capacity_kwh,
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


def guessed(config: Config, hidden: HiddenConfig, truth: Scenario) -> Scenario:
    stated = _stated(config, "hidden.guess", hidden.guess)
    for name in (names := named_loads(config.household.loads)):
        if name not in stated:
            raise InputError(
                f"hidden.guess needs a first guess at every load. Add one for {name}: "
                f"'+hidden.guess.{name}={{intercept:1,slope:1,max_kw:1}}'."
            )
    return with_loads(truth, Loads.of([stated[name] for name in names], truth.site.steps_per_day))


def changed(config: Config, hidden: HiddenConfig, truth: Scenario) -> Scenario | None:
    if not (stated := _stated(config, "hidden.change", hidden.change)):
        return None
    before = zip(named_loads(config.household.loads), truth.site.loads.hourly(), strict=True)
    tables = [stated.get(name, table) for name, table in before]
    return with_loads(truth, Loads.of(tables, truth.site.steps_per_day))


def first_estimate(hidden: HiddenConfig, guess: Scenario) -> DemandEstimate:
    """Its prices span the training days' tariff."""
    import_price, export_price = guess.pools["train"].all_prices
    lowest, highest = export_price.min(), import_price.max()
    prices = np.linspace(
        lowest, max(highest, lowest + 1e-3 * guess.climatology.price), hidden.prices
    )
    return DemandEstimate.first(
        guess.site.loads,
        prices,
        hidden.curves_a_day,
        hidden.half_life_hours,
        hidden.smoothing_hours,
    )


def with_loads(scenario: Scenario, loads: Loads) -> Scenario:
    return replace(scenario, site=replace(scenario.site, loads=loads))


def _stated(config: Config, key: str, loads: LoadsConfig) -> dict[str, np.ndarray]:
    tables, names = {}, named_loads(config.household.loads)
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
