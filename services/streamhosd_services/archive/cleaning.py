"""The cleaner, run over one recording."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import numpy as np

from streamhosd import Cleaner
from streamhosd.arrays import Floats
from streamhosd.recordings import Recording
from streamhosd.recordings.contents import Rows
from streamhosd.recordings.gaps import GapFiller
from streamhosd.recordings.spool import Spool
from streamhosd.recordings.writers import Export, Writer, writer_for
from streamhosd.recordings.writers.export import Queue
from streamhosd_services.archive.destinations import prepare_outputs

log = logging.getLogger(__name__)

Progress = Callable[[float], None]
"""Hears how many more rows are done."""


class Destination:
    """The file for a cleaned recording. It is checked before any work, and appears when whole."""

    def __init__(self, path: Path, source: Path, overwrite: bool) -> None:
        self.writer: Writer = writer_for(path)
        self.path, self._source, self._overwrite = path, source, overwrite
        self.check(path)

    def check(self, path: Path) -> None:
        prepare_outputs([path], [self._source])
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a regular file")
        if self._overwrite or not os.path.lexists(path):
            return
        if not (path.exists() and (not path.stat().st_size or self.writer.wrote(path))):
            raise ValueError(
                f"{path} was not written by streamhosd clean, and will not be overwritten; "
                "give another name, or --overwrite"
            )

    def write(self, export: Export) -> None:
        target = self.path.resolve()
        with TemporaryDirectory(prefix=".streamhosd-", dir=target.parent) as name:
            draft = Path(name, self.path.name)
            self.writer.write(draft, export, lambda text: log.warning("%s: %s", self.path, text))
            further = [part for part in Path(name).iterdir() if part != draft]
            for part in further:
                self.check(target.with_name(part.name))
            for part in further:
                part.replace(target.with_name(part.name))
            draft.replace(target)


def learn(recording: Recording, cleaner: Cleaner, progress: Progress) -> None:
    """Go through the recording once, so that the next pass cleans it from its first sample."""
    for _, times in _clean(recording, cleaner):
        progress(len(times))
    cleaner.rewind()


def clean(
    recording: Recording, cleaner: Cleaner, destination: Destination, progress: Progress
) -> None:
    # Beside the output, since the system's temporary folder may be memory.
    folder = destination.path.resolve().parent
    with TemporaryFile(dir=folder) as one, TemporaryFile(dir=folder) as other:
        samples, times = Spool(one, len(recording.indices)), Spool(other, 1)
        removed: set[int] = set()
        for rows, seconds in _clean(recording, cleaner):
            samples.append(rows)
            times.append(seconds)
            removed.update(cleaner.removing)
            progress(len(rows))
        if not samples.length:
            raise ValueError(f"{recording.path}: the file holds no samples")
        if removed:
            listed = ", ".join(map(str, sorted(removed)))
            log.info(
                "%s: removed component(s) %s from %s", recording.path, listed, recording.describe()
            )
        else:
            log.warning("%s: found nothing to remove in %s", recording.path, recording.describe())
        destination.write(_export(recording, samples, times))


def _clean(recording: Recording, cleaner: Cleaner) -> Iterator[tuple[Floats, Floats]]:
    """Yield the file's own rows, cleaned and in step with the input, and their times."""
    filler = GapFiller(cleaner.detector.settings.window, recording.rate)

    def results() -> Iterator[Floats]:
        for block in recording.blocks():
            yield from map(cleaner.process, filler.fill(block))
        yield cleaner.flush()

    start = -cleaner.delay_samples
    for rows in results():
        own, times = filler.rows_within(start, start + len(rows))
        yield rows[own - start], times
        start += len(rows)
        filler.forget_before(start)


def _export(recording: Recording, cleaned: Spool, times: Spool) -> Export:
    """Return the recording with the cleaned channels in place of their originals."""
    source, places = recording.contents, {index: at for at, index in enumerate(recording.indices)}
    declared = max(source.channels[index].rate or 0 for index in places)

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        others = [index for index in indices if index not in places]
        if len(others) == len(indices):
            yield from source.read(indices)
            return
        untouched = Queue((rows.real for rows, _ in source.read(others)), len(others))
        order = [
            places.get(i, len(places) + others.index(i) if i in others else 0) for i in indices
        ]
        for rows in cleaned.blocks():
            rest = untouched.take(len(rows)) if others else rows[:, :0]
            yield np.hstack([rows, rest])[:, order], None

    channels = []
    for index, channel in enumerate(source.channels):
        if index in places or (channel.rate or 0) == declared:
            channels.append(channel._replace(rate=recording.rate, length=cleaned.length))
        else:  # --rate, or the file's clock, corrects all rates alike.
            rate = (channel.rate or 0) * (recording.rate / declared)
            length = sum(len(rows) for rows, _ in source.read([index]))
            channels.append(channel._replace(rate=rate, length=length))
    contents = source._replace(channels=channels, read=read)
    return Export(contents, recording.annotations, recording.rate, times, list(recording.left_out))
