"""FIF through MNE. A recording that came from MNE keeps its whole `info`, with the montage."""

import re
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.channels import Description
from streamhosd.recordings.contents import Channel, Warn
from streamhosd.recordings.spool import Spool
from streamhosd.recordings.writers.export import MARK, Export

_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "m": 1e-3, "milli": 1e-3}


def write(path: Path, export: Export, warn: Warn) -> None:
    """MNE splits a file of over 2 GB into several."""
    import mne

    original = export.contents.original
    with mne.use_log_level("error"), TemporaryFile(dir=path.parent) as file:
        if isinstance(original, mne.io.BaseRaw) and original.info["sfreq"] == export.rate:
            info, first, scales = original.info.copy(), original.first_samp, np.ones(1)
        else:
            original, first = None, 0
            info, scales = _describe(export, warn)
        info["description"] = f"{(info['description'] or '').replace(MARK, '')} {MARK}".strip()
        spool = Spool(file, len(export.rates))
        for rows, _ in export.table():
            spool.append(rows * scales)
        raw = _as_raw(spool, info, first)
        if original is None:
            notes = export.without_gaps(warn)
            raw.set_annotations(mne.Annotations(*(zip(*notes, strict=True) if notes else [[]] * 3)))
        else:
            own = original.annotations.copy()
            if own.orig_time is None:  # MNE adds the first sample's time to such onsets.
                own.onset -= original.first_time
            raw.set_annotations(own)
        raw.save(path.with_suffix(".fif"))
    path.with_suffix(".fif").rename(path)


def wrote(path: Path) -> bool:
    import mne

    try:
        return MARK in (mne.io.read_info(path, verbose="error")["description"] or "")
    except Exception:  # MNE raises many kinds on a file that is no FIF.
        return False


def _describe(export: Export, warn: Warn) -> tuple[Any, Floats]:
    """Return an `Info`, and the factors that bring the channels to the volts that MNE expects."""
    import mne

    channels = export.contents.channels
    types, scales = zip(*map(_type_and_scale, channels), strict=True)
    lost = {each.unit for each, kind in zip(channels, types, strict=True) if kind == "misc"} - {""}
    if lost:
        warn(f"channels in {', '.join(sorted(lost))} keep their values, but FIF has no such unit")
    names = [each.label or f"ch{index}" for index, each in enumerate(channels)]
    if len(set(names)) < len(names):
        warn("FIF needs labels that differ, so repeated ones get a number")
    info = mne.create_info(names, max(export.rates), list(types))
    if (start := export.contents.start) is not None:
        info.set_meas_date(start.replace(tzinfo=start.tzinfo or UTC).astimezone(UTC))
    return info, np.array(scales)


def _type_and_scale(channel: Channel) -> tuple[str, float]:
    description = Description(channel.label, channel.unit, channel.kind)
    if description.is_trigger:
        return "stim", 1.0
    if not description.is_in_volts:
        return "misc", 1.0
    unit, kind = channel.unit.strip().lower(), channel.kind.lower()
    prefix = re.sub(r"v(olts?)?$", "", unit).replace("nano", "n")
    scale = 10.0 ** int(unit) if unit.startswith("-") else _PREFIXES.get(prefix, 1.0)
    if kind not in ("ecg", "eog", "emg", "ecog", "seeg"):
        kind = description.type_by_label.lower() or "eeg"
    return kind, scale


def _as_raw(spool: Spool, info: Any, first: int) -> Any:
    """A `RawArray` would hold all samples in memory."""
    import mne

    class SpooledRaw(mne.io.BaseRaw):  # type: ignore[misc]
        def _read_segment_file(
            self, data: Floats, picks: Any, _file: int, start: int, stop: int, *_: Any
        ) -> None:
            data[:] = spool.read(start - first, stop - first).T[picks]

    return SpooledRaw(info, first_samps=[first], last_samps=[first + spool.length - 1])
