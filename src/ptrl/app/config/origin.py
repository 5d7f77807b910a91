"""The overrides that built a scenario in Python, and those that `ptrl.train` may add to them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ptrl.app.config.compose import compose
from ptrl.app.config.idle_keys import check_keys
from ptrl.app.config.schema import Config
from ptrl.app.config.variants import kind_overrides
from ptrl.errors import InputError
from ptrl.scenario.protocol import AnyScenario
from ptrl.tracking.run import flat

OF_TRAINING = (
    *("agent", "hparams", "seed", "train.episodes", "validation", "test.seed", "trainer", "mpc"),
    *("presets", "config_dirs"),
)
OF_A_RUN = ("output_dir", "overwrite", "tracking", "train", "test.savings")
OF_A_TEST = ("test.episodes", "test.policies")
DOING_NOTHING = {"tracking.enabled": False, "test.episodes": 0, "test.policies": []}


@dataclass(frozen=True)
class Origin:
    overrides: Sequence[str]
    config: Config

    def asked_of_test(self) -> dict[str, Any]:
        """The keys of `test` that the overrides name."""
        named = set(map(_key, self.overrides))
        return {key: x for key, x in vars(self.config.test).items() if f"test.{key}" in named}


def config_to_train(
    scenario: AnyScenario, overrides: Sequence[str], config_dir: str | Path | None
) -> Config:
    """The scenario's overrides and then these, which may change only how the agent trains."""
    origin, keys = _origin_of(scenario), set(map(_key, overrides))
    groups = sorted(keys & {"agent", "hparams"})  # a new choice outdates the old one's keys
    kept = [x for x in origin.overrides if _key(x) not in keys and not _within(_key(x), groups)]
    folders = [str(config_dir)] * bool(config_dir) + origin.config.config_dirs
    config = compose([*kept, *overrides], folders)

    before, after = flat(asdict(origin.config)), flat(asdict(config))
    for key in sorted({*before, *after}):
        value = after.get(key)
        if value == before.get(key) or value == DOING_NOTHING.get(key, ...):
            continue
        if _within(key, OF_TRAINING):
            continue
        given = next((one for one in overrides if _within(key, [_key(one)])), None)
        if _within(key, OF_A_RUN):
            fix = "writes and logs nothing. Use the ptrl command" if given else None
        elif _within(key, OF_A_TEST):
            fix = "scores no test. Use ptrl.evaluate" if given else None
        else:
            fix = "takes the scenario as it was built. Give that to ptrl.build_scenario"
        if fix:
            raise InputError(f"{given or key}: ptrl.train {fix}.")
    if config.train.scenario:
        raise InputError(
            "train.scenario is for the ptrl command. In Python, give one scenario to ptrl.train "
            "and another to ptrl.evaluate."
        )
    if config.operation == "sessions":
        check_keys(config)
    return config


def _origin_of(scenario: AnyScenario) -> Origin:
    """A scenario that a run built has none, and one that was changed by hand may outdate it."""
    site, origin = scenario.site, scenario.origin
    battery_kwh = site.battery.capacity_kwh if site.battery else 0
    if isinstance(origin, Origin) and origin.config.household.battery.capacity_kwh == battery_kwh:
        return origin
    operation = "continuous" if site.continuous else "sessions"
    overrides = kind_overrides(operation, site.many_jobs, battery_kwh, scenario.charger)
    return Origin(overrides, compose(overrides))


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _within(key: str, sections: Sequence[str]) -> bool:
    return any(f"{key}.".startswith(f"{section}.") for section in sections)
