"""A config to the scenario of its `operation`. Past this point, nothing asks which one it is."""

from collections.abc import Callable, Mapping

from ptrl.app.config.build import sessions_scenario_of
from ptrl.app.config.continuous import continuous_scenario_of
from ptrl.app.config.portfolio import portfolio_of
from ptrl.app.config.schema import Config
from ptrl.scenario.protocol import AnyScenario, Selection

BUILDERS: Mapping[str, Callable[[Config], AnyScenario]] = {
    "sessions": sessions_scenario_of,
    "continuous": continuous_scenario_of,
}


def scenario_of(config: Config) -> AnyScenario:
    """Reads and checks the data, and fits what the scenario fits."""
    if config.portfolio or config.data.sites:
        return portfolio_of(config)
    return BUILDERS[config.operation](config)


def selection_to_test(config: Config) -> Selection:
    """The episodes that `test` asks for."""
    return Selection(config.test.episodes, config.test.seed)


def selection_to_validate(config: Config) -> Selection:
    """The episodes that `validation` asks for. They are drawn with the test's seed."""
    return Selection(config.validation.episodes, config.test.seed, config.validation.days)
