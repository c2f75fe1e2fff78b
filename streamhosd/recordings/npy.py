"""NumPy's array files, which have neither a rate nor labels."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamhosd.recordings.contents import Channel, Contents, Hints, Rows, rows_per_block
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.text.columns import rises_steadily

_ROWS_TO_JUDGE = 4096


def read_npy(path: Path, hints: Hints) -> Contents:
    """Open an array of one or two dimensions, whose longer one is time."""
    array = _map(path)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"the array holds {array.dtype}, not numbers")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"an array of shape {array.shape} is not samples x channels")
    if array.ndim == 2 and array.shape[0] < array.shape[1]:
        hints.warn(f"reading the array of shape {array.shape} as channels x samples")
    table = _samples_by_channels(array)
    length, width = table.shape
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    channels = [
        Channel("", "", None, length, auxiliary=rises_steadily(column.real.astype(np.float64)))
        for column in table[:_ROWS_TO_JUDGE].T
    ]

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        step = rows_per_block(width)
        for start in range(0, length, step):
            # Mapped anew each time, so that the pages already read leave this process.
            rows = _samples_by_channels(_map(path))[start : start + step, list(indices)]
            block: NDArray[Any] = np.array(rows, dtype, order="C")
            yield block, None

    return Contents(channels, read)


def _map(path: Path) -> NDArray[Any]:
    with refusing_damaged("an NPY file of numbers"):
        return np.lib.format.open_memmap(path, mode="r")


def _samples_by_channels(array: NDArray[Any]) -> NDArray[Any]:
    table = array.reshape(len(array), -1)
    return table.T if array.ndim == 2 and len(table) < table.shape[1] else table
