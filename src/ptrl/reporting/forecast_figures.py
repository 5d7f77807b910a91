"""Regret against the measured error of the forecasts, over a sweep of forecasters."""

from matplotlib.figure import Figure

from ptrl.evaluation.groups import Group
from ptrl.reporting.policy_table import policy_label
from ptrl.reporting.style import add_legend, colours, new_figure, plain
from ptrl.reporting.sweep_labels import settings_of
from ptrl.reporting.sweep_tables import measures_of
from ptrl.reporting.words import setting_words

NOT_DRAWN = ("foresight", "on_arrival", "no_control", "timer", "solar_timer")  # read no forecast
REAL_MARKERS = "s^DvP*"


def sweeps_forecasts(groups: list[Group]) -> bool:
    """Whether these groups, which have bills, differ in their forecasts."""
    keys = (key for group in groups for key in group.varying)
    return any(_is_of_forecasts(key) for key in keys) and all(map(_error_kwh, groups))


def regret_against_error(groups: list[Group]) -> Figure:
    """A line through each policy's runs on a blurred truth, and a marker for each real forecast."""
    figure, [panel] = new_figure(7, 4.2)
    lines: dict[str, list[tuple[Group, str]]] = {}
    for group in sorted(groups, key=lambda group: _error_kwh(group)[0]):
        others = {k: x for k, x in settings_of(group).items() if not _is_of_forecasts(k)}
        for policy in group.tests["field"].policies.keys() - NOT_DRAWN | {group.agent}:
            parts = policy_label(group.results, policy), setting_words(others)
            lines.setdefault(", ".join(filter(None, parts)), []).append((group, policy))
    names = dict.fromkeys(_forecaster(x) for x in groups if not x.results.foresees)
    shades = colours(sorted({policy for line in lines.values() for _, policy in line}))
    for label, line in sorted(lines.items()):
        shade = shades[line[0][1]]
        blurred = []
        for group, policy in line:
            row = measures_of(group, "field", policy)
            point = _error_kwh(group)[0], row["regret"]
            panel.vlines(point[0], row["regret_low"], row["regret_high"], color=shade, alpha=0.4)
            if group.results.foresees:
                blurred.append(point)
                continue
            marker = REAL_MARKERS[list(names).index(_forecaster(group)) % len(REAL_MARKERS)]
            text = plain(f"{label}, on {_forecaster(group)}")
            panel.plot(*point, marker, color=shade, markerfacecolor="none", label=text)
        if blurred:
            text = plain(f"{label}, told the future with noise")
            panel.plot(*zip(*blurred, strict=True), "o-", color=shade, markersize=4, label=text)
    panel.set(
        xlabel="Error of the coming day's net load (kWh, root mean square)",
        ylabel="Regret for each site, with its 95% interval",
    )
    panel.set_ylim(bottom=min(panel.get_ylim()[0], 0))
    add_legend(figure, panel)
    return figure


def _is_of_forecasts(key: str) -> bool:
    return key.partition(".")[0] == "forecaster" or key.startswith("data.forecast")


def _forecaster(group: Group) -> str:
    span = group.results.span
    return span.forecast.forecaster if span and span.forecast else ""


def _error_kwh(group: Group) -> list[float]:
    """Empty for results that have none."""
    span = group.results.span
    errors = span.forecast.errors if span and span.forecast else {}
    return [errors["net_load"].day_error] if errors else []
