"""What a run says of its forecasts."""

import textwrap

from ptrl.evaluation.results import ForecastError, Results
from ptrl.reporting.paragraphs import WIDE

WORDS = {"solar": "solar", "load": "load", "arrivals": "arriving demand", "import_price": "price"}


def forecast_errors(results: Results) -> str:
    """Each series that was ever in doubt: the error of its coming day, and its coverage."""
    if not results.span or not (forecast := results.span.forecast) or not forecast.errors:
        return ""
    parts = [
        _error_text(name, error)
        for name, error in forecast.errors.items()
        if name in WORDS and error.step_error
    ]
    text = f"The forecasts ({forecast.forecaster}) made no error."
    if parts:
        text = (
            f"The forecasts ({forecast.forecaster}) missed the coming day's {', '.join(parts)}. "
            "Errors are root mean squares; in brackets, the share of steps that lay within the "
            "scenarios' central 80%."
        )
    return textwrap.fill(text, WIDE, break_on_hyphens=False)


def _error_text(name: str, error: ForecastError) -> str:
    size = f"{error.day_error:.2g}" if name == "import_price" else f"{error.day_error:.1f} kWh"
    held = "" if error.coverage is None else f" ({error.coverage:.0%})"
    return f"{WORDS[name]} by {size}{held}"
