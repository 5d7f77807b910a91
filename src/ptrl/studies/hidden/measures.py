"""The measures of a policy that learns the loads' utilities."""

import numpy as np

from ptrl.evaluation.intervals import interval, share_of
from ptrl.evaluation.measures import BASELINES, Totals, measures, possible_saving
from ptrl.evaluation.results import HiddenPoint, Shortfall
from ptrl.evaluation.scores import Scores

# The rivals: the run's own agent, with other beliefs.
KNOWN = "known_utilities"
FIRST_GUESS = "first_guess"
STOPPED = "stopped_learning"


def point_of(totals: Totals, sessions: int, changed: bool, error_kw: np.ndarray) -> HiddenPoint:
    """One point of the curve. `error_kw` is the estimated demand less the true."""
    found = {name: measures(totals, name) for name in totals if name not in BASELINES}

    def by_policy(measure: str) -> dict[str, float]:
        return {name: value for name, row in found.items() if (value := row[measure]) is not None}

    rms_error_kw = float(np.sqrt(np.mean(error_kw**2)))
    return HiddenPoint(sessions, changed, rms_error_kw, by_policy("regret"), by_policy("captured"))


def behind_known(scores: Scores, agent: str) -> Shortfall | None:
    """The share of the possible saving that known utilities add, paired by episode."""
    if (saving := possible_saving(scores.totals)) is None:
        return None
    lost = scores.rewards(KNOWN) - scores.rewards(agent)
    possible = scores.rewards("foresight") - scores.rewards("on_arrival")
    draws = share_of(scores.bootstrap.means(lost), scores.bootstrap.means(possible))
    return Shortfall(float(lost.mean() / saving), interval(draws))
