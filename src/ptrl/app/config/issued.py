"""`data.forecast`: a file of issued forecasts, checked against the site that it is given for."""

import logging
from dataclasses import replace

import numpy as np

from ptrl.app.config.measured import NOISE_KW
from ptrl.app.config.schema import Config
from ptrl.app.config.sources import data_file
from ptrl.data.forecasts import read_issued
from ptrl.forecasting.issued import Issued
from ptrl.model.forecast import PRICES, SERIES
from ptrl.scenario.issued import as_billed, issued_on
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.terms import terms_of

log = logging.getLogger(__name__)

MOST_RATIO = 5  # between a forecast's mean and the truth's, either way
WORDS = {
    "solar_kw": "solar",
    "fixed_load_kw": "load",
    "import_price": "import price",
    "export_price": "export price",
}


def with_issued(config: Config, timelines: dict[str, Timeline]) -> dict[str, Timeline]:
    """Each split's timeline with the forecasts of `data.forecast`, if there are any."""
    if config.data.forecast.path is None:
        return timelines
    issued = _issued_of(config, timelines["test"])
    return {
        split: replace(timeline, records=[replace(timeline.records[0], issued=issued)])
        for split, timeline in timelines.items()
    }


def _issued_of(config: Config, test: Timeline) -> Issued:
    """They must be of this site, on the test's days."""
    data = config.data
    [record] = test.records
    [kept] = test.kept
    file = data_file(data.forecast, "data.forecast", data.timezone)
    forecasts = read_issued(file)
    series = set(forecasts["series"])
    for name, word in ("solar_kw", "solar"), ("fixed_load_kw", "load"):
        if name in series and data.files[word].path is None:
            raise file.error(
                f"a forecast needs the {word} that it is of. Set data.{word}.path too."
            )
    if series & set(PRICES) and not terms_of(record.tariff).hides_prices:
        log.warning(
            file.about("its prices are not used, since all are known. Set tariff.revealed_at.")
        )
    forecasts.loc[forecasts["series"] == "solar_kw", "value"] *= config.household.solar_scale
    issued = issued_on(as_billed(forecasts, record.tariff, str(record.times.tz)), record.times)

    steps = np.flatnonzero(kept)
    truth = dict(zip(SERIES, record.readings_and_prices()[steps].T, strict=True))
    shares = []
    for name, table in issued.means.items():
        _, next_step = issued.at(table, steps - 1, 2).T  # as known a step before
        if not (covered := np.isfinite(next_step)).any():
            first, last = forecasts["time"].dt.tz_convert(record.times.tz).agg(["min", "max"])
            raise file.error(
                f"it forecasts {first:%Y-%m-%d} to {last:%Y-%m-%d}, and no step of the test, "
                f"{record.dates[steps[0]]} to {record.dates[steps[-1]]}, ahead of its time."
            )
        means = abs(next_step[covered]).mean(), abs(truth[name][covered]).mean()
        unit, noise = ("a kWh", 0) if name in PRICES else ("kW", NOISE_KW)
        if max(means) > MOST_RATIO * min(means) + noise:
            raise file.error(
                f"it forecasts a mean of {means[0]:.3g} {unit}, where the {WORDS[name]} gave "
                f"{means[1]:.3g}. Check {file.option('unit')}, and that it is of this site."
            )
        shares.append(f"{covered.mean():.0%} of the test's steps for the {WORDS[name]}")
    log.info(f"data.forecast covers {' and '.join(shares)}. Elsewhere the site's own past is used.")
    return issued
