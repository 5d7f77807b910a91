"""A long span simulated as its weeks or months side by side, to the same result as in one piece.

A step costs much the same for one row as for fifty, and a site soon forgets how it started: its
battery fills or empties, its cars leave, its month ends. So every piece starts from a guess, and
then again from where the piece before it ended, until it rejoins its own earlier run.
"""

from itertools import pairwise

import numpy as np

from ptrl.model.segments import segments
from ptrl.model.simulator import State, initial_state, roll_out
from ptrl.model.site import Site
from ptrl.model.trajectory import COLUMNS, CheckedPolicy, Trajectory, row_of, simulate
from ptrl.model.types import Episodes, Policy

PIECE_DAYS = 7
SAME = 1e-9  # kWh or kW


def simulate_in_pieces(policy: Policy, site: Site, episodes: Episodes) -> Trajectory:
    """As `simulate`, for a policy that heeds neither its observation's step nor its row."""
    if episodes.continuous is None:
        return simulate(policy, site, episodes)
    rows, first, end = pieces_of(site, episodes)
    pieces, watched = segments(episodes, rows, first, (end - first).max()), CheckedPolicy(policy)
    entry, length = (np.cumsum(episodes.steps) - episodes.steps)[rows] + first, end - first
    columns = np.empty((COLUMNS, episodes.steps.sum()))

    guess = initial_state(site, pieces)
    starts, ports = _packed(guess), guess.remaining_kwh.shape[1]
    after = np.full((episodes.steps.sum(), starts.shape[1]), np.nan)  # the state after each step
    due = np.arange(len(rows))
    while len(due):
        due = due[np.argsort(-pieces.steps[due], kind="stable")]
        state = State(0, starts[due, :ports], starts[due, ports], starts[due, ports + 1 :])
        for observation, outcome in roll_out(
            watched, site, pieces[due], due, state=state, stop=length[due].max()
        ):
            within = observation.step < length[observation.episode]
            at, reached = (
                (entry[observation.episode] + observation.step)[within],
                _packed(outcome.state)[within],
            )
            rejoined = (abs(after[at] - reached) <= SAME).all()
            columns[:, at], after[at] = np.array(row_of(observation, outcome))[:, within], reached
            if rejoined:
                break
        handed = np.where(first[:, None] > 0, after[entry - 1], starts)
        due, starts = np.flatnonzero((abs(handed - starts) > SAME).any(1)), handed
    return Trajectory.of(episodes, columns, watched.seconds)


def pieces_of(site: Site, episodes: Episodes) -> np.ndarray:
    """The row, first step and end of each. A peak is remembered until its month ends."""
    span, pieces = episodes.continuous, []
    assert span is not None
    for row, steps in enumerate(episodes.steps):
        cuts = np.arange(steps)[:: PIECE_DAYS * site.steps_per_day]
        if span.demand_price.shape[-1]:
            cuts = np.r_[0, np.flatnonzero(span.ends_month[row, : steps - 1]) + 1]
        pieces += [(row, *ends) for ends in pairwise([*cuts, steps])]
    return np.array(pieces).T


def _packed(state: State) -> np.ndarray:
    return np.column_stack([state.remaining_kwh, state.stored_kwh, state.peak_kw])
