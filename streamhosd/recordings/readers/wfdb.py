"""WFDB records, as PhysioNet publishes them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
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
from streamhosd.recordings.damage import read_while_sound, refusing_damaged

_KIND = "a WFDB record"
_DIFFERENCES = "8"  # The one storage format that cannot be entered in the middle.


def read_wfdb(path: Path, hints: Hints) -> Contents:
    """Open the record whose header is `path`. Each signal keeps its own rate."""
    import wfdb

    record = str(path.absolute().with_suffix(""))
    header, segments = _read_header(path)
    with refusing_damaged(_KIND):
        layout = segments[0]
        if not layout.n_sig:
            return Contents([], lambda _: iter(()))
        frames = header.sig_len or wfdb.rdrecord(record, channels=[0]).sig_len
        channels = [
            Channel(label or "", unit or "", float(header.fs * per_frame), frames * per_frame)
            for label, unit, per_frame in zip(
                layout.sig_name, layout.units, layout.samps_per_frame, strict=True
            )
        ]
    in_one_piece = not header.sig_len or any(_DIFFERENCES in part.fmt for part in segments)
    # Larger blocks than usual, because wfdb parses the header anew for each.
    step = frames if in_one_piece else 4 * rows_per_block(sum(layout.samps_per_frame))

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        def fetch(start: int, stop: int | None) -> Floats:
            part = wfdb.rdrecord(record, start, stop, list(indices), smooth_frames=False)
            return np.column_stack(part.e_p_signal)

        kind = f"{_KIND} of the length that its header states"
        if in_one_piece:
            with refusing_damaged(kind):
                blocks = iter([fetch(0, None)])
        else:
            blocks = read_while_sound(fetch, frames, step, kind, hints.warn)
        return ((samples, None) for samples in blocks)

    def annotations() -> Iterator[Annotation]:
        if not path.with_suffix(".atr").is_file():
            return
        with refusing_damaged("a WFDB annotation file"):
            labels = wfdb.rdann(record, "atr")
        for sample, symbol, note in zip(labels.sample, labels.symbol, labels.aux_note, strict=True):
            yield Annotation(
                float(sample / (labels.fs or header.fs)), 0.0, note.strip("\0") or symbol
            )

    return Contents(channels, read, annotations=annotations)


def record_files(path: Path) -> list[Path]:
    """The files that belong with a header, its reference labels among them."""
    names = {f"{path.stem}{suffix}" for suffix in (".hea", ".dat", ".atr")}
    with suppress(ValueError, OSError):
        for segment in _read_header(path)[1]:
            names.update([f"{segment.record_name}.hea", *(segment.file_name or ())])
    return [path.parent / name for name in sorted(names)]


def _read_header(path: Path) -> tuple[Any, list[Any]]:
    """The header, and those of the segments; a plain record is its own only segment."""
    import wfdb

    with refusing_damaged(_KIND):
        header = wfdb.rdheader(str(path.absolute().with_suffix("")), rd_segments=True)
    return header, [segment for segment in getattr(header, "segments", [header]) if segment]
