"""Each finished site of a portfolio's run as a file, which is what lets the run resume or split.

A file is named by all that its figures depend on. So it serves any run that would make the same,
and a run that another site has stopped can go on once that site is mended.
"""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ptrl.app.runs.identity import digest
from ptrl.errors import RunError
from ptrl.evaluation.results import Coverage, ForecastResult
from ptrl.evaluation.sites import Tally
from ptrl.records import record_of
from ptrl.scenario.portfolio import Entry
from ptrl.storage import write_atomically

FORMAT = 1  # it is part of each file's name, so no other is ever read
FOLDER = ".ptrl-sites"
FACTS = "facts.json"


@dataclass(frozen=True)
class SiteFacts:
    """What a site's file holds beside its tables. A bad site has only its cause."""

    cause: str | None = None
    coverage: Coverage | None = None
    foresight_is_bound: bool = True
    has_battery: bool = False
    forecast: ForecastResult | None = None
    description: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    currency: str | None = None


def parquet_bytes(table: pa.Table | pd.DataFrame) -> bytes:
    """A table as a file's content."""
    if isinstance(table, pd.DataFrame):
        table = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    pq.write_table(table, content := io.BytesIO())
    return content.getvalue()


@dataclass(frozen=True)
class SiteFiles:
    """The finished sites in a run's folder."""

    run_folder: Path
    key: str  # of the policies, the code and what is asked of each site

    def _path(self, entry: Entry) -> Path:
        halves = (digest(half, FORMAT, self.key, asdict(entry)) for half in range(2))
        return self.run_folder / FOLDER / f"{''.join(halves)}.zip"

    def has(self, entry: Entry) -> bool:
        """Whether this site is finished, or known to be bad."""
        return zipfile.is_zipfile(self._path(entry))

    def write(self, entry: Entry, facts: SiteFacts, parts: Mapping[str, bytes]) -> None:
        """Whole or not at all."""
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for name, part in {FACTS: json.dumps(asdict(facts)).encode(), **parts}.items():
                archive.writestr(name, part)
        self._path(entry).parent.mkdir(exist_ok=True)
        write_atomically(self._path(entry), content.getvalue())

    def read(self, entry: Entry, name: str) -> bytes | None:
        """One of the parts that `write` was given."""
        try:
            with zipfile.ZipFile(self._path(entry)) as archive:
                return archive.read(name) if name in archive.namelist() else None
        except zipfile.BadZipFile:
            raise RunError(
                f"{self._path(entry)} is damaged. Delete it, and run the same command again."
            ) from None

    def facts(self, entry: Entry) -> SiteFacts:
        """As they were written."""
        return record_of(SiteFacts, json.loads(self.read(entry, FACTS) or b""))

    def table(self, entry: Entry, name: str) -> pa.Table:
        """The part NAME.parquet."""
        content = pa.BufferReader(self.read(entry, f"{name}.parquet"))
        return pq.ParquetFile(content).read(use_threads=False)

    def frame(self, entry: Entry, name: str) -> pd.DataFrame:
        """As `table`, for pandas."""
        return self.table(entry, name).to_pandas(use_threads=False)

    def tallies(self, entry: Entry) -> Iterator[Tally]:
        """Each policy's, in the order in which they were scored."""
        totals, periods, changes = (
            {
                policy: rows.drop(columns="policy")
                for policy, rows in self.frame(entry, name).groupby("policy", sort=False)
            }
            for name in ("totals", "periods", "load_changes")
        )
        for policy, own in totals.items():
            yield Tally(policy, own, periods[policy], changes[policy].set_index("time"))


def remove_site_files(run_folder: Path) -> None:
    """Once a run is whole. Only files with names such as `SiteFiles` gives are touched."""
    name = "[0-9a-f]" * 24 + ".zip"
    for pattern in (name, f".{name}.ptrl-part"):
        for path in (run_folder / FOLDER).glob(pattern):
            path.unlink(missing_ok=True)
    with suppress(OSError):  # there is none, or it holds more
        (run_folder / FOLDER).rmdir()
