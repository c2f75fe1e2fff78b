"""Writing a recording. Each format carries a mark by which its writer knows its own files."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from streamhosd.recordings.contents import Warn
from streamhosd.recordings.writers import arrays, edf, fif, text
from streamhosd.recordings.writers.export import Export

__all__ = ["Export", "Writer", "writer_for"]


class Writer(NamedTuple):
    write: Callable[[Path, Export, Warn], None]
    """It may put further files beside the path."""
    wrote: Callable[[Path], bool]
    needs: str | None = None
    """An optional package."""


_BY_SUFFIX = {
    ".edf": Writer(edf.write, edf.wrote),
    ".bdf": Writer(edf.write, edf.wrote),
    ".fif": Writer(fif.write, fif.wrote, "mne"),
    ".csv": Writer(text.write, text.wrote),
    ".tsv": Writer(text.write, text.wrote),
    ".npz": Writer(arrays.write_npz, arrays.wrote_npz),
    ".npy": Writer(arrays.write_npy, arrays.wrote_npy),
}


def writer_for(path: Path) -> Writer:
    """Return the writer that the suffix asks for. What would stop it is raised now."""
    writer = _BY_SUFFIX.get(path.suffix.lower())
    if writer is None:
        raise ValueError(f"{path}: the name must end in one of {', '.join(_BY_SUFFIX)}")
    if writer.needs:
        import_module(writer.needs)
    return writer
