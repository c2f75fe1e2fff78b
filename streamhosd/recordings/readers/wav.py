"""WAV, scaled so that full scale is 1."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from streamhosd.recordings.contents import Channel, Contents, Hints, Rows, rows_per_block
from streamhosd.recordings.damage import refusing_damaged

_KIND = "a WAV file"


def read_wav(path: Path, _hints: Hints) -> Contents:
    """Open a WAV file of any sample format."""
    import soundfile

    with refusing_damaged(_KIND):
        info = soundfile.info(path)

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        with refusing_damaged(_KIND), soundfile.SoundFile(path) as file:
            while len(block := file.read(rows_per_block(info.channels), always_2d=True)):
                yield block[:, list(indices)], None

    return Contents([Channel("", "", float(info.samplerate), info.frames)] * info.channels, read)
