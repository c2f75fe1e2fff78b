"""The file that holds a detector: a NumPy archive with a JSON header, and no pickle.

docs/saved-models.md describes it. `arrays.py` names what is in it, and `format_1.py` migrates the
first version. The archive's checksums reveal damage.
"""

import json
import os
import tempfile
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, NonNegativeInt, ValidationError

from streamhosd.settings import Settings

FORMAT = "streamhosd-detector"
VERSION = 2
INTAKE_FIELDS = "last raw_base new_base steepest changes idle missing bad_samples state_1 state_2"

Arrays = dict[str, NDArray[Any]]


class Header(BaseModel, defer_build=True):
    version: int = VERSION
    rate: float
    channels: int
    settings: Settings
    is_complex: bool
    frozen: bool
    fed: NonNegativeInt
    position: NonNegativeInt
    next_row: NonNegativeInt
    engine: str = ""
    asked: Settings | None = None
    """With the preset `auto`: the settings that were given, to which `reset` returns."""


class Snapshot(NamedTuple):
    header: Header
    arrays: Arrays


def write(path: str | PathLike[str], snapshot: Snapshot) -> None:
    """Write beside `path`, and rename once the data are on the disk."""
    header = {"format": FORMAT, **snapshot.header.model_dump(mode="json")}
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
            kind, version = header["format"], header["version"]
        except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged input.
            raise ValueError(f"{path} is damaged or not a detector state: {error}") from None
    if kind != FORMAT:
        raise ValueError(f"{path} is not a detector state: its format is {kind!r}")
    if version not in range(1, VERSION + 1):
        raise ValueError(f"{path} has format version {version}; this release reads 1 to {VERSION}")
    try:
        return Snapshot(Header.model_validate(header), arrays)
    except ValidationError as error:
        cause = error.errors()[0]
        raise ValueError(f"{path} has a bad header: {cause['loc']}: {cause['msg']}") from None


def check(arrays: Arrays, expected: Arrays) -> None:
    """Raise `ValueError` unless `arrays` has one like each of `expected`."""
    for name, model in expected.items():
        stored = arrays.get(name)
        if stored is None or stored.shape != model.shape or stored.dtype.kind != model.dtype.kind:
            raise ValueError(f"its array {name} is missing or does not fit its settings")
