"""EDF and BDF, with or without the plus.

edfio decodes the samples. It would hold a whole BDF file in memory and does not tell when the
records of an interrupted file begin, so it is handed the header with a few records at a time.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import (
    Annotation,
    Channel,
    Contents,
    Hints,
    Rows,
    rows_per_block,
)
from streamhosd.recordings.damage import refusing_damaged

_KIND = "an EDF or BDF file"
_HEADER_SIZE = slice(184, 192)
_VARIANT = slice(192, 197)
_RECORD_COUNT = slice(236, 244)
_RECORD_SECONDS = slice(244, 252)
_SIGNAL_COUNT = slice(252, 256)
# A time-stamped annotation list: an onset, perhaps a duration, and texts.
_SECONDS = rb"\d{1,12}(?:\.\d{0,20})?"
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_SECONDS, _SECONDS))


def read_edf(path: Path, hints: Hints) -> Contents:
    """Open an EDF or BDF file. One that was cut short is read as far as it goes."""
    import edfio

    with refusing_damaged(_KIND):
        records = _Records(path)
    if not records.count:
        return Contents([], lambda _: iter(()))
    if records.is_misstated:
        hints.warn("the header misstates its own size; its number of signals is trusted instead")
    if records.declared not in (records.count, -1):
        hints.warn(f"the header promises {records.declared} records, the file has {records.count}")

    def decode(data: bytes) -> Any:
        parse = edfio.read_bdf if records.sample_size == 3 else edfio.read_edf
        return parse(records.as_file(data), header_encoding="latin-1")

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        for data in records.batches(rows_per_block(records.size // records.sample_size)):
            with refusing_damaged(_KIND):
                signals = decode(data).signals
                samples = np.column_stack([signals[index].data for index in indices])
                rate = signals[indices[0]].sampling_frequency
                stamps = records.stamps(data, len(samples), rate) if records.interrupted else None
            if stamps is not None and not (timed := ~np.isnan(stamps)).all():
                hints.warn("a damaged record does not say when it begins, and is left out")
                samples, stamps = samples[timed], stamps[timed]
            if len(samples):
                yield samples, stamps

    with refusing_damaged(_KIND):
        header = decode(next(records.batches(1)))
        channels = [
            Channel(
                signal.label,
                signal.physical_dimension,
                float(signal.sampling_frequency),
                signal.samples_per_data_record * records.count,
            )
            for signal in header.signals
        ]
    return Contents(
        channels,
        read,
        stamped=records.interrupted,
        annotations=records.annotations,
        start=_start_of(header),
        original=header,
    )


def _start_of(header: Any) -> datetime | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of two dates that differ.
            return datetime.combine(header.startdate, header.starttime)
    except (ValueError, IndexError, OverflowError):  # It is anonymized, or garbled.
        return None


class _Records:
    """The data records of a file, as bytes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = file.read(256)
            signals = int(header[_SIGNAL_COUNT])
            self._header = header = header + file.read(256 * max(0, signals))
        self.sample_size = 3 if header.startswith(b"\xff") else 2
        labels = [header[256 + 16 * index :][:16] for index in range(signals)]
        counts = [int(header[256 + 216 * signals + 8 * index :][:8]) for index in range(signals)]
        if min(counts) < 1:
            raise ValueError("a signal has no samples per record")
        self.size = sum(counts) * self.sample_size
        self.declared = int(header[_RECORD_COUNT])
        self.count, rest = divmod(path.stat().st_size - len(header), self.size)
        self.is_misstated = header[_HEADER_SIZE].strip(b" \0+").lstrip(b"0") != b"%d" % len(header)
        if self.is_misstated and rest:
            raise ValueError("the header does not tell where the samples begin")
        ends = [self.sample_size * end for end in accumulate(counts, initial=0)]
        self._notes = [
            slice(ends[index], ends[index + 1])
            for index, label in enumerate(labels)
            if label[1:] == b"DF Annotations "
        ]
        if len(self._notes) < signals and not 0 < float(header[_RECORD_SECONDS]) < math.inf:
            raise ValueError("the duration of a record is not a positive number")
        self.interrupted = header[_VARIANT].endswith(b"+D") and bool(self._notes)
        if self._notes:
            self._drop_zeroed_tail()

    def _drop_zeroed_tail(self) -> None:
        """A sound record's annotations begin with its onset, unless the writer never gives one."""
        with self._path.open("rb") as file:

            def has_onset(record: int) -> bool:
                file.seek(len(self._header) + record * self.size)
                return any(file.read(self.size)[self._notes[0]])

            while self.count > 2 and has_onset(1) and not has_onset(self.count - 1):
                self.count -= 1

    def batches(self, records_each: int) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            file.seek(len(self._header))
            for first in range(0, self.count, records_each):
                yield file.read(min(records_each, self.count - first) * self.size)

    def as_file(self, data: bytes) -> bytes:
        header = bytearray(self._header)
        header[_HEADER_SIZE] = b"%-8d" % len(header)
        header[_RECORD_COUNT] = b"%-8d" % (len(data) // self.size)
        return bytes(header) + data

    def stamps(self, data: bytes, rows: int, rate: float) -> Floats:
        """The first annotation of each record gives its onset. NaN where that is damaged."""
        found = (_LIST.match(data, at) for at in range(self._notes[0].start, len(data), self.size))
        onsets = np.array([float(onset[1]) if onset else np.nan for onset in found])
        stamps: Floats = np.add.outer(onsets, np.arange(rows // len(onsets)) / rate).ravel()
        return stamps

    def annotations(self) -> Iterator[Annotation]:
        start = None
        for record in self.batches(1) if self._notes else ():
            notes = b"\0".join(record[place] for place in self._notes)
            for onset, duration, texts in _LIST.findall(notes):
                start = float(onset) if start is None else start
                for text in filter(None, texts.decode(errors="replace").split("\x14")):
                    yield Annotation(float(onset) - start, float(duration or 0), text)
