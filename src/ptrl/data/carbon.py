"""Series of the grid's carbon intensity, in kg of CO₂ per kWh."""

import logging

import pandas as pd

from ptrl.data.cells.names import quoted, says
from ptrl.data.cells.units import carbon_unit
from ptrl.data.channels import choose_column
from ptrl.data.formats.detect import open_table
from ptrl.data.intervals import to_intervals
from ptrl.data.layout import layout_of
from ptrl.data.readings import read_readings
from ptrl.data.source import DataFile

log = logging.getLogger(__name__)

CARBON = r"carbon|co2\w*|intensity|emissions?|moer"  # words in the name of such a column
MOST_KG_PER_KWH = 3.0  # the dirtiest power stations emit about half of this
LEAST_KG_PER_KWH = 0.003  # a series that never reaches it may be in kg, and headed g
UNITS = "g/kWh, kg/kWh, kg/MWh, t/MWh or lb/MWh"


def read_carbon(file: DataFile) -> tuple[pd.DataFrame, str]:
    """`start`, `end` (UTC) and `kg_per_kwh`, with holes left open; and how it was read, in words.

    No unit is ever assumed, since grams and kilograms are both common.
    """
    for option in ("plus", "minus", "cumulative"):
        if getattr(file, option):
            raise file.error(f"{file.option(option)} has no meaning for carbon intensities.")
    if file.unit and not carbon_unit(file.unit):
        raise file.error(f"{file.option('unit')} must be like {UNITS}, not {file.unit!r}.")
    with open_table(file) as table:
        layout = layout_of(table, file)
        column = choose_column(table, layout, file, carbon_unit, lambda name: says(name, CARBON))
        readings = read_readings(table, layout, column, carbon_unit, file)
    if readings.unit is None:
        raise file.error(
            f"nothing states a unit of carbon intensity for {quoted(column)}. Give "
            f"{file.option('unit')} as {UNITS}."
        )
    intervals = to_intervals(readings, "price", file).dropna()
    value = intervals.value
    if len(wrong := value[~value.between(0, MOST_KG_PER_KWH)]):
        raise file.error(
            f"{wrong.iloc[0]:g} kg of CO2 per kWh is no grid's intensity. Check the row, and "
            f"{file.option('unit')}, which was read as {readings.unit.name}.",
            wrong.index[0],
        )
    if 0 < value.max() < LEAST_KG_PER_KWH:
        message = f"the intensity never passes {1000 * value.max():.3g} g per kWh. Check"
        log.warning(file.about(f"{message} {file.option('unit')}."))
    reading = f"{readings.source} in {readings.unit.name}"
    return intervals.rename(columns={"value": "kg_per_kwh"}), reading
