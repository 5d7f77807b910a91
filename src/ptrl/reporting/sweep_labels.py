"""What a sweep's rows and scenarios are called."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from ptrl.evaluation.groups import Group, scenarios_of, telling_keys
from ptrl.reporting.policy_table import policy_label
from ptrl.reporting.words import TRAINED_ON, sentence, setting_words

# Keys that change the policy, and never the episodes that it is tested on.
OF_THE_AGENT = ("agent", "hparams", "train", "trainer", "ablation", "code_hash", "versions")


def is_of_the_agent(key: str) -> bool:
    """Whether a config key changes only the policy, and not what it is tested on."""
    return key.partition(".")[0] in OF_THE_AGENT


def settings_of(group: Group, without: Container[str] = ()) -> dict[str, Any]:
    """What tells it from the others, and always what it was trained on."""
    trained_on = {k: x for k, x in group.runs[0].settings.items() if k.startswith(TRAINED_ON)}
    settings = (group.varying | trained_on).items()
    return {key: value for key, value in settings if key != "agent" and key not in without}


def shared_settings(groups: list[Group]) -> dict[str, Any]:
    """The swept keys of the scenario in which these groups agree."""
    return {
        key: value
        for key, value in groups[0].swept.items()
        if not is_of_the_agent(key) and all(group.swept.get(key) == value for group in groups)
    }


def in_words(name: str, settings: dict[str, Any]) -> str:
    """Such as "MPC, battery capacity 6 kWh"."""
    return ", ".join(filter(None, [name, setting_words(settings)]))


def in_keys(name: str, settings: dict[str, Any]) -> str:
    """For the CSVs' `policy`, by which scripts find a row."""
    return " ".join([name, *(f"{k}={x}".replace(", ", ",") for k, x in settings.items())])


def agent_label(group: Group) -> str:
    """Its agent's name for a reader, with no settings."""
    return policy_label(group.results, group.agent)


def group_label(group: Group, without: Container[str] = ()) -> str:
    """Its agent's name, and the settings that tell it from the other groups."""
    return in_words(agent_label(group), settings_of(group, without))


def names_of(group: Group, without: Container[str] = ()) -> dict[str, Any]:
    """The columns that lead a row: its names, and the value of each swept key."""
    policy = in_keys(agent_label(group), settings_of(group))
    names = {"policy": policy, "label": group_label(group, without)}
    return names | group.swept | {"agent": group.agent}


@dataclass(frozen=True)
class Compared:
    """Groups that met the same episodes. Only they may be ranked."""

    title: str  # empty if the report has no other
    settings: dict[str, Any]  # those in the title
    groups: list[Group]


def _all_differ(settings: list[dict[str, Any]]) -> bool:
    return all(settings) and len(set(map(setting_words, settings))) == len(settings)


def _telling_settings(scenarios: list[list[Group]]) -> list[dict[str, Any]]:
    common = [
        {
            key: value
            for key, value in some[0].runs[0].settings.items()
            if not is_of_the_agent(key) and all(x.runs[0].settings.get(key) == value for x in some)
        }
        for some in scenarios
    ]
    keys = telling_keys(common, [])
    return [{key: own[key] for key in keys if key in own} for own in common]


def compared(groups: list[Group], test: str) -> list[Compared]:
    """The groups by scenario, each titled by the fewest settings that tell it apart."""
    if len(scenarios := scenarios_of(groups, test)) == 1:
        return [Compared("", {}, scenarios[0])]
    shared = [
        {key: value for key, value in shared_settings(some).items() if key in some[0].varying}
        for some in scenarios
    ]
    if not _all_differ(shared):  # the agents' names alone told the groups apart
        shared = _telling_settings(scenarios)
    titles = [sentence(setting_words(settings)) for settings in shared]
    if not _all_differ(shared):
        titles = [in_words(f"Scenario {n}", one) for n, one in enumerate(shared, 1)]
    return [Compared(*parts) for parts in zip(titles, shared, scenarios, strict=True)]
