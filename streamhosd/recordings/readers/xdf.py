"""XDF, as LabRecorder writes it, through pyxdf. The chosen stream is held in memory."""

import io
import logging
import mmap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from streamhosd.recordings.contents import (
    Annotation,
    Channel,
    Contents,
    Hints,
    Rows,
    Warn,
    rows_per_block,
)
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.packed import CutShortError, is_packed, unpacked_pieces
from streamhosd.recordings.readers.xdf_chunks import Chunks, Stream

_KIND = "an XDF file"

# pyxdf says this whenever it is asked for raw stamps; the gaps that it means are reported here.
logging.getLogger("pyxdf.pyxdf").addFilter(lambda record: "clock-segments" not in str(record.msg))


def read_xdf(path: Path, hints: Hints) -> Contents:
    """Open the one stream that holds a signal, or the one that the user names."""
    with _chunks(path, hints.warn) as chunks:
        candidates = _candidates(list(chunks.streams.values()), hints)
        filled = _load(chunks.as_file(candidates))
        markers = chunks.as_file(
            [each.id for each in chunks.streams.values() if each.format == "string"]
        )
    if not filled:
        raise ValueError(f"there are no samples in {_list(candidates.values())}")
    if len(filled) > 1:
        choices = _list(candidates[stream_id] for stream_id in filled)
        raise ValueError(f"several streams hold a signal; choose with --stream among {choices}")
    ((stream_id, stream),) = filled.items()
    values, stamps = stream["time_series"], stream["time_stamps"]
    rate = candidates[stream_id].rate
    channels = [
        Channel(_text(each, "label"), _text(each, "unit"), rate, len(stamps), _text(each, "type"))
        for each in _channel_entries(stream["info"], values.shape[1])
    ]

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        step = rows_per_block(len(indices))
        for start in range(0, len(stamps), step):
            rows = slice(start, start + step)
            with np.errstate(invalid="ignore"):  # Damage can make a signalling NaN.
                samples = values[rows, list(indices)].astype(np.float64)
            yield samples, stamps[rows]

    def annotations() -> Iterator[Annotation]:
        for each in _load(markers).values():
            for stamp, texts in zip(each["time_stamps"].tolist(), each["time_series"], strict=True):
                yield Annotation(stamp - float(stamps[0]), 0.0, " ".join(texts))

    return Contents(channels, read, stamped=True, annotations=annotations)


@contextmanager
def _chunks(path: Path, warn: Warn) -> Iterator[Chunks]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        chunks = Chunks(_unpack(path, warn) if is_packed(path) else mapped)
        if not chunks.streams:
            raise ValueError(f"damaged, or not {_KIND} (no stream has a header that can be read)")
        if places := chunks.damage:
            more = f" and in {len(places) - 1} more places" if len(places) > 1 else ""
            warn(f"the file is damaged at byte {places[0]}{more}; what is sound is read")
        yield chunks


def _unpack(path: Path, warn: Warn) -> bytes:
    pieces: list[bytes] = []
    try:
        pieces.extend(unpacked_pieces(path, 2**20))
    except CutShortError as error:
        warn(f"{error}; it is read as far as it goes")
    return b"".join(pieces)


def _load(data: bytes) -> dict[int, Any]:
    """The streams that have samples, by their ids."""
    import pyxdf

    with refusing_damaged(_KIND), np.errstate(all="ignore"):
        # pyxdf's own smoothing would spread a gap of under a second over the whole stream.
        loaded, _ = pyxdf.load_xdf(io.BytesIO(data), dejitter_timestamps=False)
    return {each["info"]["stream_id"]: each for each in loaded if len(each["time_stamps"])}


def _candidates(streams: Sequence[Stream], hints: Hints) -> dict[int, Stream]:
    if hints.stream is not None:
        named = (
            [each for each in streams if str(getattr(each, key)) == hints.stream]
            for key in ("name", "id", "type")
        )
        found = next(filter(None, named), None)
        if found is None:
            raise ValueError(f"no stream {hints.stream!r}; the streams are {_list(streams)}")
        streams = found
    numeric = [each for each in streams if each.format != "string"]
    regular = [each for each in numeric if each.rate > 0]
    if not numeric:
        raise ValueError(f"no stream of numbers among {_list(streams)}")
    if not regular and hints.rate is None:
        raise ValueError(f"no regular rate is declared by {_list(numeric)}; give one with --rate")
    return {each.id: each for each in regular or numeric}


def _list(streams: Iterable[Stream]) -> str:
    return ", ".join(f"{each.id} {each.name!r} (type {each.type!r})" for each in streams)


def _channel_entries(info: Mapping[str, Any], count: int) -> list[Any]:
    """One description per channel, whatever the sender left out."""
    try:
        entries = list(info["desc"][0]["channels"][0]["channel"])
    except (IndexError, KeyError, TypeError):
        entries = []
    return [*entries, *[None] * count][:count]


def _text(entry: Any, key: str) -> str:
    values = entry.get(key) if isinstance(entry, Mapping) else None
    return values[0].strip() if values and isinstance(values[0], str) else ""
