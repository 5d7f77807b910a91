"""`ptrl check`: read a data file and say what was understood."""

import argparse
import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import pandas as pd

from ptrl.data import files
from ptrl.data.carbon import read_carbon
from ptrl.data.forecasts import describe_issued
from ptrl.data.issued.names import POWERS
from ptrl.data.kind import kind_of
from ptrl.data.prices import describe_prices
from ptrl.data.resample import HOUR
from ptrl.data.series import is_too_coarse, read_energy
from ptrl.data.sessions import describe_sessions
from ptrl.data.source import OPTIONS, DataFile
from ptrl.errors import InputError
from ptrl.tariffs.urdb import describe_urdb, is_urdb

log = logging.getLogger(__name__)
Summary = dict[str, Any]

MOST_GAPS_LISTED = 100


def main(argv: list[str]) -> None:
    """Prints the summary in words or as JSON, and its warnings on standard error."""
    options = vars(_parser().parse_args(argv))
    kind = options.pop("kind")
    label = options.pop("label")
    as_json = options.pop("json")
    file = DataFile(**options)
    with _collected_warnings() as records:
        summary = summarise(file, kind, label)
    logged = [record.getMessage() for record in records]
    summary["warnings"] = list(dict.fromkeys([*summary.get("warnings", []), *logged]))
    for warning in summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    text = json.dumps(summary) if as_json else _in_words(summary)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def summarise(file: DataFile, kind: str | None, label: str | None = None) -> Summary:
    """What a file holds and how it was read. With no `kind`, that is inferred."""
    if kind in (None, "prices") and _is_tariff(file):
        return describe_urdb(Path(file.path), file.timezone, label)
    kind = kind or kind_of(file)
    summaries = {
        "series": _series,
        "sessions": _sessions,
        "prices": _prices,
        "forecasts": _forecasts,
        "carbon": _carbon,
    }
    return {"kind": kind} | summaries[kind](file)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ptrl check", description="Read a data file and say what was understood."
    )
    parser.add_argument("path", metavar="FILE")
    parser.add_argument(
        "--kind",
        choices=["series", "sessions", "prices", "forecasts", "carbon"],
        help="default: inferred",
    )
    for option in OPTIONS:
        flag = f"--{option.name.replace('_', '-')}"
        about = option.metadata
        if about["kind"] is bool:
            parser.add_argument(
                flag, type=_boolean, nargs="?", const=True, metavar="true|false", help=about["help"]
            )
        elif about["kind"] is list:
            parser.add_argument(flag, action="append", help=f"{about['help']}; may be repeated")
        else:
            metavar = "|".join(about["choices"][:3]).removesuffix("|.") or None
            parser.add_argument(flag, type=about["kind"], metavar=metavar, help=about["help"])
    parser.add_argument("--label", help="the rate, where a URDB file holds several")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _boolean(text: str) -> bool | str:
    return {"true": True, "false": False}.get(text.lower(), text)  # DataFile refuses the rest


@contextmanager
def _collected_warnings() -> Iterator[list[logging.LogRecord]]:
    logger = logging.getLogger("ptrl")
    handler = BufferingHandler(sys.maxsize)
    handler.setLevel(logging.WARNING)
    before = logger.handlers, logger.propagate
    logger.handlers = [handler]
    logger.propagate = False
    try:
        yield handler.buffer
    finally:
        logger.handlers, logger.propagate = before


def _is_tariff(file: DataFile) -> bool:
    try:
        return Path(file.path).is_file() and is_urdb(files.read_json(file.path))
    except (InputError, OSError):  # the table reader says what is wrong with it
        return False


def _series(file: DataFile) -> Summary:
    energy = read_energy(file)
    intervals = energy.intervals
    length = intervals.end - intervals.start
    gaps = intervals.end[intervals.end < intervals.start.shift(-1)]
    if len(gaps):
        fix = f" If power is logged only when it changes, give {file.option('hold', 'true')}."
        log.warning(
            file.about(f"has {len(gaps):,} gaps, from {gaps.iloc[0]} on.{fix * (not file.hold)}")
        )
    if len(empty := intervals.index[intervals.kwh.isna()]):
        log.warning(file.about(f"{len(empty):,} rows have no value and count as gaps.", empty[0]))
    if is_too_coarse(intervals, file):
        log.warning(file.about("is too coarse to run on. Export hourly or finer data."))
    return _span(intervals.start, intervals.end) | {
        "rows": energy.rows,
        "total_kwh": round(float(intervals.kwh.sum()), 9),
        "interval_minutes": length.median().total_seconds() / 60,
        "gaps": [_iso(time) for time in gaps[:MOST_GAPS_LISTED]],
        "read": energy.reading,
    }


def _sessions(file: DataFile) -> Summary:
    sessions, reading = describe_sessions(file)
    return _span(sessions.arrival, sessions.departure) | {
        "total_kwh": round(float(sessions.demand_kwh.sum()), 9),
        "longest_hours": (sessions.departure - sessions.arrival).max() / HOUR,
        "read": reading,
    }


def _prices(file: DataFile) -> Summary:
    prices, reading = describe_prices(file)
    hours = (prices.end - prices.start) / HOUR
    return _span(prices.start, prices.end) | {
        "mean_price": round(float((prices.price * hours).sum() / hours.sum()), 9),
        "interval_minutes": 60 * hours.median(),
        "read": reading,
    }


def _carbon(file: DataFile) -> Summary:
    intervals, reading = read_carbon(file)
    hours = (intervals.end - intervals.start) / HOUR
    return _span(intervals.start, intervals.end) | {
        "mean_kg_per_kwh": round(float((intervals.kg_per_kwh * hours).sum() / hours.sum()), 9),
        "interval_minutes": 60 * hours.median(),
        "read": reading,
    }


def _forecasts(file: DataFile) -> Summary:
    forecasts, reading = describe_issued(file)
    times = forecasts.drop_duplicates(["issued", "time"]).time
    summary = _span(times, times) | {
        "issues": forecasts.issued.nunique(),
        "longest_lead_hours": (forecasts.time - forecasts.issued).max() / HOUR,
        "series": {name: _forecast_series(own) for name, own in forecasts.groupby("series")},
    }
    if len(powers := forecasts[forecasts.series.isin(POWERS)]):
        summary["peak_kw"] = round(float(powers.value.max()), 9)
    return summary | {"read": reading}


def _forecast_series(forecasts: pd.DataFrame) -> Summary:
    """The range of one series, and which kinds of forecast it has."""
    return {
        "lowest": round(float(forecasts.value.min()), 9),
        "highest": round(float(forecasts.value.max()), 9),
        "has_mean": bool(forecasts["quantile"].isna().any()),
        "quantiles": sorted(forecasts["quantile"].dropna().unique().tolist()),
    }


def _span(start: pd.Series, end: pd.Series) -> Summary:
    return {"rows": len(start), "start": _iso(start.min()), "end": _iso(end.max())}


def _iso(time: pd.Timestamp) -> str:
    digits = "milliseconds" if time.microsecond else "seconds"
    return time.isoformat(timespec=digits).replace("+00:00", "Z")


def _in_words(summary: Summary) -> str:
    def spelled(value: object) -> str:
        if isinstance(value, list):
            return ", ".join(map(str, value[:3])) + (", ..." if value[3:] else "")
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    lines: Summary = {}
    for key, value in summary.items():
        is_series = key == "series" and summary["kind"] == "forecasts"
        lines |= {name: _series_text(x) for name, x in value.items()} if is_series else {key: value}
    shown = {
        key: value
        for key, value in lines.items()
        if key != "warnings" and value is not None and (value or not isinstance(value, list))
    }
    return "\n".join(
        f"{key.replace('_', ' '):<16} {spelled(value)}" for key, value in shown.items()
    )


def _series_text(series: Summary) -> str:
    quantiles = ", ".join(f"{level:g}" for level in series["quantiles"])
    kinds = ["a mean"] * series["has_mean"] + [f"quantiles {quantiles}"] * bool(quantiles)
    return f"{series['lowest']:.6g} to {series['highest']:.6g}, with {' and '.join(kinds)}"
