"""From frames to chunks, with a short way for a message that is like an earlier one.

A producer's messages mostly differ only in the bytes of `seq`, `t0` and the samples. Once one has
passed the full check, the others need only have the same bytes in all other places.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamhosd import wire
from streamhosd_services.sources.base import Arrival, Chunk, Refusal

_MOST_PATTERNS = 2**15
_LARGEST_QUICK_FRAME = 2**12  # Bounds a pattern's memory. Beside more samples, checks cost little.
_UNSIGNED = {0xCC: "B", 0xCD: "H", 0xCE: "I", 0xCF: "Q"}
_DOUBLE = 0xCB
_new = tuple.__new__  # A named tuple's own constructor takes three times as long.


class _Layout(NamedTuple):
    """How to read the frames of a pattern. Most streams share theirs."""

    split: Any
    """Returns the fixed parts of a frame, and between them those that vary."""
    seq: int
    t0: int
    data: int
    """Places among those parts; 0 where there is no `t0`."""
    seq_limit: int
    rate: float
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class _Pattern(NamedTuple):
    fixed: tuple[bytes, ...]
    stream: str
    layout: _Layout
    rest: tuple[Any, ...]
    """The fields of its chunks that follow `t0`."""


class Decoder:
    """Accepts the messages that `wire.decode_samples` does, and gives the same values."""

    def __init__(self) -> None:
        self._patterns: dict[tuple[bytes, int], _Pattern] = {}
        """By the topic and the length of the frame."""

    def decode(self, arrivals: Iterable[Arrival]) -> list[Chunk | Refusal]:
        return [self._read(each) if isinstance(each, list) else each for each in arrivals]

    def _read(self, frames: list[bytes]) -> Chunk | Refusal:
        if len(frames) == 2 and (pattern := self._patterns.get((frames[0], len(frames[1])))):
            fixed, stream, (split, at_seq, at_t0, at_data, limit, rate, shape, dtype), rest = (
                pattern
            )
            parts = split(frames[1])
            seq, t0 = parts[at_seq], parts[at_t0] if at_t0 else None
            if parts[::2] == fixed and seq < limit and (t0 is None or -1e20 < t0 < 1e20):
                rows = np.ndarray(shape, dtype, parts[at_data])
                return _new(Chunk, (stream, seq, rate, rows, t0, *rest))
        try:
            chunk = Chunk(*wire.decode_samples(frames))
        except wire.ProtocolError as error:
            return Refusal(str(error), error.stream)
        if chunk.end or not len(chunk.samples) or len(frames[1]) > _LARGEST_QUICK_FRAME:
            return chunk
        return self._learn(frames[0], frames[1], chunk)

    def _learn(self, topic: bytes, frame: bytes, chunk: Chunk) -> Chunk:
        rows = chunk.samples
        form = _form(chunk.rate, rows.dtype, rows.shape[1], tuple(chunk.labels))
        chunk = chunk._replace(form=form)
        if layout := _layout_of(frame, chunk):
            if len(self._patterns) >= _MOST_PATTERNS:
                self._patterns.clear()
            fixed = layout.split(frame)[::2]
            self._patterns[topic, len(frame)] = _Pattern(fixed, chunk.stream, layout, chunk[5:])
        return chunk


@lru_cache(maxsize=2**10)
def _form(*_: object) -> object:
    return object()


def _layout_of(frame: bytes, chunk: Chunk) -> _Layout | None:
    """None if `seq` or `t0` is of an unusual type."""
    rows, spans = chunk.samples, dict(_spans(frame, 0))
    seq, stop = spans["seq"][0], dict(_spans(frame, spans["samples"][0]))["data"][1]
    fields = [(stop - rows.nbytes, f"{rows.nbytes}s", "data")]
    if frame[seq] < 0x80:  # A small number is its own marker.
        fields.append((seq, "B", "seq"))
    elif frame[seq] in _UNSIGNED:
        fields.append((seq + 1, _UNSIGNED[frame[seq]], "seq"))
    else:
        return None
    if chunk.t0 is not None:
        if frame[spans["t0"][0]] != _DOUBLE:
            return None
        fields.append((spans["t0"][0] + 1, "d", "t0"))
    limit = 0x80 if frame[seq] < 0x80 else 2**64
    return _layout(tuple(sorted(fields)), len(frame), limit, chunk.rate, rows.shape, rows.dtype)


@lru_cache(maxsize=2**10)
def _layout(fields: tuple[tuple[int, str, str], ...], length: int, *about: Any) -> _Layout:
    codes, places, done = ">", {"t0": 0}, 0
    for number, (start, code, name) in enumerate(fields):
        codes += f"{start - done}s{code}"
        places[name], done = 2 * number + 1, start + struct.calcsize(f">{code}")
    split = struct.Struct(f"{codes}{length - done}s").unpack
    return _Layout(split, places["seq"], places["t0"], places["data"], *about)


def _spans(frame: bytes, start: int) -> Iterator[tuple[str, tuple[int, int]]]:
    """Yield each key of the map at `start`, and where its value begins and ends."""
    reader = msgpack.Unpacker(max_buffer_size=_LARGEST_QUICK_FRAME)
    reader.feed(frame[start:])
    for _ in range(reader.read_map_header()):
        key, begin = reader.unpack(), start + reader.tell()
        reader.skip()
        yield key, (begin, start + reader.tell())
