"""EDF+ and BDF+. Each channel keeps its rate, and its old calibration if that holds its values.

edfio would hold the whole recording in memory, so the records are put together here.
"""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Annotation, Warn, rows_per_block
from streamhosd.recordings.writers.calibration import Calibration, Survey, as_field, calibrate
from streamhosd.recordings.writers.export import MARK, Export, Queue

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_RECORDING = slice(88, 168)
_RATE_ERROR = 1e-6
_COARSE = 0.1
"""A step of over this share of the usual change from sample to sample is worth a warning."""
_ONSET_BYTES = 24


class _Signal(NamedTuple):
    label: str
    transducer: str
    unit: str
    calibration: Calibration
    prefiltering: str
    per_record: int


def write(path: Path, export: Export, warn: Warn) -> None:
    kind = path.suffix[1:].upper()
    size = 3 if kind == "BDF" else 2
    channels, rates = export.contents.channels, export.rates
    groups = {rate: [at for at, each in enumerate(rates) if each == rate] for rate in set(rates)}
    duration = _record_duration(list(groups), export.length)
    seconds = max(each.length / rate for each, rate in zip(channels, rates, strict=True))
    count = math.ceil(export.length / round(max(rates) * duration))
    notes = export.without_gaps(warn)
    if (padding := count * round(max(rates) * duration) - export.length) > 0:
        warn(f"{kind} has whole records, so the last value is repeated {padding} time(s)")
        notes.append(Annotation(seconds, padding / max(rates), "BAD_ACQ_SKIP"))

    signals: dict[int, _Signal] = {}
    for rate, indices in groups.items():
        survey = Survey(_blocks(export, indices), len(indices))
        notes += [Annotation(at / rate, rows / rate, "BAD_missing") for at, rows in survey.holes]
        if survey.holes or survey.is_empty.any():
            warn(f"{kind} has no missing values: they are written as a constant (BAD_missing)")
        for place, index in enumerate(indices):
            signal = _describe(export, index, survey, place, 8 * size, warn)
            signals[index] = signal._replace(per_record=round(rate * duration))

    start = export.contents.start
    offset = start.microsecond / 1e6 if start else 0.0
    lists = [_as_list(each, offset) for each in sorted(notes)]
    # Any record may hold any annotation. Spread evenly, they take the least room.
    each = max(1, math.ceil(len(lists) / count))
    packed = [b"".join(lists[at : at + each]) for at in range(0, len(lists), each)]
    room = math.ceil((_ONSET_BYTES + max(map(len, packed), default=0)) / size)
    ordered = [signals[index] for index in range(len(channels))]
    last = _Signal(f"{kind} Annotations", "", "", calibrate(0, 0, True, 8 * size), "", room)

    with path.open("wb") as file:
        file.write(_header(kind, export, [*ordered, last], count, duration))
        queues = [(each, Queue(_blocks(export, each), len(each))) for each in groups.values()]
        batch = rows_per_block(sum(signal.per_record for signal in ordered) + room)
        for first in range(0, count, batch):
            records = range(first, min(first + batch, count))
            parts = _encode(queues, ordered, len(records), size)
            texts = (
                f"{_seconds(offset + at * duration):+f}\x14\x14\0".encode()
                + b"".join(packed[at : at + 1])
                for at in records
            )
            tail = np.frombuffer(b"".join(text.ljust(room * size, b"\0") for text in texts), "u1")
            file.write(np.hstack([*parts, tail.reshape(len(records), -1)]).tobytes())


def wrote(path: Path) -> bool:
    with path.open("rb") as file:
        return MARK.encode() in file.read(256)[_RECORDING]


def _blocks(export: Export, indices: Sequence[int]) -> Iterator[Floats]:
    return (rows.real for rows, _ in export.contents.read(indices))


def _record_duration(rates: Sequence[float], length: int) -> float:
    """Prefer records that the recording fills exactly, then those of about a second."""
    fastest = max(rates)
    second = max(1, round(fastest))
    sizes = [*range(second, 0, -1), *range(second + 1, 60 * second + 1)]
    for rows in (*(rows for rows in sizes if length % rows == 0), *sizes):
        duration = float(as_field(rows / fastest))
        counts = (rate * duration for rate in rates)
        error = 1e-12 if length % rows == 0 and fastest.is_integer() else _RATE_ERROR
        if duration >= 1e-4 and all(abs(n - round(n)) <= error * n for n in counts):
            return duration
    raise ValueError("EDF has no record length that suits all these rates; write another format")


def _describe(
    export: Export, index: int, survey: Survey, place: int, bits: int, warn: Warn
) -> _Signal:
    channel, old = export.contents.channels[index], _old_signal(export, index)
    name = channel.label or f"ch{index}"
    label, unit = _plain(name)[:16], _plain(channel.unit.replace("microvolts", "uV"))[:8]
    if label != name or len(unit) < len(channel.unit.replace("microvolts", "uV")):
        warn(f"the header has room only for {label!r} in {unit!r}, not for all of {name!r}")
    low, high = float(survey.low[place]), float(survey.high[place])
    kept = Calibration(*old.physical_range, *old.digital_range) if old else None
    # Cleaned values lie between the old steps, so only the other channels keep theirs.
    if kept and index in export.stepwise and kept.holds(low, high, bits):
        calibration = kept
    else:
        calibration = calibrate(low, high, bool(survey.is_whole[place]), bits)
        is_exact = low == high or (survey.is_whole[place] and calibration.step == 1)
        needed = 1.0 if survey.is_whole[place] else _COARSE * survey.change[place] or math.inf
        if not is_exact and calibration.step > max(needed, abs(kept.step) * 1.5 if kept else 0):
            better = "BDF" if bits == 16 else "NPZ"
            warn(f"{name} is rounded to steps of {calibration.step:.3g} {unit}; {better} is finer")
    transducer, prefiltering = (old.transducer_type, old.prefiltering) if old else ("", "")
    return _Signal(label, transducer, unit, calibration, prefiltering, 0)


def _old_signal(export: Export, index: int) -> Any:
    signals = getattr(export.contents.original, "signals", None)
    return signals[index] if signals else None


def _encode(
    queues: Sequence[tuple[list[int], Queue]], signals: Sequence[_Signal], records: int, size: int
) -> list[Any]:
    """Return each signal's bytes, a row for each record."""
    parts = {}
    for indices, queue in queues:
        wanted = records * signals[indices[0]].per_record
        rows = queue.take(wanted)
        rows = np.pad(rows, ((0, wanted - len(rows)), (0, 0)), "edge" if len(rows) else "constant")
        for values, index in zip(rows.T, indices, strict=True):
            calibration = signals[index].calibration
            # Only what stands in for a missing value can lie outside.
            digital = calibration.digitize(np.where(np.isfinite(values), values, 0))
            whole = digital.clip(calibration.digital_min, calibration.digital_max).astype("<i4")
            parts[index] = whole.view("u1").reshape(-1, 4)[:, :size].reshape(records, -1)
    return [parts[index] for index in range(len(signals))]


def _header(
    kind: str, export: Export, signals: Sequence[_Signal], count: int, duration: float
) -> bytes:
    start, old = export.contents.start, export.contents.original
    date = f"{start:%d}-{_MONTHS.split()[start.month - 1]}-{start.year}" if start else "X"
    recording = str(getattr(old, "local_recording_identification", "")).replace(MARK, "").strip()
    if not recording.startswith("Startdate "):
        recording = f"Startdate {date} X X X {recording}".strip()
    if start is None or not 1985 <= start.year <= 2084:
        start = datetime(1985, 1, 1)
    fields = [
        (getattr(old, "local_patient_identification", "") or "X X X X", 80),
        (f"{recording[: 79 - len(MARK)]} {MARK}", 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (str(256 * (len(signals) + 1)), 8),
        (f"{kind}+C", 44),
        (str(count), 8),
        (as_field(duration), 8),
        (str(len(signals)), 4),
        *((signal.label, 16) for signal in signals),
        *((signal.transducer, 80) for signal in signals),
        *((signal.unit, 8) for signal in signals),
        *((as_field(signal.calibration[at]), 8) for at in range(4) for signal in signals),
        *((signal.prefiltering, 80) for signal in signals),
        *((str(signal.per_record), 8) for signal in signals),
        ("", 32 * len(signals)),
    ]
    text = "".join(_plain(value)[:width].ljust(width) for value, width in fields)
    return (b"\xffBIOSEMI" if kind == "BDF" else b"0       ") + text.encode("ascii")


def _as_list(note: Annotation, offset: float) -> bytes:
    duration = f"\x15{_seconds(note.duration):f}" if note.duration > 0 else ""
    text = note.text.translate(dict.fromkeys(b"\0\x14\x15", " "))
    return f"{_seconds(note.onset + offset):+f}{duration}\x14{text}\x14\0".encode()


def _seconds(value: float) -> Decimal:
    return Decimal(f"{value:.7f}".rstrip("0").rstrip("."))


def _plain(text: str) -> str:
    """The header is printable ASCII."""
    text = unicodedata.normalize("NFKD", text).replace("μ", "u").replace("°", "deg")
    return "".join(c if " " <= c <= "~" else "_" for c in text if not unicodedata.combining(c))
