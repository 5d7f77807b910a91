"""What a portfolio adds to a run's summary. Each part is empty for any other run."""

from ptrl.evaluation.results import Results
from ptrl.reporting.paragraphs import wide
from ptrl.reporting.policy_table import aligned, amount, policy_label, starred_label
from ptrl.reporting.words import counted

MOST_NAMED = 5  # bad sites; results.json has all
NEW_PEAK = 1.02  # times that of charging on arrival


def spread_table(results: Results) -> str:
    """How each policy fares from site to site, and what the sites draw together."""
    if not results.portfolio or not results.portfolio.policies:
        return ""
    least = results.in_currency("Least saving")
    rows = [["Policy", "Sites won", "* beats it at", "Coincident peak kW", least, "At"]]
    policies = results.tests["field"].policies
    for name in sorted(policies, key=lambda name: -policies[name].reward):
        spread = results.portfolio.policies[name]
        saves = name not in ("on_arrival", *results.leave_cars_short)
        rows.append(
            [
                starred_label(results, name),
                "" if spread.won_share is None else f"{spread.won_share:.0%}",
                "" if name in (results.agent, "foresight") else f"{spread.agent_beats_share:.0%}",
                f"{policies[name].coincident_peak_kw:,.1f}",
                amount(spread.worst_saving) * saves,
                spread.worst_site * saves,
            ]
        )
    return aligned(rows)


def new_peak(results: Results) -> str:
    """One sentence, if the agent's summed load peaks above that of charging on arrival."""
    if not results.portfolio or not results.portfolio.policies:
        return ""
    policies = results.tests["field"].policies
    own_kw, usual_kw = (policies[x].coincident_peak_kw or 0 for x in (results.agent, "on_arrival"))
    if own_kw <= max(NEW_PEAK * usual_kw, 0):
        return ""
    return (
        f"Smart control makes a new peak: the sites together draw up to {own_kw:,.1f} kW with "
        f"{policy_label(results, results.agent)}, and {usual_kw:,.1f} kW with "
        f"{policy_label(results, 'on_arrival').lower()}."
    )


def peaks(results: Results) -> str:
    """`new_peak`, and what a coincident peak is of if the sites' dates differ."""
    if not results.portfolio or not results.portfolio.policies:
        return ""
    sentences = [new_peak(results)]
    sites = results.portfolio.sites["test"]
    if (running := results.portfolio.policies[results.agent].sites_at_peak) < sites:
        sentences.append(
            "The sites' dates differ, and only loads of the same moment are summed: the agent's "
            f"coincident peak is that of {running:,} of the {sites:,} sites."
        )
    return wide(" ".join(filter(None, sentences)))


def left_out(results: Results) -> str:
    """The bad sites, the steps if they are not written, and whose equipment `policy/` has."""
    if not (portfolio := results.portfolio):
        return ""
    lines = []
    if bad := portfolio.bad_sites:
        total = len(bad) + sum(portfolio.sites.values())
        lines.append(f"Left out as bad: {len(bad):,} of {counted(total, 'site')}.")
        lines += [f"  {name}: {cause}" for name, cause in list(bad.items())[:MOST_NAMED]]
        lines += ["  results.json has the others."] * (len(bad) > MOST_NAMED)
    if results.tests and not portfolio.has_steps:
        lines.append("steps.parquet is left out. For every step, set portfolio.steps=true.")
    if portfolio.policy_site:
        lines.append(
            wide(
                "policy/ is the one policy of all these sites, for agent=saved. To `ptrl decide` "
                f"it is that of {portfolio.policy_site}; portfolio.save_policies=true saves each "
                "test site's own."
            )
        )
    return "\n".join(lines)
