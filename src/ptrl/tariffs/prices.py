"""Net-metering tariffs: an import price π⁺ and an export price π⁻ at every instant."""

import inspect
import math
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ptrl.data.durations import DAY_MINUTES
from ptrl.errors import InputError, check_choice, check_number
from ptrl.tariffs.series import PriceSeries, ReplayedSeries, UnknownPrices
from ptrl.tariffs.terms import Terms, terms_of
from ptrl.tariffs.time_of_use import TimeOfUse

__all__ = [
    "MixedTariff",
    "PriceSeries",
    "Tariff",
    "TimeOfUse",
    "assumption_breaches",
    "stated_prices",
    "step_prices",
    "tariff_from_json",
    "tariff_to_json",
]

# How often a plug-in's prices are sampled if it does not say. Finer would take more calls.
PLUGIN_RESOLUTION_MINUTES = 5
MAX_NESTING = 8  # of tariffs within a saved tariff; bounds the recursion on a damaged file
MAX_MULTIPLIER = 1000  # leaves room for an exchange rate, as well as a tax
IMPORT_SIDE, EXPORT_SIDE = range(2)  # the rows of what `Tariff.prices` returns


@runtime_checkable
class Tariff(Protocol):
    """Anything with `prices`. It may state `resolution_minutes`, the grid on which they change."""

    def prices(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Import and export prices per kWh, NaN where unknown.

        `times` are in the site's zone. There may be a million, unsorted and with repeats.
        """


@dataclass(frozen=True)
class MixedTariff:
    """Each side from its own source, as (price + adder) · multiplier.

    A price or an adder is a number, or a tariff whose price on that side is taken. The rest of
    the bill is in `terms`, whatever terms those tariffs have.
    """

    import_price: float | Tariff
    export_price: float | Tariff
    import_adder: float | Tariff = 0.0
    export_adder: float | Tariff = 0.0
    import_multiplier: float = 1.0
    export_multiplier: float = 1.0
    terms: Terms = field(default_factory=Terms, hash=False)

    def __post_init__(self) -> None:
        for name, part in self._parts().items():
            if name.endswith("multiplier"):
                check_number(f"tariff.{name}", part, least=0, most=MAX_MULTIPLIER)
            elif not isinstance(part, Tariff):
                check_number(f"tariff.{name}", part)

    @property
    def resolution_minutes(self) -> int:
        """The grid on which all the parts' prices change; at most an hour."""
        return math.gcd(60, *map(_resolution_minutes, self.sources.values()))

    @property
    def sources(self) -> dict[str, Tariff]:
        """The prices and adders that are tariffs, by the name of their field."""
        return {name: part for name, part in self._parts().items() if isinstance(part, Tariff)}

    def prices(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Import and export prices per kWh, each (price + adder) · multiplier."""

        def read(part: float | Tariff, side: int) -> np.ndarray:
            if isinstance(part, Tariff):
                return _checked_prices(part, times)[side]
            return np.full(len(times), float(part))

        imports = read(self.import_price, IMPORT_SIDE) + read(self.import_adder, IMPORT_SIDE)
        exports = read(self.export_price, EXPORT_SIDE) + read(self.export_adder, EXPORT_SIDE)
        return imports * self.import_multiplier, exports * self.export_multiplier

    def to_json(self) -> dict[str, Any] | None:
        """The parts and terms as plain JSON; None if a part is a plug-in."""
        parts = {
            name: float(part) if isinstance(part, Real) else tariff_to_json(part)
            for name, part in self._parts().items()
        }
        if terms := self.terms.to_json():
            holidays = {"holidays": list(self.terms.holidays)} if self.terms.uses_holidays else {}
            parts["terms"] = terms | holidays
        return None if None in parts.values() else parts

    def _parts(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "terms"}


def step_prices(
    tariff: Tariff, times: pd.DatetimeIndex, step_minutes: float
) -> tuple[np.ndarray, np.ndarray]:
    """The prices that a controller sees: what one more kWh costs or earns in each step.

    They are `stated_prices`, but under monthly net metering an export offsets an import.
    """
    imports, exports = stated_prices(tariff, times, step_minutes)
    if terms_of(tariff).netting == "month":
        exports = np.where(np.isnan(exports), np.nan, imports)
    return imports, exports


def stated_prices(
    tariff: Tariff, times: pd.DatetimeIndex, step_minutes: float
) -> tuple[np.ndarray, np.ndarray]:
    """Time-mean prices of the steps that start at `times`; NaN if any part of one is unknown."""
    check_number("step_minutes", step_minutes, least=1, most=DAY_MINUTES)
    if not isinstance(tariff, Tariff):
        raise InputError(f"The tariff, a {type(tariff).__name__}, needs a method prices(times).")
    if times.tz is None or times.hasnans:
        raise InputError("Prices need complete times in the site's time zone.")
    where, starts = times.factorize()
    # Cut each step into equal parts, none of which straddles a change of price.
    seconds = np.r_[starts.as_unit("s").asi8, starts.tz_localize(None).as_unit("s").asi8]
    step_s = round(60 * step_minutes)
    part_s = math.gcd(step_s, 60 * _resolution_minutes(tariff), int(np.gcd.reduce(seconds)))
    parts = step_s // max(part_s, 60)
    first = _checked_prices(tariff, starts)
    change = np.zeros_like(first)  # summing changes keeps a constant price exact
    for part in range(1, parts):
        later = starts + pd.Timedelta(seconds=part * step_s // parts)
        change += _checked_prices(tariff, later) - first
    imports, exports = first + change / parts
    return imports[where], exports[where]


def assumption_breaches(
    import_price: np.ndarray, export_price: np.ndarray, first_penalty_per_kwh: float
) -> list[str]:
    """Breaches of the paper's A2 and A3, in plain words.

    Prices are [T] or [B, T], NaN outside an episode, and are compared within each episode.
    `first_penalty_per_kwh` is q′(0), times the charger's efficiency if that is below 1.
    """
    imports, exports = np.atleast_2d(import_price, export_price)
    known = np.isfinite(imports) & np.isfinite(exports)
    if not known.any():
        return []
    breaches = []
    if (inverted := known & (exports > imports)).any():
        breaches.append(
            f"Exports pay more than imports cost in {inverted.sum():,} of {known.sum():,} steps, "
            f"by up to {(exports - imports)[inverted].max():.4g} per kWh (against the paper's "
            "A2). The bill is not convex there, so the threshold rule may not be optimal."
        )
    cheapest = np.where(known, imports, np.inf).min(axis=1)
    best_paid = np.where(known & ~inverted, exports, -np.inf).max(axis=1)
    if best_paid[worst := np.argmax(best_paid - cheapest)] > cheapest[worst]:
        breaches.append(
            f"Exports at one time pay more ({best_paid[worst]:.4g} per kWh) than imports at "
            f"another cost ({cheapest[worst]:.4g}) (against the paper's A2). It can pay to export "
            "solar and charge from the grid at another time; a battery can trade at a profit."
        )
    if (dearest := imports[known].max()) >= first_penalty_per_kwh:
        breaches.append(
            f"The penalty on the first unmet kWh ({first_penalty_per_kwh:.4g}) is not above the "
            f"highest import price ({dearest:.4g}) (against the paper's A3). The best policy may "
            "leave demand unmet; raise the penalty if the car must be charged."
        )
    return breaches


# By the name under which each is saved. Stored policies hold these names.
_KINDS: dict[str, Any] = {
    "time_of_use": TimeOfUse,
    "series": PriceSeries,
    "mixed": MixedTariff,
    "unknown": UnknownPrices,
}


def tariff_to_json(tariff: Any) -> dict[str, Any] | None:
    """A built-in tariff as plain JSON; None for a plug-in, even one that subclasses ours.

    Replayed prices were never the site's own, so they are left out.
    """
    if isinstance(tariff, ReplayedSeries):
        tariff = UnknownPrices()
    for kind, built_in in _KINDS.items():
        if type(tariff) is built_in and (content := built_in.to_json(tariff)) is not None:
            return {"kind": kind, **content}
    return None


def tariff_from_json(document: Any) -> Tariff:
    """The inverse of `tariff_to_json`, with all the checks of a new tariff."""
    return _from_json(document, MAX_NESTING)


def _from_json(document: Any, levels_left: int) -> Tariff:
    if not isinstance(document, dict) or not levels_left:
        raise InputError(f"A saved tariff must be a JSON object, at most {MAX_NESTING} deep.")
    content = dict(document)
    check_choice("The saved tariff's kind", kind := content.pop("kind", None), *_KINDS)
    try:
        inspect.signature(_KINDS[kind]).bind(**content)
    except TypeError as error:
        raise InputError(f"The saved tariff is damaged: {error}.") from None
    if kind == "mixed":
        if not isinstance(terms := content.pop("terms", {}), dict):
            raise InputError("The saved tariff is damaged: its terms must be a JSON object.")
        keys = {name: value for name, value in terms.items() if name != "holidays"}
        content["terms"] = Terms.parse(keys, terms.get("holidays"))
        nested = {name: part for name, part in content.items() if isinstance(part, dict)}
        content |= {name: _from_json(part, levels_left - 1) for name, part in nested.items()}
    return _KINDS[kind](**content)


def _resolution_minutes(tariff: Tariff) -> int:
    minutes = getattr(tariff, "resolution_minutes", PLUGIN_RESOLUTION_MINUTES)
    check_number(f"{type(tariff).__name__}.resolution_minutes", minutes, least=1, whole=True)
    return int(minutes)


def _checked_prices(tariff: Tariff, times: pd.DatetimeIndex) -> np.ndarray:
    """The tariff's prices as an array [2, len(times)]. A plug-in's other answers are refused."""
    answer = tariff.prices(times)
    name = type(tariff).__name__
    wanted = f"{name}.prices must return two arrays (import, export) of {len(times)} numbers each"
    try:
        prices = np.array(answer, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}.") from None
    if prices.shape != (2, len(times)):
        raise InputError(f"{wanted}, not the shape {prices.shape}.")
    if np.isinf(prices).any():
        raise InputError(f"{name}.prices returned an infinite price. Use NaN for an unknown one.")
    return prices
