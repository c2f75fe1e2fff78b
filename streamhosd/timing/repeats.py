"""Recognizing what has come before. A stamp that is only old may be a clock that was set back."""

import math
import zlib
from array import array
from collections import deque

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Floats
from streamhosd.timing.ports import Rows

_MESSAGES_REMEMBERED = 256
_VALUES_COMPARED = 1024
_SECONDS_REMEMBERED = 5.0
_ROWS_THAT_SHOW_SHARING = 64


class RepeatedMessages:
    """For numbered messages: the same content under the same `seq` or the same `t0`."""

    def __init__(self) -> None:
        self._seen = array("d", [math.nan]) * (3 * _MESSAGES_REMEMBERED)
        """A ring of the content, `seq` and `t0` of each. Objects would take six times the room."""
        self._next = 0
        self._seq, self._t0 = -1, -math.inf

    def is_repeat(self, rows: Rows, seq: int, t0: float | None) -> bool:
        compared = rows if rows.size <= _VALUES_COMPARED else rows[:: rows.size // _VALUES_COMPARED]
        content = zlib.crc32(compared.tobytes(), len(rows))
        seen, at, stamp = self._seen, self._next, math.nan if t0 is None else t0
        if seq <= self._seq or stamp <= self._t0:
            for old in range(0, len(seen), 3):
                if seen[old] == content and (seen[old + 1] == seq or seen[old + 2] == stamp):
                    return True
        seen[at], seen[at + 1], seen[at + 2] = content, seq, stamp
        self._next, self._seq, self._t0 = (at + 3) % len(seen), seq, stamp
        return False


class RepeatedSamples:
    """For LSL, which keeps no message borders: the same values under the same stamp.

    A burst under one stamp may well hold one value twice, so once a sender is seen to share
    stamps, nothing more is dropped.
    """

    def __init__(self, rate: float) -> None:
        self._most = math.ceil(min(rate * _SECONDS_REMEMBERED, 2**16))
        self._recent: deque[tuple[Floats, Floats]] = deque()
        self._remembered = self._total = 0
        self._latest = -math.inf
        """No stamp that is remembered is later."""
        self._was_repeat = self._shares_stamps = False

    def drop_repeats(self, rows: Rows, stamps: Floats) -> tuple[Rows, Floats, int]:
        """Return the new rows, their stamps, and how many runs of repeats began."""
        if self._shares_stamps or not len(rows):
            return rows, stamps, 0
        with np.errstate(all="ignore"):
            sums = np.add.reduce(rows.real, axis=1, dtype=np.float64)
        while self._recent and self._remembered - len(self._recent[0][0]) >= self._most:
            self._remembered -= len(self._recent.popleft()[0])
        self._recent.append((stamps, sums))
        self._remembered += len(rows)
        self._total += len(rows)
        if stamps[0] > self._latest and np.count_nonzero(stamps[1:] > stamps[:-1]) == len(rows) - 1:
            self._latest, self._was_repeat = float(stamps[-1]), False
            return rows, stamps, 0
        repeats = self._find()[-len(rows) :]
        runs = int(np.count_nonzero(repeats & ~np.append(self._was_repeat, repeats[:-1])))
        self._was_repeat = bool(repeats[-1])
        return rows[~repeats], stamps[~repeats], runs

    def _find(self) -> NDArray[np.bool_]:
        """Which of the rows remembered repeat one of the `_most` before them."""
        stamps, sums = map(np.concatenate, zip(*self._recent, strict=True))
        sums = np.nan_to_num(sums)
        self._latest = float(np.fmax.reduce(stamps, initial=-math.inf))
        order = np.lexsort((sums, stamps))
        before, after = order[:-1], order[1:]
        repeats = np.zeros(len(stamps), np.bool_)
        is_same = (stamps[before] == stamps[after]) & (sums[before] == sums[after])
        repeats[after] = is_same & (after - before <= self._most)
        is_early = np.arange(self._total - len(stamps) + 1, self._total) < _ROWS_THAT_SHOW_SHARING
        shared = (stamps[1:] == stamps[:-1]) & (is_early | (sums[1:] != sums[:-1]))
        if shared.any():
            self._shares_stamps = True
            repeats[int(shared.argmax()) + 1 :] = False
            self._recent.clear()
        return repeats
