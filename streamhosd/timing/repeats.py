"""Recognizing what has come before. A stamp that is only old may be a clock that was set back."""

import zlib
from collections import deque

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Floats
from streamhosd.timing.ports import Chunk, Rows

_MESSAGES_REMEMBERED = 128
_VALUES_COMPARED = 1024
_SECONDS_REMEMBERED = 5.0


class RepeatedMessages:
    """For numbered messages: the same content under the same `seq` or the same `t0`."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[int | None, float | None]] = {}
        self._older = self._seen

    def is_repeat(self, chunk: Chunk) -> bool:
        stride = chunk.samples.size // _VALUES_COMPARED + 1
        content = zlib.crc32(chunk.samples[::stride].tobytes(), len(chunk.samples))
        seen = self._seen.get(content) or self._older.get(content)
        if seen and (seen[0] == chunk.seq or (chunk.t0 is not None and seen[1] == chunk.t0)):
            return True
        if len(self._seen) >= _MESSAGES_REMEMBERED:
            self._older, self._seen = self._seen, {}
        self._seen[content] = chunk.seq, chunk.t0
        return False


class RepeatedSamples:
    """For LSL, which keeps no message borders: the same values under the same stamp."""

    def __init__(self, rate: float) -> None:
        self._most = rate * _SECONDS_REMEMBERED
        self._recent: deque[NDArray[np.complex128]] = deque()
        self._count = 0
        self._last = complex(-np.inf)
        self._was_repeat = False
        self._shares_stamps = False

    def drop_repeats(self, rows: Rows, stamps: Floats) -> tuple[Rows, Floats, int]:
        """Return the new rows, their stamps, and how many runs of repeats began."""
        keys = np.empty(len(rows) + 1, np.complex128)
        keys[0] = self._last
        keys.real[1:] = stamps
        with np.errstate(all="ignore"):
            keys.imag[1:] = np.nan_to_num(rows.sum(axis=1, dtype=np.float64))
        self._last = keys[-1]
        runs = 0
        if self._was_repeat or (keys.real[1:] <= keys.real[:-1]).any():
            repeats = self._find(keys)
            runs = int(np.count_nonzero(repeats & ~np.append(self._was_repeat, repeats[:-1])))
            self._was_repeat = bool(repeats[-1])
            rows, stamps, keys = rows[~repeats], stamps[~repeats], keys[np.append(True, ~repeats)]
        self._remember(keys[1:])
        return rows, stamps, runs

    def _find(self, keys: NDArray[np.complex128]) -> NDArray[np.bool_]:
        same_stamp = keys.real[1:] == keys.real[:-1]
        self._shares_stamps |= bool((same_stamp & (keys.imag[1:] != keys.imag[:-1])).any())
        repeats = np.ones(self._count + len(keys) - 1, np.bool_)
        if self._shares_stamps:  # A burst under one stamp may well hold one value twice.
            return ~repeats[self._count :]
        known = np.concatenate([*self._recent, keys[1:]])
        repeats[np.unique(known, return_index=True, equal_nan=False)[1]] = False
        return repeats[self._count :]

    def _remember(self, keys: NDArray[np.complex128]) -> None:
        if len(keys):
            self._recent.append(keys)
            self._count += len(keys)
            while self._count - len(self._recent[0]) >= self._most:
                self._count -= len(self._recent.popleft())
