"""Series that are neither power nor a price: a heat pump's COP, and the outdoor temperature."""

import re

import pandas as pd

from ptrl.data.cells.names import quoted, says
from ptrl.data.cells.units import Unit
from ptrl.data.channels import choose_column
from ptrl.data.durations import HOUR
from ptrl.data.formats.detect import open_table
from ptrl.data.intervals import to_intervals
from ptrl.data.layout import layout_of
from ptrl.data.readings import Readings, read_readings
from ptrl.data.resample import to_steps
from ptrl.data.source import DataFile
from ptrl.model.devices import COP_RANGE, OUTDOOR_RANGE_C

SCALES = {"°C": r"c|celsius|degc", "°F": r"f|fahrenheit|degf", "K": r"k|kelvin"}


def read_cop(file: DataFile, step_minutes: int) -> pd.Series:
    """The mean COP by UTC step start. Short gaps are filled and long ones are NaN."""
    if file.unit is not None:
        raise file.error(f"a COP has no unit. Remove {file.option('unit')}.")
    intervals = to_intervals(_readings(file, "cop|efficiency"), "power", file)
    fix = f"If it holds outdoor temperatures, give {file.option('curve')} too."
    return _by_step(intervals, file, step_minutes, "a COP", COP_RANGE, fix)


def read_outdoor_c(file: DataFile, step_minutes: int) -> pd.Series:
    """The same for a temperature, in °C. It is read as that unless something names another."""
    if file.unit is not None and _scale_of(file.unit) is None:
        raise file.error(f"{file.option('unit')} is {quoted(file.unit)}. Give C, F or K.")
    readings = _readings(file, r"temp\w*|outdoor|outside|ambient")
    intervals = to_intervals(readings, "power", file)
    scale = readings.unit.name if readings.unit else "°C"
    degrees = intervals.value
    outdoor_c = {"°C": degrees, "°F": (degrees - 32) / 1.8, "K": degrees - 273.15}[scale]
    fix = f"Give {file.option('unit')} as C, F or K."
    what = "an outdoor temperature in °C"
    return _by_step(
        intervals.assign(value=outdoor_c), file, step_minutes, what, OUTDOOR_RANGE_C, fix
    )


def _scale_of(text: str) -> Unit | None:
    for name, spellings in SCALES.items():
        if re.search(rf"(?i)(^|[^a-z])({spellings})[^a-z]*$", text):
            return Unit(name, 1.0)
    return None


def _readings(file: DataFile, likely_names: str) -> Readings:
    with open_table(file) as table:
        layout = layout_of(table, file)
        if file.plus or file.minus:
            option = file.option("plus" if file.plus else "minus")
            raise file.error(f"{option} is for power and prices. Name one column.")
        column = choose_column(table, layout, file, lambda name: says(name, likely_names))
        return read_readings(table, layout, column, _scale_of, file)


def _by_step(
    intervals: pd.DataFrame,
    file: DataFile,
    step_minutes: int,
    what: str,
    bounds: tuple[float, float],
    fix: str,
) -> pd.Series:
    values = intervals.value.dropna()
    if len(odd := values[~values.between(*bounds)]):
        low, high = bounds
        message = f"{odd.iloc[0]:g} is not {what}, which lies from {low:g} to {high:g}. {fix}"
        raise file.error(message, odd.index[0])
    # A mean over time is worked out as a power's is.
    weighted = intervals.assign(kwh=intervals.value * ((intervals.end - intervals.start) / HOUR))
    step = pd.Timedelta(minutes=step_minutes)
    return to_steps(weighted[["start", "end", "kwh"]], step, file, solar=False)
