"""NumPy's files. Arrays of objects are pickles, which could run code, and are never loaded."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from streamhosd.recordings.contents import (
    Annotation,
    Channel,
    Contents,
    Hints,
    Rows,
    Warn,
    rows_per_block,
)
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.limits import check_channels
from streamhosd.recordings.readers.variables import read_variables


def read_npy(path: Path, hints: Hints) -> Contents:
    """Open an array of one or two dimensions, whose longer one is time. It has no rate."""
    array = _map(path, hints.warn)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"the array holds {array.dtype}, not numbers")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"an array of shape {array.shape} is not samples x channels")
    if array.ndim == 2 and array.shape[0] < array.shape[1]:
        hints.warn(f"reading the array of shape {array.shape} as channels x samples")
    length, width = _samples_by_channels(array).shape
    check_channels(width)
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        step = rows_per_block(width)
        for start in range(0, length, step):
            # Mapped anew each time, so that the pages already read leave this process.
            table = _samples_by_channels(_map(path, hints.warn))
            block: NDArray[Any] = np.array(
                table[start : start + step, list(indices)], dtype, order="C"
            )
            yield block, None

    return Contents([Channel("", "", None, length)] * width, read)


def read_npz(path: Path, hints: Hints) -> Contents:
    """Open the signal among the arrays of an archive. They are held in memory."""
    variables = {}
    with refusing_damaged("an NPZ file"), path.open("rb") as file:
        archive = np.load(file, allow_pickle=False)
        for name in archive.files:
            try:
                with refusing_damaged("an array of numbers or texts"):
                    array = np.asarray(archive[name])
                variables[name] = array.astype(str) if array.dtype.kind == "S" else array
            except ValueError as error:
                hints.warn(f"{name!r} is left out: {error}")
    contents = read_variables(variables, "an NPZ file", hints)
    notes = variables.get("annotations", np.empty(0))
    if notes.dtype.names != Annotation._fields:
        return contents
    return contents._replace(annotations=lambda: map(Annotation._make, notes.ravel().tolist()))


def _map(path: Path, warn: Warn) -> NDArray[Any]:
    with refusing_damaged("an NPY file of numbers"):
        with suppress(ValueError):
            return npy.open_memmap(path, mode="r")
        # It may have been cut short.
        with path.open("rb") as file:
            is_old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
            (length, *rest), by_columns, dtype = read_header(file)
            start = file.tell()
        if dtype.hasobject:
            raise ValueError("it holds a pickle, which could run code")
        rows = (path.stat().st_size - start) // (dtype.itemsize * int(np.prod(rest)))
        if by_columns or rows <= max(rest, default=0):
            raise ValueError("it is shorter than its header states")
        warn(f"the header promises {length} rows, the file has {rows}")
        return np.memmap(path, dtype, "r", start, (rows, *rest))


def _samples_by_channels(array: NDArray[Any]) -> NDArray[Any]:
    table = array.reshape(len(array), -1)
    return table.T if array.ndim == 2 and len(table) < table.shape[1] else table
