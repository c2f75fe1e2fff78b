"""Biopac's AcqKnowledge files through bioread. Only a compressed one is held in memory."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Annotation, Channel, Contents, Hints, Rows
from streamhosd.recordings.damage import refusing_damaged

_KIND = "an AcqKnowledge file"

# bioread prints what it thinks of the journal, which is not read here.
logging.getLogger("bioread").addFilter(lambda _: False)


def read_acq(path: Path, hints: Hints) -> Contents:
    """Open a file. Each channel keeps its own rate."""
    import bioread

    with refusing_damaged(_KIND), path.open("rb") as file:
        header = bioread.read_headers(file)
        if header is None:
            raise ValueError("its header cannot be read")
        channels = [
            Channel(
                each.name.strip(), each.units.strip(), each.samples_per_second, each.point_count
            )
            for each in header.channels
        ]
        markers = [
            Annotation(marker.sample_index / header.samples_per_second, 0.0, marker.text)
            for marker in header.event_markers or ()
        ]

    def parts(indices: list[int]) -> Iterator[Floats]:
        with refusing_damaged(_KIND), path.open("rb") as file:
            if header.is_compressed:
                loaded = bioread.read(file, indices).channels
                yield _side_by_side([loaded[index].data for index in indices])
                return
            for buffers in bioread.reader_for_streaming(file).stream(indices):
                yield _side_by_side([_scaled(buffers[index]) for index in indices])

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        count = 0
        try:
            for samples in filter(len, parts(list(indices))):
                count += len(samples)
                yield samples, None
        except ValueError as error:
            if not count:
                raise
            hints.warn(f"only the first {count} rows can be read: {error}")

    return Contents(channels, read, annotations=lambda: markers)


def _scaled(part: Any) -> Any:
    return part.buffer * float(part.channel.raw_scale_factor) + part.channel.raw_offset


def _side_by_side(columns: Sequence[Any]) -> Floats:
    """Channels of one rate may differ in length."""
    samples = np.full((max(map(len, columns)), len(columns)), np.nan)
    for place, column in enumerate(columns):
        samples[: len(column), place] = column
    return samples
