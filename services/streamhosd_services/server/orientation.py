"""Noticing samples that are sent as channels x samples."""

from streamhosd import wire
from streamhosd_services.sources.base import Chunk

_PROOF = 3  # Messages in a row; one step of the stamps can be a loss.


class Orientation:
    """Compares each message of a stream with the one before."""

    def __init__(self) -> None:
        self._shape = (0, 0)
        self._t0: float | None = None
        self._signs = self._sound = 0

    @property
    def is_sound(self) -> bool:
        """Whether enough messages in a row have shown no sign."""
        return self._sound > _PROOF

    def advice(self, chunk: Chunk) -> str:
        """Say why `chunk` looks transposed, or nothing. The format may differ from the last."""
        rows, width = chunk.samples.shape
        if chunk.seq is None or not rows:
            return ""
        sign = self._sign(chunk) if rows == self._shape[0] else ""
        self._shape, self._t0 = (rows, width), chunk.t0
        self._signs = self._signs + 1 if sign else 0
        self._sound = 0 if sign else self._sound + 1
        if self._signs < _PROOF:
            return ""
        return f"messages have {rows} rows, {sign}; {wire.TRANSPOSE}"

    def _sign(self, chunk: Chunk) -> str:
        (rows, width), last_width = chunk.samples.shape, self._shape[1]
        if len(chunk.labels) == rows != width:
            return "and as many labels"
        if chunk.t0 is not None and self._t0 is not None:
            passed = (chunk.t0 - self._t0) * chunk.rate
            if abs(passed - last_width) < min(last_width, abs(passed - rows)) / 4:
                return "but their stamps advance by the number of columns"
        return "but a changing number of columns" if width != last_width else ""
