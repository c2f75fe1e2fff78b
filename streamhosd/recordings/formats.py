"""Which reader a file belongs to."""

import errno
import os
from collections.abc import Callable
from pathlib import Path

from streamhosd.recordings.contents import Contents, Hints
from streamhosd.recordings.edf import read_edf
from streamhosd.recordings.npy import read_npy
from streamhosd.recordings.text import read_text
from streamhosd.recordings.wav import read_wav
from streamhosd.recordings.wfdb import read_wfdb, record_files
from streamhosd.recordings.xdf import read_xdf

Reader = Callable[[Path, Hints], Contents]

_BY_SUFFIX: dict[str, Reader] = {
    ".bdf": read_edf,
    ".csv": read_text,
    ".edf": read_edf,
    ".hea": read_wfdb,
    ".npy": read_npy,
    ".tsv": read_text,
    ".txt": read_text,
    ".wav": read_wav,
    ".xdf": read_xdf,
    ".xdfz": read_xdf,
}
_BY_FIRST_BYTES: dict[bytes, Reader] = {
    b"0       ": read_edf,
    b"\xffBIOSEMI": read_edf,
    b"\x93NUMPY": read_npy,
    b"RIFF": read_wav,
    b"RF64": read_wav,
    b"XDF:": read_xdf,
}


def find_reader(path: Path) -> tuple[Reader, Path]:
    """Return the reader for `path`, and the file that it starts from.

    A WFDB record goes by its header, by its signal file, or by its name with no suffix.
    """
    if not path.is_file():
        if (header := Path(f"{path}.hea")).is_file():
            return read_wfdb, header
        if not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
        kind = "a folder; name the files in it" if path.is_dir() else "not a regular file"
        raise ValueError(f"this is {kind}")
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise ValueError("the file is empty")
    if path.name.lower().endswith(".xdf.gz"):
        return read_xdf, path
    if reader := _BY_SUFFIX.get(path.suffix.lower()):
        return reader, path
    if (header := path.with_suffix(".hea")).is_file():
        return read_wfdb, header
    known = (reader for magic, reader in _BY_FIRST_BYTES.items() if start.startswith(magic))
    return next(known, read_text), path


def main_file(path: Path) -> Path:
    """The file that the recording at `path` starts from; `path` itself if there is none."""
    try:
        return find_reader(path)[1]
    except (ValueError, OSError):
        return path


def files_of(path: Path) -> list[Path]:
    """All files that the recording at `path` may consist of."""
    start = main_file(path)
    return [path, *record_files(start)] if start.suffix == ".hea" else [path]


def recording_name(path: Path) -> str:
    """The name of the recording at `path`, without folder and suffix."""
    return Path(main_file(path).name.removesuffix(".gz")).stem
