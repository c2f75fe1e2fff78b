"""From frames to chunks, with a short way for a message that is like the one before."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamhosd import wire
from streamhosd_services.sources.base import Arrival, Chunk, Refusal

_MOST_FORMS = 2**14
_LARGEST_QUICK_FRAME = 2**12  # Bounds a form's memory. Beside more samples, checks cost little.
_new = tuple.__new__  # A named tuple's own constructor takes three times as long.


class _Form(NamedTuple):
    """What a checked message had besides its `seq`, its `t0` and its rows."""

    body: dict[str, Any]
    stream: str
    rate: float
    dtype: np.dtype[Any]
    width: int
    row_bytes: int
    rest: tuple[Any, ...]
    """The fields of its chunk that follow `t0`."""


class Decoder:
    """Accepts the messages that `wire.decode_samples` does, and gives the same values."""

    def __init__(self) -> None:
        self._forms: dict[bytes, _Form] = {}

    def decode(self, arrivals: Iterable[Arrival]) -> list[Chunk | Refusal]:
        return [
            (self._recognize(each) or self._check(each)) if isinstance(each, list) else each
            for each in arrivals
        ]

    def _recognize(self, frames: list[bytes]) -> Chunk | None:
        try:
            topic, frame = frames
            usual, stream, rate, dtype, width, row_bytes, rest = self._forms[topic]
            if len(frame) > _LARGEST_QUICK_FRAME:
                return None
            body = msgpack.unpackb(frame)
            seq, t0, shape, data = _take_what_varies(body)
            if (
                body == usual
                and type(seq) is type(body["v"]) is type(shape[0]) is type(shape[-1]) is int
                and seq >= 0
                and (t0 is None or (type(t0) is float and -1e20 < t0 < 1e20))
                and type(data) is bytes
                and type(body["rate"]) is not bool
                and (shape == [shape[0], width] or (width == 1 and shape == [shape[0]]))
                and len(data) == shape[0] * row_bytes > 0
            ):
                rows = np.ndarray((shape[0], width), dtype, data)
                return _new(Chunk, (stream, seq, rate, rows, t0, *rest))
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            pass  # The full check says what is wrong.
        return None

    def _check(self, frames: list[bytes]) -> Chunk | Refusal:
        try:
            chunk = Chunk(*wire.decode_samples(frames))
        except wire.ProtocolError as error:
            return Refusal(str(error), error.stream)
        rows = chunk.samples
        if chunk.end or not len(rows) or len(frames[1]) > _LARGEST_QUICK_FRAME:
            return chunk
        if len(self._forms) >= _MOST_FORMS:
            self._forms.clear()
        body, chunk = msgpack.unpackb(frames[1]), chunk._replace(form=object())
        _take_what_varies(body)
        self._forms[frames[0]] = _Form(
            body, chunk.stream, chunk.rate, rows.dtype, rows.shape[1], rows[0].nbytes, chunk[5:]
        )
        return chunk


def _take_what_varies(body: Any) -> tuple[Any, Any, Any, Any]:
    packed = body["samples"]
    return body.pop("seq"), body.pop("t0", None), packed.pop("shape"), packed.pop("data")
