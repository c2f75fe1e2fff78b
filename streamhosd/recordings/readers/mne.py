"""BrainVision, FIF, EEGLAB and GDF through MNE, and MNE's own `Raw`. Values are in SI units."""

import logging
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from streamhosd.recordings.contents import (
    Annotation,
    Channel,
    Contents,
    Hints,
    Rows,
    Warn,
    rows_per_block,
)
from streamhosd.recordings.damage import read_while_sound, refusing_damaged

_UNITS = {1: "m", 3: "s", 6: "mol/m³", 107: "V", 110: "S", 112: "T", 114: "°C", 201: "T/m"}
"""By their codes in FIF."""
_ABOUT_DAMAGE = re.compile(r"truncat|corrupt|invalid tag|does not match|incorrect", re.IGNORECASE)
_ONE_AT_A_TIME = threading.RLock()  # MNE's verbosity and Python's warning filters are global.


def read_brainvision(path: Path, hints: Hints) -> Contents:
    """Open the recording whose header is `path`."""
    return _read(path, hints, "brainvision", "a BrainVision recording")


def read_fif(path: Path, hints: Hints) -> Contents:
    """Open raw data, also if it was recorded with active shielding."""
    return _read(path, hints, "fif", "a FIF file of raw data", allow_maxshield="yes")


def read_eeglab(path: Path, hints: Hints) -> Contents:
    """Open a continuous dataset."""
    import pymatreader  # noqa: F401  MNE needs it for the newer of MATLAB's formats.

    return _read(path, hints, "eeglab", "a continuous EEGLAB dataset")


def read_gdf(path: Path, hints: Hints) -> Contents:
    """Open a GDF file of version 1 or 2."""
    return _read(path, hints, "gdf", "a GDF file")


def read_raw(raw: Any, hints: Hints, kind: str = "an MNE Raw") -> Contents:
    """Read a `Raw` in blocks, whether or not it is preloaded."""
    rate, length = float(raw.info["sfreq"]), int(raw.n_times)
    channels = [
        Channel(
            entry["ch_name"],
            "" if its_type == "stim" else _UNITS.get(int(entry["unit"]), ""),
            rate,
            length,
            its_type,
            entry["ch_name"] in raw.info["bads"],
        )
        for entry, its_type in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    ]

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        def fetch(start: int, stop: int) -> Rows:
            with _quietly(hints.warn):
                return raw.get_data(list(indices), start, stop).T.copy(), None

        return read_while_sound(fetch, length, rows_per_block(len(channels)), kind, hints.warn)

    def annotations() -> Iterator[Annotation]:
        for each in raw.annotations:
            onset = float(each["onset"] - raw.first_time)
            yield Annotation(onset, float(each["duration"]), str(each["description"]))

    start = raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    return Contents(channels, read, annotations=annotations, start=start, original=raw)


def companions(path: Path) -> list[Path]:
    """The files of samples and markers that belong with a BrainVision or EEGLAB header."""
    if path.suffix.lower() == ".set":
        return [path.with_suffix(".fdt")]
    with path.open(encoding="utf-8", errors="replace") as file:
        names = re.findall(r"^(?:Data|Marker)File=(.+)$", file.read(2**16), re.MULTILINE)
    return [path.parent / name.strip() for name in names]


def _read(path: Path, hints: Hints, name: str, kind: str, **options: object) -> Contents:
    import mne

    with refusing_damaged(kind), _quietly(hints.warn):
        raw = getattr(mne.io, f"read_raw_{name}")(path, **options)
        return read_raw(raw, hints, kind)


@contextmanager
def _quietly(warn: Warn) -> Iterator[None]:
    """MNE logs to standard output, where the events go. Its words on damage are passed on."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("mne")
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        logger.addFilter(drop)
        try:
            yield
        finally:
            logger.removeFilter(drop)
    for each in caught:
        if _ABOUT_DAMAGE.search(text := " ".join(str(each.message).split())):
            warn(text)
