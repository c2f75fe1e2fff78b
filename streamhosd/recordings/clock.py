"""The time of each row of a file, from stamps that may be late, coarse, or interrupted."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from streamhosd.arrays import Floats, Integers, Signal
from streamhosd.recordings.contents import Rows, Warn
from streamhosd.timing import LARGEST_STAMP, Stretch, Timekeeper, measure_rate

__all__ = ["LARGEST_STAMP", "Block", "Clock", "count_time", "first_stamps", "measure_rate"]

_STAMPS_TO_MEASURE = 2**15
_MOST_DRIFT = 0.05


class Block(NamedTuple):
    """Consecutive rows of a recording."""

    samples: Signal
    """Samples x channels, NaN where a value is absent."""
    times: Floats
    """Per row: seconds since the first sample of the recording."""
    missing: Integers
    """Per row: how many samples were lost just before it."""


def count_time(rows: Iterable[Rows], rate: float) -> Iterator[Block]:
    """Time the rows of a file without a clock."""
    start = 0
    for samples, _ in rows:
        stop = start + len(samples)
        yield Block(samples, np.arange(start, stop) / rate, np.zeros(len(samples), np.int64))
        start = stop


def first_stamps(rows: Iterable[Rows]) -> Floats:
    """Read as many stamps as it takes to measure a rate."""
    stamps = np.empty(0)
    for _, more in rows:
        assert more is not None
        stamps = np.append(stamps, more)
        if len(stamps) >= _STAMPS_TO_MEASURE:
            break
    return stamps[:_STAMPS_TO_MEASURE]


class Clock:
    """Follows the stamps of one pass over a file. Times stay on the grid of `rate`."""

    def __init__(self, rate: float, measured_rate: float, warn: Warn) -> None:
        self._rate, self._measured_rate = rate, measured_rate
        self._warn = warn
        self._keeper = Timekeeper(measured_rate, live=False)
        self._stretch = Stretch(0, 0.0, 1 / measured_rate, 1.0)
        self._row = 0
        self._latest = 0.0
        self._origin = 0.0
        """The stamp at which the file would have begun, had its clock always been as it is now."""
        self._gaps, self._jumps, self._strays = _Tally(), _Tally(), _Tally()

    def follow(self, rows: Iterable[Rows]) -> Iterator[Block]:
        """Time the rows, and at the end say what was wrong with their stamps."""
        held: list[Signal] = []
        for samples, stamps in rows:
            assert stamps is not None
            held.append(samples)
            self._keeper.add_stamps(stamps)
            yield from self._settled(held)
        self._keeper.drain()
        yield from self._settled(held)
        self._report()

    def _settled(self, held: list[Signal]) -> Iterator[Block]:
        """Take the rows that have their time out of `held`."""
        first, count = self._row, self._keeper.settled - self._row
        if not count:
            return
        samples = held[0] if len(held) == 1 else cast(Signal, np.concatenate(held))
        held[:] = [samples[count:]] * (count < len(samples))
        times = np.arange(first, first + count, dtype=np.float64)
        missing = np.zeros(count, np.int64)
        stretches = self._keeper.stretches
        while self._row < first + count:
            while stretches and stretches[0].start <= self._row:
                missing[self._row - first] += self._begin(stretches.popleft())
            stop = min(stretches[0].start, first + count) if stretches else first + count
            start, time, period, *_ = self._stretch
            part = times[self._row - first : stop - first]
            part[:] = (part - start) * period + (time - self._origin)
            self._row = stop
        if times[0] < self._latest or (times[1:] < times[:-1]).any():  # Wait for a corrected clock.
            times = np.maximum.accumulate(np.maximum(times, self._latest))
        self._latest = float(times[-1])
        yield Block(samples[:count], np.rint(times * self._rate) / self._rate, missing)

    def _begin(self, stretch: Stretch) -> int:
        """Go over to `stretch`, and return the samples lost before it."""
        self._stretch = stretch
        self._origin = stretch.time if stretch.start == 0 else self._origin + stretch.jump
        time, hole = stretch.time - self._origin, stretch.lost * stretch.period
        if hole:
            self._gaps.add(time - hole, hole)
        if stretch.jump:
            self._jumps.add(time, -stretch.jump)
        if stretch.unit is None or abs(stretch.period * self._measured_rate - 1) > _MOST_DRIFT:
            self._strays.add(time, 0.0)
        return min(round(hole * self._rate), 2**53)

    def _report(self) -> None:
        if self._gaps.count:
            self._warn(f"samples are missing {self._gaps}; times allow for that")
        if self._jumps.count:
            self._warn(f"the clock steps back {self._jumps}; times count on regardless")
        if self._strays.count:
            start = self._strays.first
            self._warn(f"the rate changes after {start:g} s; times follow the stamps, roughly")


class _Tally:
    """How often something happened to the clock, and how many seconds it came to."""

    def __init__(self) -> None:
        self.count = 0
        self.seconds = 0.0
        self.first = math.nan

    def add(self, time: float, seconds: float) -> None:
        if not self.count:
            self.first = time
        self.count += 1
        self.seconds += seconds

    def __str__(self) -> str:
        if self.count == 1:
            return f"at {self.first:.3f} s ({self.seconds:.3f} s)"
        return f"in {self.count} places from {self.first:.3f} s on ({self.seconds:.3f} s in all)"
