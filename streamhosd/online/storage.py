"""The file that holds a detector's state: a NumPy archive with a JSON header, and no pickle.

Each array, and each field of a table, is stored under its own name, so that a later version can
add to them or convert them. The archive's checksums reveal damage.
"""

import json
import os
import tempfile
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, NonNegativeInt, ValidationError

from streamhosd.online.state import State
from streamhosd.settings import Settings

FORMAT = "streamhosd-detector"
VERSION = 1

# Constant tables and scratch space follow from the settings.
_NOT_STORED = {
    *("plan", "recent_scores", "conditioner.low_pass", "conditioner.high_pass"),
    *("noise.taper", "noise.record", "noise.floors", "noise.gram", "noise.column"),
    *("learner.fourier", "learner.domain", "learner.moments.scratch"),
    *("learner.record", "learner.spectrum", "learner.partial"),
    *(
        "search.snippet",
        "search.profile",
        "bank.profile",
        "search.white",
        "bank.snippet",
        "bank.padded",
        "bank.cores",
        "known.stretch",
        "known.white_stretch",
        "known.white_mean",
    ),
}


class Header(BaseModel, defer_build=True):
    rate: float
    channels: int
    settings: Settings
    is_complex: bool
    frozen: bool
    fed: NonNegativeInt
    position: NonNegativeInt
    next_row: NonNegativeInt


class Snapshot(NamedTuple):
    header: Header
    arrays: dict[str, NDArray[Any]]


def arrays_of(state: State) -> dict[str, NDArray[Any]]:
    """Return views of all that must be stored, by name."""
    return dict(_walk(state, ""))


def _walk(part: Any, name: str) -> Iterator[tuple[str, NDArray[Any]]]:
    if name in _NOT_STORED:
        return
    if isinstance(part, tuple):
        for field, value in zip(part._fields, part, strict=True):  # type: ignore[attr-defined]
            yield from _walk(value, f"{name}.{field}".lstrip("."))
    elif part.dtype.names:
        yield from ((f"{name}.{field}", part[field]) for field in part.dtype.names)
    else:
        yield name, part


def restore(state: State, snapshot: Snapshot) -> None:
    """Fill a new `state`, made from the snapshot's settings."""
    for name, target in arrays_of(state).items():
        stored = snapshot.arrays.get(name)
        if stored is None or stored.shape != target.shape or stored.dtype.kind != target.dtype.kind:
            raise ValueError(f"its array {name} is missing or does not fit its settings")
        target[...] = stored


def write(path: str | PathLike[str], snapshot: Snapshot) -> None:
    """Write beside `path`, and rename once the data are on the disk."""
    header = {"format": FORMAT, "version": VERSION, **snapshot.header.model_dump(mode="json")}
    arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), **snapshot.arrays}
    target = Path(path)
    handle, name = tempfile.mkstemp(dir=target.parent, prefix=".", suffix=".partial")
    try:
        with os.fdopen(handle, "wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        Path(name).replace(target)
    finally:
        Path(name).unlink(missing_ok=True)


def read(path: str | PathLike[str]) -> Snapshot:
    """Return what `path` holds, or raise `ValueError` with the reason."""
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            header = json.loads(str(arrays.pop("header")))
            version = header["version"] if header["format"] == FORMAT else None
        except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged input.
            raise ValueError(f"{path} is damaged or not a detector state: {error}") from None
    if version != VERSION:
        raise ValueError(f"{path} has format version {version}; this release reads {VERSION}")
    try:
        return Snapshot(Header.model_validate(header), arrays)
    except ValidationError as error:
        cause = error.errors()[0]
        raise ValueError(f"{path} has a bad header: {cause['loc']}: {cause['msg']}") from None
