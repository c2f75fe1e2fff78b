"""Which format a file has, and which files belong with it."""

import errno
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamhosd.recordings.contents import Contents, Hints
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.foreign import refuse_foreign
from streamhosd.recordings.readers import (
    abf,
    acq,
    edf,
    excel,
    hdf5,
    matlab,
    mne,
    npy,
    wav,
    wfdb,
    xdf,
)
from streamhosd.recordings.text import read_text
from streamhosd.recordings.text.sidecar import sidecar_files


class Format(NamedTuple):
    """A format's name, and its reader."""

    name: str
    read: Callable[[Path, Hints], Contents]


_BRAINVISION = Format("BrainVision", mne.read_brainvision)
_EDF, _BDF = Format("EDF", edf.read_edf), Format("BDF", edf.read_edf)
_EEGLAB = Format("EEGLAB", mne.read_eeglab)
_HDF5 = Format("HDF5", hdf5.read_hdf5)
_MATLAB = Format("MATLAB", matlab.read_matlab)
_NPY = Format("NPY", npy.read_npy)
_TEXT = Format("text", read_text)
_WAV = Format("WAV", wav.read_wav)
_WFDB = Format("WFDB", wfdb.read_wfdb)
_XDF = Format("XDF", xdf.read_xdf)

_BY_SUFFIX = {
    ".bdf": _BDF,
    ".edf": _EDF,
    ".hea": _WFDB,
    ".npy": _NPY,
    ".vhdr": _BRAINVISION,
    ".wav": _WAV,
    ".xdf": _XDF,
    ".xdf.gz": _XDF,
    ".xdfz": _XDF,
}
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
# People give these suffixes to text as well, so they count only for a file that is none.
_BY_SUFFIX_IF_BINARY = {
    ".acq": Format("AcqKnowledge", acq.read_acq),
    ".fif": Format("FIF", mne.read_fif),
    ".fif.gz": Format("FIF", mne.read_fif),
    ".h5": _HDF5,
    ".hdf5": _HDF5,
    ".mat": _MATLAB,
    ".set": _EEGLAB,
}
_BY_FIRST_BYTES = {
    b"\xffBIOSEMI": _BDF,
    b"\x89HDF": _HDF5,
    b"\x93NUMPY": _NPY,
    b"\xd0\xcf\x11\xe0": Format("Excel", excel.read_xls),
    b"ABF ": Format("ABF", abf.read_abf),
    b"ABF2": Format("ABF", abf.read_abf),
    b"GDF ": Format("GDF", mne.read_gdf),
    b"MATLAB 5.0": _MATLAB,
    b"MATLAB 7.3": Format("MATLAB 7.3", hdf5.read_hdf5),
    b"RF64": _WAV,
    b"RIFF": _WAV,
    b"XDF:": _XDF,
}
_HEADER_OF = {".dat": ".vhdr", ".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def find_format(path: Path) -> tuple[Format, Path]:
    """Return the format of `path`, and the file that its reader starts from.

    A recording of several files goes by any of them, and a WFDB record also by its bare name.
    """
    if not path.is_file():
        if (header := Path(f"{path}.hea")).is_file():
            return _WFDB, header
        if not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
        refuse_foreign(b"", path.suffix.lower())
        kind = "a folder; name the files in it" if path.is_dir() else "not a regular file"
        raise ValueError(f"this is {kind}")
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise ValueError("the file is empty")
    suffix = path.suffix.lower()
    if suffix == ".gz":
        suffix = Path(path.stem).suffix.lower() + suffix
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix], path
    if suffix not in _TEXT_SUFFIXES and (header := path.with_suffix(".hea")).is_file():
        return _WFDB, header
    if suffix in _HEADER_OF and (header := path.with_suffix(_HEADER_OF[suffix])).is_file():
        return find_format(header)
    return _by_content(path, start, suffix), path


def _by_content(path: Path, start: bytes, suffix: str) -> Format:
    is_binary = min(start) < ord("\t") and not start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if is_binary and suffix == ".set":  # It is a MATLAB file too.
        return _EEGLAB
    if start.startswith(b"PK\x03\x04"):
        return _zipped(path, suffix)
    for magic, found in _BY_FIRST_BYTES.items():
        if start.startswith(magic) and (is_binary or suffix not in _TEXT_SUFFIXES):
            return found
    if start.startswith(b"0       ") and suffix not in _TEXT_SUFFIXES:
        return _EDF
    if is_binary and suffix in _BY_SUFFIX_IF_BINARY:
        return _BY_SUFFIX_IF_BINARY[suffix]
    refuse_foreign(start, suffix if is_binary else "")
    return _TEXT


def _zipped(path: Path, suffix: str) -> Format:
    with refusing_damaged("a workbook or an NPZ file"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return Format("Excel", excel.read_xlsx)
    if not any(name.endswith(".npy") for name in names):
        refuse_foreign(b"", suffix)
        refuse_foreign(b"", ".zip")
    return Format("NPZ", npy.read_npz)


def main_file(path: Path) -> Path:
    """The file that the recording at `path` starts from; `path` itself if there is none."""
    try:
        return find_format(path)[1]
    except (ValueError, OSError):
        return path


def files_of(path: Path) -> list[Path]:
    """All files that the recording at `path` may consist of."""
    try:
        found, start = find_format(path)
    except (ValueError, OSError):
        return [path]
    if found is _WFDB:
        return [path, *wfdb.record_files(start)]
    if found in (_BRAINVISION, _EEGLAB):
        return [path, start, *mne.companions(start)]
    return [path, *sidecar_files(path)] if found is _TEXT else [path]


def recording_name(path: Path) -> str:
    """The name of the recording at `path`, without folder and suffix."""
    return Path(main_file(path).name.removesuffix(".gz")).stem
