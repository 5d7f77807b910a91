"""Files of carbon intensities, whose units differ by a factor of a thousand."""

import pytest

from ptrl.app.commands.check import summarise
from ptrl.data.carbon import read_carbon
from ptrl.errors import InputError


def lines(heading, *values):
    return [f"start,{heading}", *(f"2024-01-01T0{i}:00Z,{x}" for i, x in enumerate(values))]


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("carbon_g_per_kwh", 400),
        ("Carbon Intensity gCO₂eq/kWh (direct)", 400),
        ("kgCO2e/kWh", 0.4),
        ("emissions (kg/MWh)", 400),
        ("tCO2-e/MWh", 0.4),
        ("lbs_co2_per_mwh", 881.849),
    ],
)
def test_each_unit_gives_kg_per_kwh_and_is_never_a_price(export, heading, value):
    found = summarise(export(lines(heading, value / 2, value * 1.5)), None)
    assert (found["kind"], found["mean_kg_per_kwh"]) == ("carbon", pytest.approx(0.4))


def test_a_file_of_prices_and_intensities_serves_as_either(export):
    both = lines("price_eur_per_kwh,carbon_g_per_kwh", "0.1,300", "0.3,500")
    assert summarise(export(both), None)["mean_price"] == pytest.approx(0.2)
    assert read_carbon(export(both))[0].kg_per_kwh.tolist() == pytest.approx([0.3, 0.5])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (lines("intensity", 0.3, 0.4), {}, "nothing states a unit.*data.carbon.unit"),
        (lines("intensity", 300, 400), {"unit": "kg/kWh"}, "row 2: 300 kg .* no grid's"),
        (lines("intensity", 300, 400), {"unit": "EUR/MWh"}, "data.carbon.unit must be like"),
        (lines("g/kWh", 300, -999), {}, "row 3: -0.999 kg"),
        (lines("g/kWh", 300, 400), {"minus": "other"}, "data.carbon.minus has no meaning"),
    ],
)
def test_what_is_no_intensity_is_refused(export, content, options, message):
    with pytest.raises(InputError, match=message):
        read_carbon(export(content, key="data.carbon", **options))


def test_kilograms_that_are_headed_as_grams_draw_a_warning(export, caplog):
    read_carbon(export(lines("g/kWh", 0.3, 0.4)))
    assert "never passes 0.4 g per kWh" in caplog.text
