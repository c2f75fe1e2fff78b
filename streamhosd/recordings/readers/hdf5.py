"""HDF5 through h5py, read in blocks. MATLAB 7.3 and NWB are HDF5 too."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamhosd.recordings.contents import Contents, Hints
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.limits import MOST_CHANNELS
from streamhosd.recordings.readers.variables import read_variables

_KIND = "an HDF5 file"


class _Dataset(NamedTuple):
    """Stands for an array, and opens the file for each part of it."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, part: Any) -> Any:
        import h5py

        with h5py.File(self.path, "r") as file:
            return file[self.name][part]


def read_hdf5(path: Path, hints: Hints) -> Contents:
    """Open the signal among a file's datasets. Attributes count as small variables."""
    import h5py

    variables: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if not name.startswith("#"):  # MATLAB keeps the contents of its cells there.
            variables.update(_variables(path, name, item))

    with refusing_damaged(_KIND), h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)  # It follows no link into another file.
    return read_variables(variables, _KIND, hints)


def _variables(path: Path, name: str, item: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    # NWB's unit is that of the values after a conversion, which is not made here.
    is_scaled = np.any(item.attrs.get("conversion", 1) != 1)
    for key in item.attrs:
        if key != "MATLAB_fields" and not (key == "unit" and is_scaled):
            yield f"{name}/{key}".lstrip("/"), _decoded(item.attrs[key])
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return
    if item.external or item.is_virtual:  # Their values are in other files, which may be any.
        return
    if item.dtype.kind in "iufc" and not _is_characters(item):
        yield (
            name,
            _Dataset(path, item.name, item.shape, item.dtype) if item.size > 1 else item[...],
        )
    elif item.size > MOST_CHANNELS:
        return
    elif _is_characters(item):
        yield name, _characters(item)
    elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        cells = [item.file[reference] for reference in np.ravel(item[...]) if reference]
        cells = [cell for cell in cells if isinstance(cell, h5py.Dataset)]
        if cells and all(map(_is_characters, cells)):
            yield name, np.array(["".join(_characters(cell)) for cell in cells])
            return
        for index, cell in enumerate(cells):
            if cell.dtype.kind in "iufc":
                yield from _variables(path, f"{name}/{index}" if len(cells) > 1 else name, cell)
    else:
        yield name, _decoded(item[...])


def _is_characters(dataset: Any) -> bool:
    return bool(dataset.attrs.get("MATLAB_class") == b"char") and dataset.size <= MOST_CHANNELS


def _characters(dataset: Any) -> Any:
    """MATLAB stores texts as the columns of a matrix of code points."""
    return np.array(["".join(map(chr, codes)) for codes in np.atleast_2d(dataset[...].T).tolist()])


def _decoded(value: Any) -> Any:
    array = np.asarray(value)
    texts = array.ravel().tolist() if array.dtype.kind in "SO" else []
    if texts and all(isinstance(text, bytes | str) for text in texts):
        return np.array([t.decode(errors="replace") if isinstance(t, bytes) else t for t in texts])
    return array
