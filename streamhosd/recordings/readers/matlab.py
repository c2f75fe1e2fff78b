"""MATLAB's files before version 7.3, through SciPy. They are held in memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamhosd.recordings.contents import Contents, Hints
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.readers.variables import read_variables

_KIND = "a MATLAB file"


def read_matlab(path: Path, hints: Hints) -> Contents:
    """Open the signal among a file's variables, also within structures and cells."""
    from scipy.io import loadmat

    with refusing_damaged(_KIND):
        loaded = loadmat(str(path), appendmat=False, simplify_cells=True)
        variables = dict(_flattened("", {k: v for k, v in loaded.items() if k[:2] != "__"}))
    if any(name.startswith("None") for name in variables) or "__function_workspace__" in loaded:
        hints.warn("MATLAB's tables and other objects cannot be read; save plain arrays")
    return read_variables(variables, _KIND, hints)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list) and not all(isinstance(each, str) for each in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), inner)
    else:
        yield name, np.asarray(value)
