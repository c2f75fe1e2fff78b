"""NumPy's files, written in blocks."""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Warn
from streamhosd.recordings.writers.export import MARK, Export

_HEADER_SIZE = 704
"""NPY has no room for a name. Its mark is this padding, which is far more than NumPy's own."""
_START = npy.magic(1, 0) + (_HEADER_SIZE - 10).to_bytes(2, "little") + b"{'descr': '<f8'"


def write_npy(path: Path, export: Export, warn: Warn) -> None:
    channels = export.contents.channels
    if export.annotations or any(each.label or each.unit for each in channels):
        warn("NPY holds no rate, labels, units or annotations; NPZ would")
    with path.open("wb") as file:
        _write_array(file, (export.length, len(channels)), (rows for rows, _ in export.table()))


def write_npz(path: Path, export: Export, _warn: Warn) -> None:
    channels, notes = export.contents.channels, export.annotations
    longest = max([1, *(len(each.text) for each in notes)])
    fields = [("onset", float), ("duration", float), ("text", f"U{longest}")]
    small = {
        "rate": np.array(max(export.rates)),
        "labels": np.array([each.label for each in channels]),
        "units": np.array([each.unit for each in channels]),
        "annotations": np.array([tuple(each) for each in notes], fields),
    }
    with zipfile.ZipFile(path, "w") as archive:
        archive.comment = MARK.encode()
        with archive.open("signal.npy", "w", force_zip64=True) as file:
            _write_array(file, (export.length, len(channels)), (rows for rows, _ in export.table()))
        if export.contents.stamped:
            with archive.open("time.npy", "w", force_zip64=True) as file:
                _write_array(file, (export.length,), (times for _, times in export.table()))
        for name, array in small.items():
            with archive.open(f"{name}.npy", "w") as file:
                npy.write_array(file, array, allow_pickle=False)


def wrote_npy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_START)) == _START


def wrote_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == MARK.encode()
    except zipfile.BadZipFile:
        return False


def _write_array(file: IO[bytes], shape: tuple[int, ...], blocks: Iterable[Floats]) -> None:
    header = _START + f", 'fortran_order': False, 'shape': {shape}, }}".encode()
    file.write(header.ljust(_HEADER_SIZE - 1) + b"\n")
    for block in blocks:
        file.write(block.astype("<f8").tobytes())
