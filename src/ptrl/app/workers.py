"""Work on many sites in worker processes, with memory for only a few of them at a time."""

import gc
import logging
import multiprocessing
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar
from warnings import catch_warnings

from threadpoolctl import threadpool_limits

from ptrl.app.commands.cli import OBJECTS_PER_COLLECTION
from ptrl.errors import InputError, RunError

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Value = TypeVar("Value")

PROGRESS_SECONDS = 10
WATCH_SECONDS = 0.5


@dataclass(frozen=True)
class Attempt(Generic[Value]):
    """What the work on one site gave, or why it gave nothing; and what it warned of."""

    value: Value | None
    error: InputError | RunError | None
    warnings: list[str]


def attempts(
    work: Callable[[Item], Value], items: Sequence[Item], workers: int | None, doing: str
) -> Iterator[Attempt[Value]]:
    """In the items' order. Each meets its own copy of `work`, so no site sees another's traces."""
    from joblib import Parallel, cpu_count, delayed

    if workers is None:  # a launcher that runs jobs side by side has shared out the cores already
        allotted = int(os.environ.get("SLURM_CPUS_PER_TASK") or cpu_count())
        workers = 1 if multiprocessing.parent_process() else allotted
    try:
        copy = Packed(packed(work))
    except (pickle.PicklingError, TypeError) as error:
        log.warning("The sites are done one by one, since a plug-in cannot be copied: %s.", error)
        yield from (_attempt(lambda: work, item) for item in items)
        return
    parallel = Parallel(
        max(1, min(workers, len(items))),
        backend="loky",
        return_as="generator",
        batch_size=1,
        max_nbytes=None,
        initializer=_start_worker,
        initargs=(os.getpid(),),
    )
    said = time.monotonic()
    under_way = parallel(delayed(_attempt)(copy, item) for item in items)
    try:
        for done, attempt in enumerate(under_way, 1):
            yield attempt
            if time.monotonic() > said + PROGRESS_SECONDS:
                log.info(f"{doing}: {done:,} of {len(items):,} sites")
                said = time.monotonic()
    except BrokenExecutor:
        raise RunError(
            "A worker process was killed, perhaps for want of memory. Run the same command again, "
            "with fewer portfolio.workers."
        ) from None
    finally:
        with catch_warnings(action="ignore"):  # of the work that an error cuts short
            under_way.close()


def _start_worker(parent: int) -> None:
    """A worker ends when its parent does, which after a kill cannot tell it to."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    gc.set_threshold(OBJECTS_PER_COLLECTION)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _attempt(work: Callable[[], Callable[[Item], Value]], item: Item) -> Attempt[Value]:
    with _warnings_kept() as warnings, threadpool_limits(1):
        try:
            return Attempt(work()(item), None, warnings)
        except (InputError, RunError) as error:
            return Attempt(None, error.with_traceback(None), warnings)


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """A thousand sites' messages would bury all else, and none of them would say whose it is."""
    kept: list[str] = []

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            kept.append(record.getMessage())

    logger = logging.getLogger("ptrl")
    before = logger.handlers, logger.propagate
    logger.handlers = [Keeper(logging.WARNING)]
    logger.propagate = False
    try:
        yield kept
    finally:
        logger.handlers, logger.propagate = before


def packed(thing: object) -> bytes:
    """For another process of this run. Only bytes that the run made itself are ever unpickled."""
    import cloudpickle

    return bytes(cloudpickle.dumps(thing))


@dataclass(frozen=True)
class Packed:
    """Called, it gives a new copy of what was `packed`."""

    content: bytes

    def __call__(self) -> Any:
        return pickle.loads(self.content)


class Spool:
    """Keeps packed things on the disk, in a file with no name, which even a kill does not leave."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
        self._lock = threading.Lock()  # joblib sends work to its processes from a thread

    def keep(self, content: bytes) -> Callable[[], Any]:
        """Gives a function that unpacks it."""
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(content)
            self._file.flush()
        return _Spooled(partial(self._read, start, len(content)))

    def _read(self, start: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # a forked environment shares the file's position with its parent
            return os.pread(self._file.fileno(), size, start)
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def __del__(self) -> None:
        self._file.close()


@dataclass(frozen=True)
class _Spooled:
    read: Callable[[], bytes]

    def __call__(self) -> Any:
        return Packed(self.read())()

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        """Another process cannot open the spool, so it is sent the bytes."""
        return Packed, (self.read(),)
