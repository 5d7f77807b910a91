"""A run's folder, which may hold a user's own files too.

`run.json` lists what the run wrote, and nothing else is ever replaced, deleted or uploaded.
`results.json` is written last: where it exists, the run is whole.
"""

import json
import logging
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock, Timeout

from ptrl.app.runs.identity import Identity
from ptrl.data.files import read_json
from ptrl.errors import InputError
from ptrl.evaluation.results import BILL_FORMAT, Results
from ptrl.records import Record, record_of
from ptrl.storage import write_atomically

log = logging.getLogger(__name__)

FORMAT = 1
MANIFEST = "run.json"
RESULTS = "results.json"
CHECKPOINT = "checkpoint.ptrl"
POLICY_FILES = ("policy/policy.json", "policy/arrays.npz", "policy/MLmodel")
SITE_POLICIES = "policies"  # of a portfolio, with a folder for each site
# Version 0.1 kept no list, so in its folders these names are taken to be the run's.
UNLISTED_FILES = (
    *(RESULTS, CHECKPOINT, "config.yaml", *POLICY_FILES),
    *("curve.csv", "training.csv", "steps.parquet", "episodes.parquet"),
    *(f"figures/{name}.png" for name in ("curve", "comparison", "day", "generation")),
)


@dataclass(frozen=True)
class Manifest:
    """What run.json holds."""

    run_id: str
    setup_id: str
    folder_id: str  # ties the folder to its MLflow run, from before that run exists
    files: list[str] = field(default_factory=lambda: list(UNLISTED_FILES))

    def __post_init__(self) -> None:
        for name in self.files:
            if Path(name).anchor or ".." in Path(name).parts:
                raise InputError(f"files: {name} lies outside the folder.")


@dataclass(frozen=True)
class RunFolder:
    """Every write goes through it, so that run.json always lists what is the run's."""

    path: Path

    @contextmanager
    def held(self, wait: bool = False) -> Iterator[None]:
        """The operating system frees the lock when its process dies, however it dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / ".ptrl-lock").acquire(timeout=0)
        except Timeout as busy:
            if not wait:
                raise InputError(
                    f"Another run is using {self.path}. Choose another output_dir."
                ) from None
            log.info("Waiting for the same run, which another process is doing in %s", self.path)
            lock = FileLock(busy.lock_file).acquire()
        except OSError as error:
            raise InputError(
                f"output_dir: cannot write to {self.path}: {error.strerror}."
            ) from None
        with lock:
            yield

    def manifest(self) -> Manifest | None:
        """None if no run has written here."""
        if os.path.lexists(self.path / MANIFEST):
            return read_record(self.path / MANIFEST, Manifest)
        if os.path.lexists(self.path / RESULTS):  # MLflow's copy of a run has no run.json
            results = self.results()
            return Manifest(results.run_id, results.setup_id, folder_id=results.run_id)
        return None

    def results(self) -> Results:
        """Read from results.json, which must exist."""
        return read_record(self.path / RESULTS, Results)

    def files(self) -> list[str]:
        """Those that a run wrote here."""
        listed = manifest.files if (manifest := self.manifest()) else []
        return [name for name in listed if (self.path / name).is_file()]

    def holds_finished(self, run_id: str) -> bool:
        """Whether this very run is whole here: the same config, data and code."""
        return RESULTS in self.files() and self.results().run_id == run_id

    def claim(
        self,
        identity: Identity,
        names: Iterable[str],
        *,
        overwrite: bool,
        other_code: bool,
        released_ids: Callable[[], Collection[str]] = tuple,
        difference: str = "",
    ) -> Manifest:
        """Refuse a run that cannot write these files here. Nothing is changed until `begin`.

        `released_ids` gives what earlier releases had as this run's `setup_id`, and `difference`
        says how the config that is stored here differs, for the refusal.
        """
        held = self.manifest()
        files = self.files()
        self._refuse_clashes([RESULTS, *names])
        if held and RESULTS not in files:
            # Resuming gives what starting again would, so `overwrite` need not undo it.
            if held.run_id == identity.run_id:
                return replace(held, files=files)
            can_resume = CHECKPOINT in files and not overwrite
            if can_resume and (
                held.setup_id == identity.setup_id or held.setup_id in released_ids()
            ):
                if other_code:
                    return replace(held, files=files)
                raise InputError(
                    f"{self.path} holds a checkpoint of this run, made by other code. Add "
                    "train.resume_other_code=true to go on from it."
                )
        if not overwrite and {RESULTS, CHECKPOINT} & set(files):
            raise self.holds_another_run(difference)
        return Manifest(identity.run_id, identity.setup_id, uuid4().hex, files=[])

    def holds_another_run(self, difference: str) -> InputError:
        """The refusal. `difference` has that run's values, where they are known."""
        known = f" That run has {difference}; give the same to go on with it." if difference else ""
        return InputError(
            f"{self.path} holds a run with another config, data or code.{known} For a new run, "
            "choose another output_dir, or set overwrite=true to replace this one."
        )

    def begin(self, claim: Manifest) -> None:
        """Delete what an earlier run wrote, unless the claim is to go on with it."""
        stale = [name for name in self.files() if name not in claim.files]
        for name in sorted(stale, key=lambda name: name != RESULTS):
            (self.path / name).unlink()
        parents = {parent for name in stale for parent in Path(name).parents} - {Path()}
        for parent in sorted(parents, reverse=True):
            with suppress(OSError):  # it holds more
                (self.path / parent).rmdir()
        write_json(self.path / MANIFEST, asdict(claim))

    @contextmanager
    def writing(self, *names: str) -> Iterator[None]:
        """Files are listed before they are written, so that no kill leaves one unlisted."""
        self._refuse_clashes(names)
        self._list([*self.files(), *names])
        try:
            yield
        finally:
            self._list(self.files())

    def write(self, name: str, content: bytes) -> None:
        """Lists a file as the run's, and replaces it atomically."""
        with self.writing(name):
            (self.path / name).parent.mkdir(exist_ok=True)
            write_atomically(self.path / name, content)

    def finish(self, results: Results) -> None:
        """Writes the results, and deletes the checkpoint that is no longer needed."""
        with self.writing(RESULTS):
            write_json(self.path / RESULTS, results.to_json())
            if CHECKPOINT in self.files():
                (self.path / CHECKPOINT).unlink()

    def _list(self, names: list[str]) -> None:
        manifest = read_record(self.path / MANIFEST, Manifest)
        if (files := sorted(set(names))) != manifest.files:
            write_json(self.path / MANIFEST, asdict(replace(manifest, files=files)))

    def _refuse_clashes(self, names: Iterable[str]) -> None:
        own = set(self.files())
        paths = [self.path / name for name in names if name not in own]
        paths += [path.parent for path in paths if not path.parent.is_dir()]
        if clashes := sorted({str(path) for path in paths if os.path.lexists(path)}):
            raise InputError(
                f"A run would replace {', '.join(clashes)}, which ptrl did not write. Move "
                f"{'them' if clashes[1:] else 'it'}, or choose another output_dir."
            )


def read_record(path: Path, kind: type[Record]) -> Record:
    """One of ptrl's JSON files. A foreign, damaged or newer one is refused by name."""
    foreign = f"{path} was not written by ptrl, or is damaged"
    try:
        document = read_json(path)
    except InputError as error:
        raise InputError(f"{error}\n{foreign}. Move it, or use another folder.") from None
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError(f"{foreign}. Move it, or use another folder.")
    if document["format"] > (BILL_FORMAT if kind is Results else FORMAT):
        raise InputError(f"{path} was written by a newer ptrl. Upgrade ptrl.")
    try:
        return record_of(kind, document, strict=False)
    except InputError as error:
        raise InputError(f"{foreign}: {error}") from None


def write_json(path: Path, document: dict[str, Any]) -> None:
    """Atomically, with a format's number unless the document has its own."""
    text = json.dumps({"format": FORMAT} | document, indent=2, allow_nan=False)
    write_atomically(path, text.encode() + b"\n")
