"""Checkpoint files: a header with the format and a digest, then tensors and plain values only."""

import hashlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ptrl.errors import InputError
from ptrl.storage import write_atomically

FORMAT = 2
MAGIC = b"ptrl checkpoint"
ARRAY = "$array"  # the key of a dict that stands for a NumPy array


def save_checkpoint(path: Path, state: dict[str, Any]) -> None:
    """Replace the file in one step, so that a kill never leaves half of one."""
    torch.save(state, body := io.BytesIO())
    write_atomically(path, _header(FORMAT, body.getvalue()) + body.getvalue())


def load_checkpoint(path: Path) -> tuple[int, dict[str, Any]]:
    """The file's format, and the state as that format has it."""
    header, newline, body = path.read_bytes().partition(b"\n")
    stated = re.match(MAGIC + rb" (\d{1,9}) ", header)
    version = int(stated[1]) if stated else 0
    if version > FORMAT:
        raise InputError(f"{path} was written by a newer ptrl. Upgrade ptrl to resume from it.")
    damaged = f"{path} is cut off or corrupt. Delete it to train from the start."
    if header + newline != _header(version, body):
        raise InputError(damaged)
    try:
        return version, torch.load(io.BytesIO(body), map_location="cpu", weights_only=True)
    except Exception:  # torch has no one error for a file that it refuses
        raise InputError(damaged) from None


def packed(value: Any) -> Any:
    """A plug-in's state in the types that load without unpickling. Others are refused at once."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {ARRAY: torch.from_numpy(value.copy())}
    if isinstance(value, dict):
        return {packed(key): packed(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(packed, value))
    if isinstance(value, torch.Tensor) or type(value) in (type(None), bool, int, float, str):
        return value
    raise InputError(
        f"training.save cannot keep a {type(value).__name__}. Give it tensors, arrays of numbers "
        "and plain values, such as a module's state_dict()."
    )


def unpacked(value: Any) -> Any:
    """The inverse of `packed`."""
    if isinstance(value, dict):
        if ARRAY in value:
            return value[ARRAY].numpy()
        return {key: unpacked(part) for key, part in value.items()}
    return type(value)(map(unpacked, value)) if isinstance(value, list | tuple) else value


def _header(version: int, body: bytes) -> bytes:
    return b"%s %d %s\n" % (MAGIC, version, hashlib.sha256(body).hexdigest().encode())
