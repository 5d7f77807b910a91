"""A config to a Portfolio: every row of `data.sites` as its own backtest, or the embedded homes."""

import hashlib
import json
import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

from ptrl.app.config.continuous import continuous_scenario_of
from ptrl.app.config.origin import Origin
from ptrl.app.config.plugins import mpc_options_of, targets_of, tariff_as_built, tariff_from
from ptrl.app.config.presets import defaults, preset
from ptrl.app.config.schema import Config, HabitConfig, lies_in
from ptrl.app.config.site_rows import (
    OF_ITS_CONTROL,
    OF_THE_SITE,
    RowConfigs,
    as_one_site,
    check_columns,
)
from ptrl.app.config.variants import other_agents
from ptrl.app.workers import Spool, attempts, packed
from ptrl.data.site_table import SiteRow, read_site_table
from ptrl.errors import InputError
from ptrl.model.site import Site
from ptrl.scenario.continuous import ContinuousScenario
from ptrl.scenario.portfolio import Entry, Member, Portfolio
from ptrl.scenario.site_groups import one_by_one
from ptrl.tariffs.prices import Tariff
from ptrl.tracking.run import flat

log = logging.getLogger(__name__)

MOST_NAMED = 10  # bad sites in one message
FEWEST_SHARING = 3

ToRead = tuple[Config, Callable[[], Tariff] | None]  # a site, and its tariff if that is built


def portfolio_of(config: Config) -> Portfolio:
    """Reads and checks the sites, and keeps them on the disk until they are needed."""
    if config.portfolio is None or config.operation != "continuous":
        raise InputError("data.sites and the keys of portfolio need experiment=portfolio.")
    portfolio = _listed(config) if config.data.sites else _embedded(config)
    portfolio = replace(
        portfolio,
        ports=max(member.ports for member in portfolio.members),
        mpc_settings=mpc_options_of(config),
        workers=config.portfolio.workers,
        skips_bad_sites=config.portfolio.skip_bad_sites,
    )
    if any(other.train.episodes for other in other_agents(config).values()):
        portfolio.check_for_learning()  # now, and not once the run's own agent has been trained
    return portfolio


def _listed(config: Config) -> Portfolio:
    """Every row's config is checked, and the files of this part's rows are read."""
    assert config.portfolio and config.data.sites
    path = config.data.sites
    rows = read_site_table(path)
    columns = list(dict.fromkeys(key for row in rows for key in row.cells))
    try:
        check_columns(config, columns)
    except InputError as error:
        raise InputError(f"{path}: the column {error}") from None
    configs = RowConfigs(config, Path(os.path.expanduser(path)).parent)  # noqa: PTH111
    content_of = cache(_content_of)
    entries = []
    own: dict[str, Config] = {}
    bad = {}
    for row, number in zip(rows, _numbers([row.split for row in rows]), strict=True):
        try:
            own[row.name] = _checked(configs.of(row))
            digests = _digests(own[row.name], content_of)
        except InputError as error:
            bad[row.name] = str(error)
            digests = str(error), ""
        entries.append(Entry(row.name, row.split, number, *digests))
    _refuse_bad(config, rows, bad)

    spool = Spool()
    members = []
    readable = [entry for entry in entries if entry.name in own]
    log.info(f"Reading the sites of {path} ...")
    # A part with no good site of its own goes on to others, since a run needs one to describe.
    for due in (_of_this_part(config, readable), *([entry] for entry in readable)):
        sites = _with_shared_prices([own[entry.name] for entry in due], spool)
        read = attempts(_read, sites, config.portfolio.workers, "Read")
        for entry, attempt in zip(due, read, strict=True):
            if attempt.value:
                content, site, ports = attempt.value
                members.append(Member(entry, spool.keep(content), site, ports, attempt.warnings))
            else:
                bad[entry.name] = str(attempt.error)
        _refuse_bad(config, rows, bad)
        if members:
            break
    targets = {str(x): x for one in own.values() for x in targets_of([one.tariff, one.forecaster])}
    plug_ins = list(targets.values())
    return Portfolio(tuple(entries), tuple(members), bad, columns=columns, plug_ins=plug_ins)


def _checked(site: Config) -> Config:
    if not site.data.has_files:
        raise InputError("It has no files. Give it data.load.path or data.solar.path.")
    return site


def _with_shared_prices(configs: list[Config], spool: Spool) -> list[ToRead]:
    """A file of prices that many sites share is read once. Each of them reports a fault in it."""
    keys = [json.dumps(config.tariff, sort_keys=True) for config in configs]
    shared = {}
    for key, sites in Counter(keys).items():
        if sites >= FEWEST_SHARING and "path" in (options := json.loads(key)):
            with suppress(InputError):
                shared[key] = spool.keep(packed(tariff_from(options)))
    return [(config, shared.get(key)) for config, key in zip(configs, keys, strict=True)]


def _read(site: ToRead) -> tuple[bytes, Site, int]:
    config, load_tariff = site
    with tariff_as_built(config.tariff, load_tariff() if load_tariff else None):
        scenario = _as_member(continuous_scenario_of(config), config)
    return packed(scenario), scenario.site, scenario.ports


def _as_member(scenario: ContinuousScenario, config: Config) -> ContinuousScenario:
    return replace(
        scenario, timelines={"test": scenario.timelines["test"]}, origin=Origin((), config)
    )


def _refuse_bad(config: Config, rows: list[SiteRow], bad: dict[str, str]) -> None:
    assert config.portfolio
    if not bad or (config.portfolio.skip_bad_sites and len(bad) < len(rows)):
        return
    causes = [f"  {row.name} (row {row.line}): {bad[row.name]}" for row in rows if row.name in bad]
    more = [f"  and {len(bad) - MOST_NAMED:,} more."] * (len(bad) > MOST_NAMED)
    fix = ["Mend them, or set portfolio.skip_bad_sites=true to go on with the others."]
    head = f"{config.data.sites}: {len(bad):,} of {len(rows):,} sites cannot be run."
    raise InputError("\n".join([head, *causes[:MOST_NAMED], *more, *fix * (len(bad) < len(rows))]))


def _of_this_part(config: Config, entries: list[Entry]) -> list[Entry]:
    """Parts take the sites that are scored in turn. None of them trains."""
    assert config.portfolio
    if config.portfolio.parts == 1:
        return entries
    scored = [entry for entry in entries if entry.split != "train"]
    return scored[config.portfolio.part :: config.portfolio.parts]


def _embedded(config: Config) -> Portfolio:
    """The homes of the standard years, whose cars follow those years' habit unless one is given."""
    if config.data.has_files:
        raise InputError(
            "A portfolio's files are listed in a table: set data.sites. For one site, use "
            "experiment=backtest."
        )
    config = as_one_site(whole := config)
    data = replace(config.data, embedded="homes")
    if not data.habit.is_given:
        habit = preset("experiment", "standard_homes")["data"]["habit"]
        data = replace(data, habit=HabitConfig(**habit))
    config = replace(config, data=data)
    digests = _digests(config, _content_of)
    spool = Spool()
    members = []
    for split, number, name, home in one_by_one(continuous_scenario_of(config)):
        entry = Entry(name, split, number, *digests)
        load = spool.keep(packed(_as_member(home, config)))
        members.append(Member(entry, load, home.site, home.ports, []))
    entries = [member.entry for member in members]
    due = _of_this_part(whole, entries) or entries[-1:]
    return Portfolio(tuple(entries), tuple(x for x in members if x.entry in due), bad={})


def _numbers(splits: list[str]) -> Iterator[int]:
    """Each row's place among those of its split."""
    seen: Counter[str] = Counter()
    for split in splits:
        yield seen[split]
        seen[split] += 1


def _digests(config: Config, content_of: Callable[[str], str]) -> tuple[str, str]:
    """Of the site, and of its control. A file counts by its bytes, so that none need be parsed."""
    default = flat(defaults())
    values = {
        key: content_of(value) if isinstance(value, str) else value
        for key, value in flat(asdict(config)).items()
        if lies_in(key, (*OF_THE_SITE, *OF_ITS_CONTROL)) and value != default.get(key)
    }

    def digest(sections: tuple[str, ...]) -> str:
        own = {key: value for key, value in values.items() if lies_in(key, sections)}
        return hashlib.sha256(json.dumps(own, sort_keys=True).encode()).hexdigest()

    return digest(OF_THE_SITE), digest(OF_ITS_CONTROL)


def _content_of(text: str) -> str:
    """The digest of the file that the text names, under whatever key; and else the text."""
    path = os.path.expanduser(text)  # noqa: PTH111 (Path's raises on unknown users)
    if not os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
        return text
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:  # its reader says why
        return text
