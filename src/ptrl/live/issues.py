"""Forecasts that a loaded policy keeps from one answer to the next, only to save time.

Each is reused only where the memory in a state would give the same again.
"""

from collections.abc import Callable, Hashable

import numpy as np

from ptrl.forecasting.forecasts import Predict
from ptrl.forecasting.memo import COMPUTED_TOGETHER, Memo, Rows
from ptrl.model.forecast import SiteForecast

ORIGIN = 2**30  # added to a position, which may lie before the site's data


class Issues:
    """The last forecast, and the forecaster's earlier predictions, whose errors make scenarios."""

    def __init__(self) -> None:
        self._latest: tuple[Hashable, SiteForecast] | None = None
        # The position and what was known, as the latest was made.
        self._past: tuple[int, Hashable] | None = None
        self._predictions: Memo | None = None
        self._predict: Predict
        self._first = 0

    def latest(self, inputs: Hashable, issue: Callable[[], SiteForecast]) -> SiteForecast:
        """`issue()`, unless these are the inputs of the last call."""
        if self._latest is None or self._latest[0] != inputs:
            self._latest = inputs, issue()
        return self._latest[1]

    def follow(self, position: int, past: Hashable, a_step_before: Hashable) -> None:
        """Drop the predictions, unless this past is the last one, or that and one more step."""
        if self._past not in ((position, past), (position - 1, a_step_before)):
            self._predictions = None
        elif self._predictions is None:
            self._predictions = Memo(self._predicted, 1, 2 * ORIGIN)
        self._past = position, past

    def remembering(self, first: int, now: int, predict: Predict) -> Predict:
        """`predict`, for a record whose position 0 is the site's `first`, and which ends `now`."""

        def remembered(site: np.ndarray, position: np.ndarray) -> Rows:
            # The memo works some steps ahead, and the present one may yet be read again.
            if self._predictions is None or position.max() + COMPUTED_TOGETHER > now:
                return predict(site, position)
            self._predict = predict
            self._first = first
            return self._predictions.at(site, ORIGIN + first + position)

        return remembered

    def _predicted(self, site: np.ndarray, position: np.ndarray) -> Rows:
        return self._predict(site, position - ORIGIN - self._first)
