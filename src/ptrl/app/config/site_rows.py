"""A row of a portfolio's table to the config of that site's own backtest."""

import copy
import logging
import re
from collections.abc import Iterable
from dataclasses import asdict, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, get_args

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import MISSING, OmegaConf

from ptrl.app.config.compose import config_errors, unresolved
from ptrl.app.config.devices import completed
from ptrl.app.config.plugins import mpc_options_of, targets_of
from ptrl.app.config.schema import Config, Options, lies_in
from ptrl.data.site_table import SiteRow
from ptrl.errors import InputError
from ptrl.records import record_of, refuse_unknown
from ptrl.tracking.run import flat

log = logging.getLogger(__name__)

# What may differ from site to site: how it is, and then how it is controlled.
OF_THE_SITE = ("data", "household", "tariff", "step_minutes", "test.start", "test.end")
OF_ITS_CONTROL = ("forecaster", "mpc")
GROUPS = ("household", "tariff", "forecaster")
# To see which keys of a choice follow data.timezone, it is composed with a zone that no site has.
ANY_ZONE = "Etc/GMT+12"
NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"


def warn_of_overruled(path: str, columns: Iterable[str], named: Iterable[str]) -> None:
    """A cell comes before the command line, which whoever types a key may not expect."""
    keys = [column.lstrip("+") for column in columns]
    for key in sorted(key for key in named if lies_in(key, keys)):
        log.warning(f"{key} holds only where {path} has a blank for it: a site's cell comes first.")


def check_columns(config: Config, columns: Iterable[str]) -> None:
    """Refuses a column that is no config key, or that all sites must share."""
    for column in columns:
        key = column.lstrip("+")
        refuse_unknown([key.partition(".")[0]], ["site", "split", *vars(config), "experiment"], "")
        if not lies_in(key, (*OF_THE_SITE, *OF_ITS_CONTROL)) or key in ("data", "data.sites"):
            raise InputError(
                f"{key} is the whole run's, so set it on the command line. A column may set "
                f"{', '.join((*OF_THE_SITE, *OF_ITS_CONTROL))}, or their keys."
            )


class RowConfigs:
    """Hydra is slow, so it composes only each group's choice, and that only once."""

    def __init__(self, config: Config, folder: Path) -> None:
        self._config = config
        self._folder = folder
        self._chosen: dict[tuple[str, str | None], Any] = {}
        self._values = asdict(as_one_site(config))

    def of(self, row: SiteRow) -> Config:
        """The run's config with the row's choices, and then its keys."""
        values = copy.deepcopy(self._values)
        cells = {key.lstrip("+"): cell for key, cell in row.cells.items()}
        if row.split != "test":  # the run's test dates say nothing of these sites' days
            values["test"] |= {"start": None, "end": None}
        if "data.timezone" in cells and "tariff" not in cells and self._tariff_follows_zone():
            values["tariff"]["timezone"] = ANY_ZONE
        for group in GROUPS:
            if group in cells:
                self._choose(values, group, cells.pop(group))
        for key, cell in cells.items():
            value = self._from_the_table(key, _value(key, cell, row.decimal_comma))
            if "${" in str(value) and not lies_in(key, ["data"]):  # Hydra builds these parts
                raise InputError(f"{key}: a cell is never an interpolation, so it cannot hold ${{.")
            _set(values, key, value)
        if left_open := [key for key, value in flat(values).items() if value == MISSING]:
            raise InputError(f"{left_open[0]} is missing. Give it a column of the table.")
        for key, value in values["tariff"].items():
            if value == ANY_ZONE:
                values["tariff"][key] = values["data"]["timezone"]
        config = record_of(Config, values)
        mpc_options_of(config)
        devices = completed(config.household.devices)
        return replace(config, household=replace(config.household, devices=devices))

    def _choose(self, values: Options, group: str, choice: str) -> None:
        """A tariff or a forecaster is replaced whole. A household is a preset of some keys."""
        if not re.fullmatch(r"\w[\w/-]*", choice):
            raise InputError(f"{group} must name a choice, not {choice!r}.")
        chosen = copy.deepcopy(self._composed(group, choice))
        if group == "household":
            chosen = _with_changes(values[group], self._composed(group, None), chosen)
        values[group] = chosen
        values["presets"][group] = choice

    def _composed(self, group: str, choice: str | None) -> Options:
        """None is the run's own choice."""
        if (group, choice) not in self._chosen:
            presets = self._config.presets
            names = {"experiment": presets.get("experiment"), group: choice or presets.get(group)}
            overrides = [f"{key}={name}" for key, name in names.items() if name]
            composed, _ = unresolved(overrides, self._config.config_dirs)
            composed.data.timezone = ANY_ZONE
            with config_errors():  # a key that the choice leaves open stays so, for the row to set
                self._chosen[group, choice] = OmegaConf.to_container(composed[group], resolve=True)
        return self._chosen[group, choice]

    def _tariff_follows_zone(self) -> bool:
        config = self._config
        if config.tariff.get("timezone", ANY_ZONE) != config.data.timezone:
            return False
        return self._composed("tariff", None).get("timezone") == ANY_ZONE

    def _from_the_table(self, key: str, value: Any) -> Any:
        """With each relative path starting at the table's folder."""
        if isinstance(value, dict):
            return {name: self._from_the_table(name, part) for name, part in value.items()}
        if key.rpartition(".")[2] == "path" and isinstance(value, str) and value[:1] != "~":
            return str(self._folder / value)
        return value


def as_one_site(config: Config) -> Config:
    """A site keeps all its days together, since learners train on other sites."""
    return replace(
        config,
        portfolio=None,
        mpc={},  # the portfolio holds the run's, so that they can be tuned
        data=replace(config.data, sites=None),
        train=replace(config.train, episodes=0, scenario={}),
        test=replace(config.test, policies=[]),
    )


def _with_changes(own: Any, before: Any, after: Any) -> Any:
    """`own`, with whatever differs between the other two."""
    if not all(isinstance(part, dict) for part in (own, before, after)):
        return own if before == after else after
    return own | {key: _with_changes(own.get(key), before.get(key), after[key]) for key in after}


def _value(key: str, cell: str, decimal_comma: bool) -> Any:
    """What the cell would be after `key=` on the command line, but that nothing in it is run."""
    word = cell.lower()
    number = word.replace(",", ".") if decimal_comma else word
    value: Any = cell
    if word == "null":
        value = None
    elif cell[0] in "[{":
        with config_errors():
            value = OverridesParser.create().parse_override(f"{key}={cell}").value()
    elif _holds_text(key):
        pass
    elif word in ("true", "false"):
        value = word == "true"
    elif re.fullmatch(r"[-+]?\d{1,18}", word):
        value = int(word)
    elif re.fullmatch(NUMBER, number):
        value = float(number)
    if re.search(r"\b_[a-z]+_\b", " ".join(flat({key: value}))) or targets_of(value):
        raise InputError(f"{key}: a table cannot name code. Put the plug-in in a group's choice.")
    return value


def _holds_text(key: str) -> bool:
    """Whether 007 or 1.5 would be a name there."""
    kinds: tuple[Any, ...] = (Config,)
    for name in key.split("."):
        parts = [part for kind in kinds if is_dataclass(kind) for part in fields(kind)]
        kinds = next((get_args(x.type) or (x.type,) for x in parts if x.name == name), ())
    return str in kinds or key.endswith(".path")


def _set(values: Options, key: str, value: Any) -> None:
    """Keys in braces are merged, as Hydra does it. The schema then checks every name."""
    if isinstance(value, dict) and value:
        for name, part in value.items():
            _set(values, f"{key}.{name}", part)
        return
    *path, last = key.split(".")
    for name in path:
        if not isinstance(values.get(name), dict):
            values[name] = {}
        values = values[name]
    values[last] = value
