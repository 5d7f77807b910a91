"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ptrl.errors import RunError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.ptrl-part")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunError(
            f"Could not write {path}: {error.strerror or error}. What was saved before is intact; "
            "make room or mend the folder, then run the same command again."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that a crash leaves its old content or the new, never a part."""
    with replacing(path) as draft:
        draft.write_bytes(content)
