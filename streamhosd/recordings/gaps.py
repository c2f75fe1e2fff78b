"""Turning rows with gaps into an even signal, and places in that signal back into rows."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Integers, Signal
from streamhosd.recordings.clock import Block

_LONGEST_BRIDGED = 2  # samples
_LONGEST_PIECE = 60.0  # seconds
_LARGEST_PIECE = 2**18  # rows


class _Stretch(NamedTuple):
    first_row: int
    places: Integers
    """Per row: its index in the even signal."""
    times: Floats


class GapFiller:
    """Puts NaN where samples were lost.

    Two windows of it part what came before from what follows, so a longer gap gets no more. A
    sample or two are bridged with the next value instead, which costs no event.
    """

    def __init__(self, window: float, rate: float) -> None:
        self._rate = rate
        self.window = window
        """It may change between blocks, as when the preset `auto` has chosen one."""
        self._most_rows = min(math.ceil(_LONGEST_PIECE * rate), _LARGEST_PIECE)
        self._stretches: deque[_Stretch] = deque()
        self._length = 0
        self.rows = 0
        """Rows of the file taken so far."""
        self.left_out = 0
        """Lost samples that have no row in the even signal."""

    def fill(self, block: Block) -> Iterator[Signal]:
        """Yield the even signal of the next block, in pieces of a minute at most."""
        longest = math.ceil(2 * self.window * self._rate) + _LONGEST_BRIDGED
        added = np.minimum(block.missing, longest)
        places = np.cumsum(added + 1) - 1
        length = int(places[-1]) + 1
        self._stretches.append(_Stretch(self.rows, self._length + places, block.times))
        self._length += length
        self.rows += len(places)
        self.left_out += int((block.missing - added).sum())
        for start in range(0, length, self._most_rows):
            if length == len(places):
                yield block.samples[start : start + self._most_rows]
                continue
            wanted = np.arange(start, min(start + self._most_rows, length))
            rows = np.searchsorted(places, wanted)
            piece = block.samples[rows]
            piece[(places[rows] != wanted) & (block.missing[rows] > _LONGEST_BRIDGED)] = np.nan
            yield piece

    def locate(self, places: Integers) -> tuple[Integers, Floats]:
        """The row of the file and the time for each of `places` in the even signal."""
        rows, times = np.empty(len(places), np.int64), np.empty(len(places))
        ends = [stretch.places[-1] for stretch in self._stretches]
        homes = np.searchsorted(ends, places).clip(max=len(ends) - 1)
        for home, stretch in enumerate(self._stretches):
            here = homes == home
            within = np.searchsorted(stretch.places, places[here]).clip(max=len(stretch.times) - 1)
            rows[here], times[here] = stretch.first_row + within, stretch.times[within]
        return rows, times

    def rows_within(self, start: int, stop: int) -> tuple[Integers, Floats]:
        """The place and the time of each of the file's rows from `start` to before `stop`."""
        parts = [
            (each, slice(*np.searchsorted(each.places, [start, stop]))) for each in self._stretches
        ]
        places = [np.empty(0, np.int64), *(each.places[part] for each, part in parts)]
        times = [np.empty(0), *(each.times[part] for each, part in parts)]
        return np.concatenate(places), np.concatenate(times)

    def time_of(self, place: float) -> float:
        """The time at any place, also between rows or in a gap: it counts from the nearest row."""
        nearest, time = math.inf, 0.0
        for _, places, times in self._stretches:
            after = int(np.searchsorted(places, place))
            for row in (max(after - 1, 0), min(after, len(places) - 1)):
                if abs(distance := place - float(places[row])) < abs(nearest):
                    nearest, time = distance, float(times[row])
        return time + nearest / self._rate

    def forget_before(self, place: int) -> None:
        """Free what `locate` would need for earlier places."""
        while len(self._stretches) > 1 and self._stretches[0].places[-1] < place:
            self._stretches.popleft()

    def caveat(self, outputs: str) -> str:
        """What to tell the user about `outputs` that show the even signal."""
        return f"the time axis of {outputs} leaves out {self.left_out / self._rate:.1f} s of gaps"
