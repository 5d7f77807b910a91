"""A tariff from files: a URDB rate or a price series for each side, with adders and tax."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ptrl.data import files
from ptrl.data.cells.names import listed, matches, says, words
from ptrl.data.cells.units import is_money
from ptrl.data.formats.detect import open_table
from ptrl.data.issued.names import EXPORT, IMPORT
from ptrl.data.layout import layout_of
from ptrl.data.prices import read_prices
from ptrl.data.source import DataFile
from ptrl.errors import InputError
from ptrl.tariffs.prices import MixedTariff, PriceSeries, Tariff, TimeOfUse
from ptrl.tariffs.replay import series_of, to_be_replayed
from ptrl.tariffs.terms import TERM_KEYS, Terms, mixed_terms
from ptrl.tariffs.urdb import NO_EXPORT_PRICE, UrdbRate, is_urdb, urdb_rate

log = logging.getLogger(__name__)

URDB_KEYS = ("tier", "label")  # The options that each kind of file takes.
SERIES_KEYS = (
    *("column", "unit", "select", "stamp", "date_order"),
    *("decimal", "year", "sheet", "scale", "time", "hold", "plus", "minus"),
)

Price = float | Mapping[str, Any] | Tariff


def tariff_from_file(
    path: files.FilePath,
    *,
    timezone: str | None = None,
    import_price: Price | None = None,
    export_price: Price | str | None = None,
    export: Mapping[str, Any] | None = None,
    import_adder: Price = 0.0,
    export_adder: Price = 0.0,
    import_multiplier: float = 1.0,
    export_multiplier: float = 1.0,
    replay_from: str | None = None,
    **options: Any,
) -> Tariff:
    """The tariff in a URDB file or a price series; each side is (price + adder) · multiplier.

    The file gives the import prices, and export prices if it has them. Those may instead come
    from `export_price` ("import" for the file's own price), or from `export`, a mapping of a
    `path` and its options. With `import_price`, the file gives only the export prices.
    A price or adder is a number, a tariff, or a schedule such as
    `{"price": 0.1, "periods": [{"hours": "17:00-21:00", "price": 0.2}]}`.
    `options` are `tier` and `label` for URDB, and those of `DataFile` for a series. They may
    also be terms of the bill, such as `demand_price`, which replace those of the import prices.
    With `replay_from`, a date, a backtest moves the series' prices from then on to its own dates.
    """
    if not isinstance(export, Mapping | None):
        raise InputError("tariff.export must be a mapping. Set tariff.export.path to a file.")
    export = _given(export or {})
    if (import_price is not None) + (export_price is not None) + bool(export) > 1:
        raise InputError(
            "Set only one of tariff.import_price (tariff.path then gives the export prices), "
            "tariff.export_price and tariff.export: each says where export prices come from."
        )
    terms = _given({name: options.pop(name, None) for name in TERM_KEYS})
    main = _given(options) | {"path": path, "timezone": timezone}
    exports: Tariff | float
    if import_price is not None:
        imports = _price("import_price", import_price)
        exports = _read_exports("tariff", main)
    elif export_price == "import":
        imports = exports = _read_imports(main, export_at_import_price=True)
    elif export_price is not None:
        imports = _read_imports(main)
        exports = _price("export_price", export_price)
    elif export:
        # Another column of the same file is read with that file's options.
        shared = {name: value for name, value in main.items() if name not in ("plus", "minus")}
        inherited = {"timezone": timezone} if "path" in export else shared
        imports = _read_imports(main)
        exports = _read_exports("tariff.export", inherited | export)
    else:
        imports, exports = _read_both(main, terms.get("netting"), bool(export_adder))
    tariff = MixedTariff(
        imports,
        exports,
        _price("import_adder", import_adder),
        _price("export_adder", export_adder),
        import_multiplier,
        export_multiplier,
    )
    multipliers = import_multiplier, export_multiplier
    tariff = replace(tariff, terms=mixed_terms(imports, exports, multipliers, terms))
    return tariff if replay_from is None else to_be_replayed(tariff, replay_from, timezone)


def rate_on_clock(tariff: Tariff, timezone: str) -> Tariff:
    """A URDB rate whose hours follow this zone's clock. With a series, the zone is its stamps'."""
    if not isinstance(tariff, MixedTariff) or series_of(tariff):
        return tariff
    zone: dict[str, Any] = {"timezone": timezone}
    schedules: dict[str, Any] = {
        name: TimeOfUse(**zone | source.to_json())
        for name, source in tariff.sources.items()
        if type(source) is TimeOfUse
    }
    terms = Terms.parse({**zone, **tariff.terms.keys}, tariff.terms.holidays)
    return replace(tariff, **schedules, terms=terms)


def _read_imports(options: dict[str, Any], export_at_import_price: bool = False) -> Tariff:
    source = _open("tariff", options, export_at_import_price=export_at_import_price)
    return source.tariff if isinstance(source, UrdbRate) else _import_series(source)


def _read_exports(key: str, options: dict[str, Any]) -> Tariff:
    source = _open(key, options)
    if isinstance(source, DataFile):
        return _series(source, source.column or _column(source, EXPORT))
    if not source.has_export_price:
        raise InputError(f"{options['path']} has no export prices (sell). Set tariff.export_price.")
    return source.tariff


def _read_both(
    options: dict[str, Any], netting: str | None, has_export_adder: bool
) -> tuple[Tariff, Tariff | float]:
    """Import and export prices from one file. Exports earn 0 if it has no price for them."""
    # A user who says how exports are netted or paid overrules the rate's Net Metering.
    net_metering = netting == "month" or (netting is None and not has_export_adder)
    source = _open("tariff", options, net_metering=net_metering)
    if isinstance(source, UrdbRate):
        if not source.has_export_price and netting != "month":
            log.warning(f"{options['path']}: {NO_EXPORT_PRICE}")
        return source.tariff, source.tariff
    imports = _import_series(source)
    export_file = replace(source, key="tariff.export", plus=None, minus=None)
    column = _column(export_file, EXPORT)
    if column is None or (source.column and matches(source.column, [column], partly=False)):
        if netting != "month":
            log.warning(source.about(NO_EXPORT_PRICE))
        return imports, 0.0
    return imports, _series(replace(source, plus=None, minus=None), column)


def _open(
    key: str,
    options: dict[str, Any],
    *,
    export_at_import_price: bool = False,
    net_metering: bool = False,
) -> UrdbRate | DataFile:
    """A URDB file's rate, or else how to read the file as a series."""
    file = DataFile(options["path"], timezone=options["timezone"], key=key)
    document = _json_or_none(file.path)
    kind, keys = ("URDB rate", URDB_KEYS) if is_urdb(document) else ("price series", SERIES_KEYS)
    options = {name: value for name, value in options.items() if name not in ("path", "timezone")}
    if wrong := [name for name in options if name not in keys]:
        raise file.error(f"{key}.{wrong[0]} is no option of a {kind}. Those are {', '.join(keys)}.")
    if keys is SERIES_KEYS:
        return replace(file, **options)
    rate = urdb_rate(
        document,
        str(file.path),
        key=key,
        export_at_import_price=export_at_import_price,
        net_metering=net_metering,
        **options,
    )
    for warning in rate.warnings:
        log.warning(file.about(warning))
    return rate


def _json_or_none(path: files.FilePath) -> Any:
    try:
        return files.read_json(path)
    except InputError:  # another format, or a fault that the series reader will name
        return None


def _import_series(file: DataFile) -> PriceSeries:
    """The import prices of a series file. A file of export prices alone is refused."""
    if column := file.column or _column(file, IMPORT):
        return _series(file, column)
    with open_table(file) as table:
        layout = layout_of(table, file)
        units = [cell for name in layout.units for cell in table.head[name].unique()]
    others = [name for name in layout.numbers if not says(name, EXPORT)]
    prices = [name for name in others if is_money(name)] or others
    if (layout.numbers and not others) or (units and all(says(unit, EXPORT) for unit in units)):
        raise file.error(
            "holds export prices only. Set tariff.import_price, or give this file as "
            "tariff.export.path and the import prices as tariff.path."
        )
    # Left to itself, the reader could take an export column for the price.
    if others != layout.numbers and len(prices) > 1:
        raise file.error(f"choose the import price from {listed(prices)} with tariff.column.")
    return _series(file, None if others == layout.numbers else prices[0])


def _column(file: DataFile, side: str) -> str | None:
    """The column of one side's prices: "export_price" or "Export", but not "export_kwh"."""
    with open_table(file) as table:
        named = [name for name in layout_of(table, file).numbers if says(name, side)]
    found = list(filter(is_money, named)) or [name for name in named if len(words(name)) == 1]
    if len(found) > 1:
        raise file.error(f"choose from {listed(found)} with {file.option('column')}.")
    return found[0] if found else None


def _series(file: DataFile, column: str | None) -> PriceSeries:
    prices = read_prices(replace(file, column=column))
    return PriceSeries(prices["start"], prices["end"], prices["price"])


def _price(key: str, value: Any) -> Any:
    """A mapping as a schedule with its `price` on both sides; `MixedTariff` checks the rest."""
    if not isinstance(value, Mapping):
        return value

    def both_sides(entry: Any) -> dict[str, Any]:
        if not isinstance(entry, Mapping) or "price" not in entry:
            raise InputError(f"tariff.{key} and each of its periods need a key named price.")
        if pair := {"import_price", "export_price"} & set(entry):
            raise InputError(f"tariff.{key} takes one price, not {pair.pop()}.")
        rest = {str(name): item for name, item in entry.items() if name != "price"}
        return rest | {"import_price": entry["price"], "export_price": entry["price"]}

    schedule = both_sides(value)
    if isinstance(periods := schedule.get("periods"), list | tuple):
        schedule["periods"] = [both_sides(period) for period in periods]
    try:
        return TimeOfUse(**schedule)
    except InputError as error:  # name the keys as the user wrote them
        message = str(error).replace("import_price, export_price", "price")
        message = message.replace("import_price", "price").replace("tariff", f"tariff.{key}")
        raise InputError(message) from None


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
