"""Which series, and which of its quantiles, each column of a file of forecasts holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ptrl.data.cells.names import listed, quoted, says, words
from ptrl.data.cells.units import CENTS, SURE_PRICE, names_price, power_unit, price_unit
from ptrl.data.source import DataFile

SOLAR, LOAD = POWERS = "solar_kw", "fixed_load_kw"
IMPORT_PRICE, EXPORT_PRICE = "import_price", "export_price"
IN_WORDS = {
    SOLAR: "solar",
    LOAD: "load",
    IMPORT_PRICE: "import price",
    EXPORT_PRICE: "export price",
}

# Words in the names of each side's prices, and of the other series.
IMPORT = r"import\w*|buy\w*|purchase|\w*bezug\w*"
EXPORT = r"export\w*|sell\w*|feed ?in|outgoing|injection|einspeis\w*|teruglever\w*"
SOLAR_WORDS = r"solar|pv|photovoltai\w*|generation|production|\w*erzeugung"
LOAD_WORDS = r"load|consumption|demand|usage|\w*verbrauch"
# Columns that come with a forecast and are none: the weather, the plant, and what came true.
BESIDE = (
    r"\w*radia\w*|[gd]hi|dni|zenith|azimuth|elevation|angle|cloud\w*|temp\w*|wind\w*|rain\w*|"
    r"precip\w*|humid\w*|clear ?sky|capacity|installed|kwp|actuals?|measured|observed|error|"
    r"std\w*|horizon|lead|step"
)
# Words that say nothing of which series is meant.
PLAIN = (
    r"values?|mean|average|avg|point|expected|forecasts?|predict\w*|estimate|yhat|power|energy|"
    r"[km]?wh?|watts?|quantile|percentile"
)
_NUMBER = r"(\d+(?:[.,]\d+)?)"
PERCENT = rf"{_NUMBER} ?(?:%|(?:st|nd|rd|th)?[ _]?(?:percentile|pct))"
# p1 to p4 and q1 to q4 are likelier phases and quartiles than percentiles.
LEVEL = (
    rf"(?:(?<![a-z])[pq]_?|(?:quantile|percentile)[ _=]?|estimate_?)(?![1-4](?![\d.,])){_NUMBER}"
    r"|(?<![\d.,])(0[.,]\d+)$"
)


@dataclass(frozen=True)
class Channel:
    """The values of one series at one quantile: a column, or its rows with one `label`."""

    column: str
    name: str  # the label and the column's name, without the quantile
    series: str | None = None
    quantile: float | None = None
    label: str | None = None

    @classmethod
    def of(cls, column: str, label: str | None = None) -> "Channel":
        """As far as its own name tells."""
        name, quantile = split_quantile(column)
        if label is not None:
            bare, of_label = split_quantile(label)
            name = f"{bare} {name}"
            quantile = quantile if of_label is None else of_label
        return cls(column, name, series_named(name), quantile, label)

    @property
    def title(self) -> str:
        """What the file calls it."""
        return self.column if self.label is None else f"{self.label}: {self.column}"

    @property
    def has_unit(self) -> bool:
        """Whether its name states a unit."""
        return bool(power_unit(self.name) or price_unit(self.name))


def split_quantile(text: str) -> tuple[str, float | None]:
    """The text without its quantile, and that as a fraction: p10, q0.1, 10% and pv_estimate10."""
    if found := re.search(PERCENT, text, re.IGNORECASE):
        quantile = float(found[1].replace(",", ".")) / 100
    elif found := re.search(LEVEL, text, re.IGNORECASE):
        digits = (found[1] or found[2]).replace(",", ".")
        quantile = float(digits)
        if re.fullmatch(r"(?!100)\d{3}", digits):  # q025 and q975
            quantile /= 1000
        elif quantile >= 1:
            quantile /= 100
    elif found := re.search("median", text, re.IGNORECASE):
        quantile = 0.5
    else:
        return text, None
    return f"{text[: found.start()]} {text[found.end() :]}".strip(), round(quantile, 9)


def series_named(name: str) -> str | None:
    """The series that a name states. A price with no side is the import price."""
    is_bare = len(words(name)) == 1 or all(
        says(w, f"{IMPORT}|{EXPORT}|{PLAIN}") for w in words(name)
    )
    has_side = says(name, f"{IMPORT}|{EXPORT}")
    if names_price(name) or (names_price(name) is None and says(name, CENTS)):
        # A rate alone may be of anything.
        is_price = is_bare or has_side or price_unit(name) or says(name, f"{SURE_PRICE}|tariff?")
    else:
        is_price = is_bare and has_side and not (power_unit(name) or says(name, "power|energy"))
    if is_price:
        return EXPORT_PRICE if says(name, EXPORT) else IMPORT_PRICE
    if says(name, SOLAR_WORDS):
        return SOLAR
    return LOAD if says(name, LOAD_WORDS) else None


def recognised(channels: Sequence[Channel], file: DataFile) -> list[Channel]:
    """The channels that hold a series, each with it. Two that read alike are refused."""
    channels = [each for each in channels if not says(each.name, BESIDE)]
    if not any(each.series in POWERS for each in channels):
        channels = [replace(x, series=SOLAR) if _is_unnamed_power(x) else x for x in channels]
    named = sorted({each.series for each in channels if each.series})
    found = []
    for channel in channels:
        if channel.series is None and _is_plain(channel):
            possible = [x for x in named if x in POWERS or not _is_unnamed_power(channel)]
            if len(possible) > 1:
                raise file.error(
                    f"{quoted(channel.title)} may belong to any of {listed(possible)}. Name its "
                    "series in its heading, as in pv_p10 or load_kw."
                )
            found.append(replace(channel, series=(possible or [SOLAR])[0]))
        elif channel.series:
            found.append(channel)
    slots = dict.fromkeys((each.series, each.quantile) for each in found)
    return [_only([x for x in found if (x.series, x.quantile) == slot], file) for slot in slots]


def check_meaning(channel: Channel, file: DataFile) -> None:
    """Refuse a name that says two things, or a quantile that cannot be."""
    name = channel.name
    if channel.series in POWERS and says(name, LOAD_WORDS):
        if says(name, f"{SOLAR_WORDS}|net|residual"):
            raise file.error(
                f"{quoted(channel.title)} is neither the solar nor the load alone. Give each its "
                "own column, such as pv_kw and load_kw."
            )
    elif channel.series not in POWERS and says(name, IMPORT) and says(name, EXPORT):
        raise file.error(
            f"{quoted(channel.title)} names both sides' prices. Give the columns import_price "
            "and export_price."
        )
    if channel.quantile is not None and not 0 < channel.quantile < 1:
        raise file.error(f"{quoted(channel.title)} is no quantile: those lie between 0 and 100%.")


def _is_unnamed_power(channel: Channel) -> bool:
    is_power = power_unit(channel.name) or says(channel.name, "power")
    return (
        channel.series is None and bool(is_power) and not says(channel.name, f"{IMPORT}|{EXPORT}")
    )


def _is_plain(channel: Channel) -> bool:
    return all(says(word, PLAIN) for word in words(channel.name))


def _only(rivals: list[Channel], file: DataFile) -> Channel:
    """The one channel among those of a series and quantile, or the one with a unit."""
    rivals = [each for each in rivals if each.has_unit] or rivals
    if len(rivals) == 1:
        return rivals[0]
    option = file.option("column") if rivals[0].label is None else file.option("select")
    raise file.error(
        f"{listed(each.title for each in rivals)} all read as {rivals[0].series}. Choose one with "
        f"{option}, or name quantiles like pv_p10 and prices like import_price and export_price."
    )
