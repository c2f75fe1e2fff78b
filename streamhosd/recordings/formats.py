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
from streamhosd.recordings.wfdb import read_wfdb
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
        raise ValueError("this is a folder" if path.is_dir() else "this is not a regular file")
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
