"""A policy's folder on disk: a JSON document in which an array may stand anywhere, and no pickle.

The arrays go to arrays.npz. policy.json holds that file's digest and its own, so that damage shows.
"""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from ptrl.data.files import read_json
from ptrl.errors import InputError
from ptrl.storage import write_atomically

MOST_ARRAY_BYTES = 512 * 2**20
ARRAY = "$array"  # the key of a JSON object that stands for an array
MLMODEL = "flavors:\n  python_function:\n    loader_module: ptrl\n"

Document = dict[str, Any]
Arrays = dict[str, np.ndarray]


def write_folder(folder: Path, document: Document) -> None:
    """policy.json is written last, so a folder that has it is whole."""
    arrays: dict[str, Any] = {}

    def set_aside(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[key := f"array_{len(arrays)}"] = value
        return {ARRAY: key}

    document = json.loads(json.dumps(document, default=set_aside))
    np.savez_compressed(packed := io.BytesIO(), **arrays)
    document["arrays_sha256"] = hashlib.sha256(packed.getvalue()).hexdigest()
    document["sha256"] = _digest(document)
    folder.mkdir(exist_ok=True)
    write_atomically(folder / "arrays.npz", packed.getvalue())
    write_atomically(folder / "MLmodel", MLMODEL.encode())
    write_atomically(folder / "policy.json", json.dumps(document).encode())


def read_folder(folder: Path, newest_format: int) -> tuple[Document, Arrays]:
    """The document with its arrays in their places, and any arrays that have no place in it."""
    if not (path := folder / "policy.json").exists():
        raise InputError(f"{folder} holds no policy.json. Give the policy/ folder of a run.")
    document = read_json(path)
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError(f"{path} is not a ptrl policy: it states no format.")
    if document["format"] > newest_format:
        raise InputError(
            f"{path} has format {document['format']}, from a newer ptrl. Upgrade ptrl."
        )
    if document.get("sha256") != _digest(document):
        raise InputError(f"{path} is corrupt, or was edited. Copy it again, or train a new policy.")
    arrays = _read_arrays(folder / "arrays.npz", document["arrays_sha256"])
    return _with_arrays(document, arrays), arrays


def _with_arrays(value: Any, arrays: Arrays) -> Any:
    """Moves each array that `value` names out of `arrays`, into its place."""
    if isinstance(value, dict):
        parts = {key: _with_arrays(part, arrays) for key, part in value.items()}
        return arrays.pop(parts[ARRAY]) if ARRAY in parts else parts
    if isinstance(value, list):
        return [_with_arrays(x, arrays) if isinstance(x, dict | list) else x for x in value]
    return value


def _read_arrays(path: Path, sha256: str) -> Arrays:
    fits = path.is_file() and path.stat().st_size <= MOST_ARRAY_BYTES
    if not fits or hashlib.sha256(content := path.read_bytes()).hexdigest() != sha256:
        raise InputError(f"{path} is missing, cut off or corrupt. Copy the policy's folder again.")
    with np.load(io.BytesIO(content), allow_pickle=False) as packed:
        if sum(member.file_size for member in packed.zip.infolist()) > MOST_ARRAY_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MOST_ARRAY_BYTES >> 20} MB."
            )
        return {name: packed[name] for name in packed}


def _digest(document: Document) -> str:
    content = {key: part for key, part in document.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
