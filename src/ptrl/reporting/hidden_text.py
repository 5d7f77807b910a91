"""What a summary says of hidden utilities. It says nothing for results without that study."""

import textwrap

from ptrl.evaluation.results import Results
from ptrl.reporting.paragraphs import NARROW
from ptrl.reporting.policy_table import aligned


def progress(results: Results, changed: bool) -> list[str]:
    """A title and a table: the estimate as it grows, before the utilities change or after."""
    hidden = results.hidden
    if not hidden or not (points := [x for x in hidden.curve if x.changed == changed]):
        return []
    title = (
        f"The utilities change, and it goes on for {hidden.sessions:,} more sessions"
        if changed
        else f"From the first guess, it learns for {hidden.sessions:,} sessions"
    )
    score = (
        ["Captured", *(f"{x.captured[results.agent]:.1%}" for x in points)]
        if points[0].captured
        else ["Regret", *(f"{x.regret[results.agent]:.3f}" for x in points)]
    )
    error = ["Error of demand, kW", *(f"{x.error_kw:.3f}" for x in points)]
    table = aligned([["Sessions", *(f"{x.sessions:,}" for x in points)], score, error])
    return [f"{title}. On the validation days:", table]


def verdict(results: Results) -> str:
    """Whether the utilities could be estimated, and what knowing them would add."""
    if not (hidden := results.hidden):
        return ""
    low, high = hidden.posted_prices
    if not hidden.estimable:
        text = (
            f"The utilities cannot be estimated: the marginal price never moved from {low:.4g}, as "
            "on a flat tariff without solar. Only the use at that one price was learned; the rest "
            "of each demand curve is still a guess."
        )
        return textwrap.fill(text, NARROW)
    sentences = [f"The posted price ranged from {low:.4g} to {high:.4g}."]
    for test, behind in hidden.behind_known.items():
        points, least, most = (100 * share for share in (behind.captured, *behind.interval))
        when = "After the change" if test == "changed" else f"After {hidden.sessions:,} sessions"
        sentences.append(
            f"{when}, knowing the utilities would add {points:z.2f} points "
            f"({least:z.2f} to {most:z.2f})."
        )
    return textwrap.fill(" ".join(sentences), NARROW)
