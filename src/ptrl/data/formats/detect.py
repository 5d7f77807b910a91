"""Opens any file as a table. The content tells the format, whatever the file is called."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

from ptrl.data import files
from ptrl.data.cells.names import listed, matches, words
from ptrl.data.formats.binary import open_parquet, open_workbook
from ptrl.data.formats.delimited import open_delimited
from ptrl.data.formats.entsoe import is_entsoe, open_entsoe
from ptrl.data.formats.green_button import open_green_button
from ptrl.data.formats.markup import parse_xml
from ptrl.data.formats.nem12 import NEM12_START, open_nem12
from ptrl.data.formats.nested import open_json
from ptrl.data.formats.table import Table
from ptrl.data.formats.wide import melt_clock_columns
from ptrl.data.source import DataFile

# Also after comments or a code fence, so that the JSON parser gets to name that fault.
JSON_START = r'\s*(?:(?://|```).*\n\s*)*(\{|\[\s*[\[{"\]\d])'
START_BYTES = 4096  # the format is told from these
CHARACTERS_PER_CONTROL = 50  # with control characters more often than this, a file is no text
# The bytes with which each binary format starts.
PARQUET = b"PAR1"
ZIP = b"PK\x03\x04"
GZIP = b"\x1f\x8b"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@contextmanager
def open_table(file: DataFile) -> Iterator[Table]:
    """The file as a table of text, whose `chunks` can be read until the context ends."""
    with files.open_file(file.path) as stream:
        table = _open(_unpacked(stream, file), file)
        if table.head.empty:
            raise file.error("has no rows of data.")
        yield _with_conventions(melt_clock_columns(table, file), file)


def _open(stream: IO[bytes], file: DataFile) -> Table:
    start = files.peek(stream, START_BYTES)
    if start.startswith(PARQUET):
        return open_parquet(stream, file)
    if start.startswith(b"PK"):  # any other zip archive has been unpacked by now
        return open_workbook(stream, file)
    if start.startswith(OLD_EXCEL):
        raise file.error("is an old or locked Excel workbook. Save it as .xlsx or CSV.")
    text = files.decode(start)
    if not text.strip() and len(start) < START_BYTES:
        raise file.error("the file is empty.")
    controls = len(re.findall("[\x01-\x08\x0e-\x1a]", text))
    if text.startswith("%PDF") or controls > len(text) / CHARACTERS_PER_CONTROL:
        raise file.error("is not CSV, Excel, Parquet, JSON, XML or NEM12.")
    is_json = re.match(JSON_START, text)
    is_nem12 = re.search(NEM12_START, text)
    if not (is_json or is_nem12 or re.match(r"\s*<[?!\w:]+[\s>-]", text)):
        return open_delimited(stream, file)
    text = files.decode(files.read_whole(file.path, stream))
    if is_nem12 and not is_json:
        return open_nem12(text, file)
    if not is_json:
        root = parse_xml(text, file)
        return open_entsoe(root, file) if is_entsoe(root) else open_green_button(root, file)
    if re.match(r"\s*\{.*\}\s*\n\{", text[: files.MB]):  # JSON Lines
        text = "[" + re.sub(r"\}(\s*)\n\{", "},\\1\n{", text) + "]"
    return open_json(files.parse_json(text, file.path), file)


def _unpacked(stream: IO[bytes], file: DataFile) -> IO[bytes]:
    """What a gzip or zip archive holds. A workbook, which is a zip too, stays as it is."""
    start = files.peek(stream, len(ZIP))
    try:
        if start.startswith(GZIP):
            return io.BytesIO(files.read_whole(file.path, gzip.GzipFile(fileobj=stream)))
        if start != ZIP:
            return stream
        files.check_size(file.path, stream.seek(0, io.SEEK_END), files.MAX_DOCUMENT_BYTES)
        archive = zipfile.ZipFile(stream)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return stream
        names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX", name)]
        found = matches(file.sheet, names) if file.sheet and len(names) > 1 else names
        if len(found) != 1:
            raise file.error(f"holds {listed(names)}. Name one with {file.option('sheet')}.")
        if archive.getinfo(found[0]).compress_type > zipfile.ZIP_DEFLATED:  # cannot be bounded
            raise file.error("is packed in an unusual way. Unpack it first.")
        return io.BytesIO(files.read_whole(file.path, archive.open(found[0])))
    except (*files.ARCHIVE_ERRORS, UnicodeError) as error:
        raise file.error(f"is a damaged or locked archive ({error}). Export it again.") from None


def _with_conventions(table: Table, file: DataFile) -> Table:
    """Adds what some publishers document but leave out of their files."""
    names = {"".join(words(name)) for name in table.names}
    if {"rin", "datestart", "timestart"} <= names:  # California's MIDAS rate files
        return replace(table, timezone="UTC")
    if file.unit is None and "dataid" in names:  # Pecan Street
        return replace(table, unit="kW")
    if file.unit is None and any(name.startswith("entryperarea") for name in names):  # Nord Pool
        return replace(table, unit="per MWh")
    if names & {"lastchanged", "lastupdated", "lastupdatedts"} and "state" in names:
        return replace(table, is_change_log=True)  # Home Assistant's history
    return table
