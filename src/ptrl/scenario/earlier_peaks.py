"""The peaks that a month already has where a training episode begins within it.

From a peak of zero, such an episode would pay for the whole of a month of which it has only a part.
"""

from dataclasses import replace

import numpy as np

from ptrl.model.arrays import map_arrays
from ptrl.model.episodes import Episodes
from ptrl.model.peaks import Tally
from ptrl.model.pieces import pieces_of
from ptrl.model.policy import Action
from ptrl.model.simulator import Simulator
from ptrl.model.site import Site

MONTH_DAYS = 28, 31  # the shortest and the longest


def peaks_without_control(site: Site, spans: Episodes) -> Tally | None:
    """The tally as each step begins, with axes [S,T] in front, if cars charge as they arrive and
    batteries rest.

    None without a demand charge.
    """
    span = spans.continuous
    assert span is not None
    if not span.demand_price.shape[-1]:
        return None
    present = span.forecasts.of_the_present()
    simulator = Simulator(site, replace(spans, continuous=replace(span, forecasts=present)))
    state = simulator.start()
    tallies = Tally.at_level(0 * span.demand_price, span.demand.rule.peaks if span.demand else 1)
    for step in range(spans.slot.shape[1]):
        tally = state.tally or Tally.at_level(state.peak_kw, 1)
        tallies.peaks_kw[:, step] = tally.peaks_kw
        tallies.window_kw[:, step] = tally.window_kw
        observation = simulator.observe(state)
        state = simulator.step(observation, Action(observation.most_kw)).state
    return tallies


def with_earlier_peaks(
    drawn: Episodes, tallies: Tally | None, rows: np.ndarray, first: np.ndarray
) -> Episodes:
    """Segments of these rows of the spans, each with the tally of its first step."""
    if tallies is None:
        return drawn
    assert drawn.continuous is not None
    earlier = map_arrays(tallies, lambda table: table[rows, first])
    return replace(drawn, continuous=replace(drawn.continuous, earlier=earlier))


def month_long_starts(site: Site, spans: Episodes, steps: int) -> np.ndarray:
    """The rows and first steps [·,2] from which so many steps hold one month's demand charge.

    Such an episode pays for its own peak, whatever the policy. It begins with its month, or where
    it is the longer, ends with it. There are none unless it is about a month long.
    """
    assert spans.continuous is not None
    shortest, longest = (days * site.steps_per_day for days in MONTH_DAYS)
    if not (spans.continuous.demand_price.shape[-1] and shortest <= steps <= longest):
        return np.empty((0, 2), dtype=int)
    rows, first, end = pieces_of(site, spans)
    is_whole = end - first >= shortest
    first = np.minimum(first, end - steps)
    fits = (first >= 0) & (first + steps < spans.steps[rows])
    return np.column_stack([rows, first])[is_whole & fits]
