"""Day-ahead prices from ENTSO-E's Transparency Platform."""

import re
from typing import Any

import pandas as pd

from ptrl.data.cells.names import quoted
from ptrl.data.cells.numbers import to_float
from ptrl.data.cells.stamps import read_stamps
from ptrl.data.files import check_shape
from ptrl.data.formats.markup import text_at
from ptrl.data.formats.table import Table, table_of
from ptrl.data.source import DataFile

# Tells apart several auctions for the same hours.
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
CHANGES_ONLY = "A03"  # a curve that leaves out each point whose price repeats the last


def is_entsoe(root: Any) -> bool:
    """Whether the XML is one of ENTSO-E's market documents, with prices or without."""
    return root.tag.endswith("_MarketDocument")


def open_entsoe(root: Any, file: DataFile) -> Table:
    """A row for each step: `start` and `end` (UTC), `price`, `unit`, and its auction's labels."""
    rows: list[dict[str, Any]] = []
    for series in root.findall("{*}TimeSeries"):
        for period in series.findall("{*}Period"):
            if period.find("{*}Point/{*}price.amount") is not None:
                rows += _points(series, period, file)
    if not rows:
        reason = text_at(root, "Reason", "text")
        raise file.error(
            f"is an ENTSO-E document without prices{f' ({quoted(reason)})' if reason else ''}. "
            "Only day-ahead prices (document type A44) are read."
        )
    frame = pd.DataFrame(rows)
    opens, closes = (read_stamps(frame.pop(name), file).wall for name in ("opens", "closes"))
    position = to_float(frame.pop("position"))
    step = pd.to_timedelta(frame.pop("minutes"), "min")
    steps = (closes - opens) / step
    if not (position.between(1, steps) & (position % 1 == 0)).all():
        raise file.error("is an ENTSO-E document with a point outside its period.")
    # Each point is written out for every step that it holds, as the other curves have them.
    last = (position.shift(-1) - 1).where(position.shift(-1) > position, steps)
    last = last.where(opens == opens.shift(-1), steps)
    repeats = (last - position + 1).where(frame.pop("changes_only"), 1).clip(lower=1).astype(int)
    check_shape(file.path, repeats.sum())
    frame = frame.assign(start=opens + (position - 1) * step, step=step)
    frame = frame.loc[frame.index.repeat(repeats)]
    step = frame.pop("step")
    start = frame.start + step * frame.groupby(level=0).cumcount()
    frame = frame.assign(start=start, end=start + step).set_axis(range(1, len(frame) + 1))
    return table_of(frame, timezone="UTC")


def _points(series: Any, period: Any, file: DataFile) -> list[dict[str, Any]]:
    resolution = text_at(period, "resolution")
    if not (found := re.fullmatch(r"PT([1-9]\d{0,2})([MH])", resolution)):
        raise file.error(f"is an ENTSO-E document with the resolution {quoted(resolution)}.")
    count, unit = found.groups()
    minutes = int(count) * (60 if unit == "H" else 1)
    per = text_at(series, "price_Measure_Unit.name") or "MWh"
    shared = {
        "area": text_at(series, "in_Domain.mRID"),
        "contract": text_at(series, "contract_MarketAgreement.type"),
        "auction": f"{resolution} sequence {text_at(series, SEQUENCE) or 1}",
        "unit": f"{text_at(series, 'currency_Unit.name')}/{per}",
        "opens": text_at(period, "timeInterval", "start"),
        "closes": text_at(period, "timeInterval", "end"),
        "minutes": minutes,
        "changes_only": text_at(series, "curveType") == CHANGES_ONLY,
    }
    return [
        shared | {"position": text_at(point, "position"), "price": text_at(point, "price.amount")}
        for point in period.findall("{*}Point")
    ]
