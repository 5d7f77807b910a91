"""Units of power, energy and price, found in an option, a column's name or a cell."""

import re
from dataclasses import dataclass

from ptrl.data.cells.names import says, words

WATTS = r"\b((?:k|kilo|m|mega) ?)?w(?:atts?)?(?P<hours> ?h(?:ours?|r)?)?\b"  # kW, MWh, watt hours
# Units that hold watts but are no power or energy: per kWh, W/m², Wh/km and kWp.
RATIO = r"(/|(?<![a-z])(per|pro|par)[ _-]?|(?-i:Per))\s*[km]? ?wh|wh? ?/ ?(m|km|mi|100)|whper|kwp\b"
# Hundredths of a currency.
CENTS = "c|ct|cts|cents?|centimes?|eurocents?|p|pence|ore|øre|rp|rappen|gr|snt"
CURRENCY = (  # without the shortest names of cents, which may be a phase, power or a clamp
    "eur|euros?|usd|gbp|aud|cad|nzd|chf|sek|nok|dkk|pln|czk|huf|jpy|kr|dollars?|"
    "(euro)?cents?|centimes?|pence|[oø]re|rappen|snt"
)
MONEY = f"{CENTS}|{CURRENCY}"
# Words that only a price has. A rate or a tariff may also name a meter's register.
SURE_PRICE = r"\w*price\w*|\w*preis\w*|prix|\w*prijs|\w*pris|precio|prezzo|rrp|lmp|spot|vat"
PRICE = f"{SURE_PRICE}|rates?|tariff?"
# Words in the name of a column of energy.
ENERGY = (
    r"\w*energ\w*|delivered|charged|consum\w*|\w*verbrauch|usage|demand|geladen|lademenge|volume"
)
KILO_FACTORS = {"m": 1e-6, "": 1e-3, "k": 1.0, "M": 1e3}  # from each prefix to kW or kWh
CENT = 0.01  # of the currency
KILOGRAMS = {"g": 1e-3, "gram": 1e-3, "kg": 1.0, "t": 1e3, "tonne": 1e3, "lb": 0.45359237}
# A mass for each kWh or MWh, in a name's words: gCO₂eq/kWh, lbs_co2_per_mwh, kg CO2-e / kWh.
INTENSITY = rf"\b({'|'.join(KILOGRAMS)})s? ?(?:co ?2 ?(?:e\w*)? ?)?(?:per|pro)? ?([km]) ?wh\b"


@dataclass(frozen=True)
class Unit:
    """`factor` turns a value into kW, kWh, or money or kg per kWh."""

    name: str
    factor: float
    is_energy: bool = False


def power_unit(text: str) -> Unit | None:
    """The unit of power or energy that the text names; None for a price or W/m²."""
    found = re.search(WATTS, " ".join(words(text)))
    if not found or re.search(RATIO, text, re.IGNORECASE):
        return None
    prefix = "m" if re.search(r"\bmWh?\b", text) else {"k": "k", "m": "M"}.get(found[0][0], "")
    is_energy = bool(found["hours"])
    return Unit(f"{prefix}W{'h' if is_energy else ''}", KILO_FACTORS[prefix], is_energy)


def price_unit(text: str) -> Unit | None:
    """The unit of price that the text names: money, or hundredths of it, per kWh or MWh."""
    found = re.search(WATTS, " ".join(words(text)))
    if not found or not found["hours"]:
        return None
    prefix = {"k": "k", "m": "M"}.get(found[0][0], "")
    energy = f"{prefix}Wh"
    kwh = KILO_FACTORS[prefix]
    if "¢" in text or says(text, f"(?:{CENTS})(?: eur| usd)?(?: per| pro)? [km]? ?wh|cents?|pence"):
        return Unit(f"cents per {energy}", CENT / kwh)
    return Unit(f"money per {energy}", 1 / kwh)


def carbon_unit(text: str) -> Unit | None:
    """The unit of carbon intensity that the text names: a mass per kWh or MWh."""
    if not (found := re.search(INTENSITY, " ".join(words(text)))):
        return None
    mass = found[1]
    prefix = {"k": "k", "m": "M"}[found[2]]
    return Unit(f"{mass} per {prefix}Wh", KILOGRAMS[mass] / KILO_FACTORS[prefix])


def names_price(text: str) -> bool | None:
    """Whether the name is a price's; None if it is in doubt, as "Day rate (kWh)" is."""
    if says(text, f"{SURE_PRICE}|{CURRENCY}|costs?") or re.search("[$€£¥¢]", text):
        return says(text, PRICE) or price_unit(text) is not None
    if price_unit(text) and re.search(r"(?i)(/|per|pro|par)[ _-]?[km]wh", text):
        return carbon_unit(text) is None
    if not says(text, PRICE):
        return (
            None if says(text, "(c|ct|p) kwh") and not says(text, f"phase|fase|{ENERGY}") else False
        )
    if (unit := power_unit(text)) is None:
        return True
    is_register = says(text, rf"{ENERGY}|meter|reading|total|(tariff?|rate) ?\d")
    return None if unit.is_energy and not is_register else False


def is_money(text: str) -> bool:
    """Whether the text has a currency's sign or name, or a word for a price."""
    return bool(re.search("[$€£¥¢]", text)) or says(text, f"{PRICE}|{MONEY}")
