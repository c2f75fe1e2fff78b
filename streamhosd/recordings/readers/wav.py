"""WAV, scaled so that full scale is 1."""

import mmap
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamhosd.recordings.contents import Channel, Contents, Hints, Rows, rows_per_block
from streamhosd.recordings.damage import refusing_damaged

_KIND = "a WAV file"
_NO_DATA = b"data\0\0\0\0"


def read_wav(path: Path, hints: Hints) -> Contents:
    """Open a WAV file of any sample format, also one that was cut short or never closed."""
    with _opened(path, mend=False) as file:
        unclosed = not file.frames
    with _opened(path, unclosed) as file:
        channels = [Channel("", "", float(file.samplerate), file.frames)] * file.channels
        if file.frames and (unclosed or re.search(r"data : \d+ \(should be", file.extra_info)):
            hints.warn(f"the header states another length; the file has {file.frames} samples")

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        with _opened(path, unclosed) as file:
            while len(block := file.read(rows_per_block(len(channels)), always_2d=True)):
                yield block[:, list(indices)], None

    return Contents(channels, read)


@contextmanager
def _opened(path: Path, mend: bool) -> Iterator[Any]:
    """A recorder fills in the lengths when it stops. To `mend` does that in a private copy."""
    import soundfile

    with refusing_damaged(_KIND):
        if not mend:
            with soundfile.SoundFile(path) as file:
                yield file
            return
        with path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_COPY) as copy:
            if (at := copy.find(_NO_DATA, 0, 4096)) > 0:
                struct.pack_into("<I", copy, 4, len(copy) - 8)
                struct.pack_into("<I", copy, at + 4, len(copy) - at - 8)
            with soundfile.SoundFile(copy) as file:
                yield file
