"""A forecaster as a plug-in: quantiles of the solar and the load, from the last days'."""

from dataclasses import dataclass, replace

import numpy as np

LEVELS = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class DailyQuantiles:
    """Expects each time of day to be as on the last days: their mean, and their quantiles."""

    past_days: int = 21  # the site keeps so many days of readings for it

    def predict(self, past, baseline):
        rows, horizon = baseline.solar_kw.shape
        # The last reading is the present step's, so a day's first column is one step ahead.
        time_of_day = (np.arange(horizon) - 1) % past.steps_per_day
        means = {}
        quantiles = {}
        for name in ("solar_kw", "fixed_load_kw"):
            days_kw = past.series(name).reshape(rows, self.past_days, -1)[..., time_of_day]
            # A step that was not read is NaN. The running mean stands in for it.
            days_kw = np.where(np.isnan(days_kw), getattr(baseline, name)[:, None], days_kw)
            means[name] = days_kw.mean(axis=1)
            quantiles[name] = np.quantile(days_kw, LEVELS, axis=1).swapaxes(0, 1)
        return replace(baseline, **means).with_quantiles(LEVELS, **quantiles)
