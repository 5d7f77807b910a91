"""`data.carbon` and `tariff.carbon_price`: a file of intensities, laid on each site's steps."""

from dataclasses import replace

import numpy as np

from ptrl.app.config.schema import Config
from ptrl.app.config.sources import data_file
from ptrl.data.carbon import read_carbon
from ptrl.data.source import DataFile
from ptrl.errors import InputError
from ptrl.model.forecast import PRICES
from ptrl.scenario.carbon import Carbon
from ptrl.scenario.record import Record
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.replay import Series, replayed, series_of, to_be_replayed
from ptrl.tariffs.series import PriceSeries, ReplayedSeries
from ptrl.tariffs.terms import Terms, terms_of

MOST_MISSING = 0.1  # the share of a site's steps that may be filled in from other days


def with_carbon(
    config: Config, timelines: dict[str, Timeline], notes: list[str]
) -> dict[str, Timeline]:
    """The timelines with their intensities. Those that are only reported need only the test's."""
    test = timelines["test"].records[0]
    terms = terms_of(test.tariff)
    if config.data.carbon.path is None:
        if terms.carbon_price:
            raise InputError("tariff.carbon_price needs intensities. Set data.carbon.path.")
        return timelines
    if terms.carbon_price and test.issued and not set(test.issued.means).isdisjoint(PRICES):
        raise InputError(
            "tariff.carbon_price cannot go with prices in data.forecast, which say nothing of "
            "carbon. Leave one of them out."
        )
    file = data_file(config.data.carbon, "data.carbon", config.data.timezone)
    intervals, _ = read_carbon(file)
    series = PriceSeries(intervals.start, intervals.end, intervals.kg_per_kwh)

    def laid_on(record: Record, kept: np.ndarray) -> Record:
        for dated in _datings(config, series, record):
            laid = replace(record, carbon=Carbon(dated, terms.carbon_price))
            if _missing_steps(laid, kept) <= MOST_MISSING * kept.sum():
                return laid
        raise _too_few(file, series, record.dates[kept])

    timelines = {
        split: replace(one, records=list(map(laid_on, one.records, one.kept)))
        if terms.carbon_price or split == "test"
        else one
        for split, one in timelines.items()
    }
    notes.append(_note(timelines["test"], terms))
    return timelines


def _datings(config: Config, series: PriceSeries, record: Record) -> list[Series]:
    """The ways to date the series, the likeliest first: replayed prices take it along."""
    options = config.data.carbon
    if options.replay_from is None:
        replays = [x for x in series_of(record.tariff) if isinstance(x, ReplayedSeries)]
        return [*(replace(replay, series=series) for replay in replays[:1]), series]
    try:
        marked = to_be_replayed(series, options.replay_from, options.timezone)
        return series_of(replayed(marked, record.dates[0], str(record.times.tz)))
    except InputError as error:
        message = str(error).replace("tariff.", "data.carbon.").replace("prices", "intensities")
        raise InputError(message) from None


def _missing_steps(record: Record, kept: np.ndarray) -> int:
    assert record.carbon
    stated = record.carbon.stated_kg_per_kwh(record.times[kept], record.step_minutes)
    return int(np.isnan(stated).sum())


def _too_few(file: DataFile, series: PriceSeries, dates: np.ndarray) -> InputError:
    first, last = series.start[[0, -1]].astype("datetime64[s]").astype("datetime64[D]")
    return file.error(
        f"its intensities, of {first} to {last}, miss over {MOST_MISSING:.0%} of the steps from "
        f"{dates[0]} to {dates[-1]}. Give a file that covers them, or set "
        f"{file.option('replay_from')} to a date from which enough of them follow."
    )


def _note(test: Timeline, terms: Terms) -> str:
    """How carbon is counted, and what policies know of it."""
    sentences = ["Carbon is that of the imports less the exports, at each step's intensity."]
    carbon = test.records[0].carbon
    if carbon and isinstance(carbon.series, ReplayedSeries):
        sentences.append(f"The intensities are replayed from {carbon.series.since}.")
    if missing := sum(map(_missing_steps, test.records, test.kept)):
        sentences.append(f"{missing:,} steps have none, and take that of another day.")
    if terms.carbon_price:
        sentences.append(f"Each kg costs {terms.carbon_price:g} in the reward, not on the bill.")
        if terms.hides_prices:
            sentences.append("Policies learn each step's true intensity when they learn its price.")
        else:
            sentences.append(
                "Policies know every intensity ahead, which overstates what they can avoid; "
                "tariff.revealed_at hides intensities along with the prices."
            )
    return " ".join(sentences)
