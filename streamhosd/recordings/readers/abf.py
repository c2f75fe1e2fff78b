"""Axon's files through pyabf, which holds them in memory."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from streamhosd.recordings.contents import (
    Annotation,
    Channel,
    Contents,
    Hints,
    Rows,
    rows_per_block,
)
from streamhosd.recordings.damage import refusing_damaged


def read_abf(path: Path, _hints: Hints) -> Contents:
    """Open a file. Sweeps follow each other, with the pauses between them as gaps."""
    with np.printoptions():  # Importing pyabf changes them.
        import pyabf

    with refusing_damaged("an ABF file"):
        file = pyabf.ABF(path)
        values, rate, per_sweep = file.data.T, float(file.dataRate), max(1, file.sweepPointCount)
        channels = [
            Channel(_text(label), _text(unit), rate, len(values))
            for label, unit in zip(file.adcNames, file.adcUnits, strict=True)
        ]
        tags = zip(file.tagTimesSec, file.tagComments, strict=True)
        annotations = [Annotation(float(onset), 0.0, text) for onset, text in tags]
        pause = file.sweepIntervalSec - per_sweep / rate
        paused = file.sweepCount > 1 and pause > 1 / rate

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        step = rows_per_block(len(indices))
        for start in range(0, len(values), step):
            samples = values[start : start + step, list(indices)].astype(np.float64)
            rows = np.arange(start, start + len(samples))
            yield samples, rows / rate + rows // per_sweep * pause if paused else None

    return Contents(channels, read, stamped=paused, annotations=lambda: annotations)


def _text(field: str) -> str:
    return field.strip("\0 ?")  # pyabf gives a question mark for an empty one.
