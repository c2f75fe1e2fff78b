"""The time of each row of a file, from stamps that may be late, coarse, or interrupted.

A stamp can be late, but never early. So the offset of the stamps from an even count is judged by
its lowest value over the next seconds: bursts and rounding leave that floor level, drift tilts
it, and lost samples lift it in one step.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from streamhosd.arrays import Floats, Integers, Signal
from streamhosd.recordings.contents import Rows, Warn

LARGEST_STAMP = 1e30
_STAMPS_TO_MEASURE = 2**15
_LOOK_AHEAD = 2.0  # seconds
_LEAST_JUMP = 0.05  # seconds; a smaller step back is a correction, and is followed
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


def measure_rate(stamps: Floats) -> float | None:
    """The rate between gaps, as the roundest number that the stamps allow; None if they stand."""
    stamps = _without_slips(_without_blanks(stamps))
    period = _rough_period(stamps)
    if period is None:
        return None
    spans, counts = _packets(stamps, period)
    if len(spans) == 0:
        return None
    period = float(np.median(spans / counts))
    for _ in range(3):
        excess = spans - counts * period
        jitter = _jitter(excess)
        unbroken = np.abs(excess) <= _tolerance(jitter, period)
        duration = float(spans[unbroken].sum())
        if duration <= 0:
            return None
        period = duration / int(counts[unbroken].sum())
    rate = 1 / period
    # Each end of each unbroken stretch adds its jitter to the doubt.
    doubt = rate * 2 * jitter * math.sqrt(1 + np.count_nonzero(~unbroken)) / duration
    rounded = (float(f"{rate:.{digits}g}") for digits in range(2, 7))
    return next((near for near in rounded if abs(near - rate) <= doubt), float(f"{rate:.7g}"))


class Clock:
    """Follows the stamps of one pass over a file. Times stay on the grid of `rate`."""

    def __init__(self, rate: float, measured_rate: float, warn: Warn) -> None:
        self._rate = rate
        self._period = 1 / measured_rate
        self._warn = warn
        self._tolerance = self._period / 2
        self._reach = math.ceil(_LOOK_AHEAD * measured_rate)
        self._row = 0
        self._origin = self._floor = math.nan
        self._set_back = 0.0
        self._gaps = _Tally()
        self._jumps = _Tally()
        self._strays = _Tally()

    def follow(self, rows: Iterable[Rows]) -> Iterator[Block]:
        """Time the rows, and at the end say what was wrong with their stamps."""
        held: tuple[Signal, Floats] | None = None
        for samples, stamps in rows:
            assert stamps is not None
            stamps = stamps + self._set_back
            if held is not None:
                samples = cast(Signal, np.concatenate([held[0], samples]))
                stamps = np.concatenate([held[1], stamps])
            stamps = self._mend(stamps)
            ready = max(0, len(stamps) - self._reach)
            if ready:
                yield self._block(samples[:ready], stamps)
            held = samples[ready:], stamps[ready:]
        if held is not None:
            yield self._block(held[0], _with_last_packet_completed(held[1]))
        self._report()

    def _mend(self, stamps: Floats) -> Floats:
        stamps = _without_slips(_without_blanks(stamps))
        spans, counts = _packets(stamps, self._period)
        if len(spans):
            # Judged anew each time: stamps of six digits get coarser as they grow.
            self._tolerance = _tolerance(_jitter(spans - counts * self._period), self._period)
            self._reach = max(self._reach, 2 * int(np.median(counts)))
        steps = np.diff(stamps, prepend=stamps[0])
        back = np.where(steps < -max(self._tolerance, _LEAST_JUMP), self._period - steps, 0.0)
        self._jumps.add(back, self._even(len(stamps)))
        self._set_back += float(back.sum())
        mended: Floats = stamps + np.cumsum(back)
        return mended

    def _even(self, count: int) -> Floats:
        return np.arange(self._row, self._row + count, dtype=np.float64) * self._period

    def _block(self, samples: Signal, stamps: Floats) -> Block:
        """Time `samples`, given their stamps and those that follow."""
        from scipy.ndimage import minimum_filter1d

        count = len(samples)
        even = self._even(len(stamps))
        size = min(self._reach, len(stamps))
        floor = minimum_filter1d(stamps - even, size, origin=-(size // 2), mode="nearest")[:count]
        if self._row == 0:
            self._origin = self._floor = float(floor[0])
        steps = np.diff(floor, prepend=self._floor)
        lost = np.where(steps > self._tolerance, steps, 0.0)
        times = np.round((even[:count] + floor - self._origin) * self._rate) / self._rate
        self._gaps.add(lost, times - lost)
        drift = abs(float((steps - lost).sum()))
        if drift > _MOST_DRIFT * count * self._period + 2 * self._tolerance:
            self._strays.add(np.array([drift]), times)
        self._row += count
        self._floor = float(floor[-1])
        missing = np.minimum(np.round(lost * self._rate), 2.0**53).astype(np.int64)
        return Block(samples, times, missing)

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

    def add(self, seconds: Floats, times: Floats) -> None:
        places = np.flatnonzero(seconds)
        if len(places) and not self.count:
            self.first = float(times[places[0]])
        self.count += len(places)
        self.seconds += float(seconds.sum())

    def __str__(self) -> str:
        if self.count == 1:
            return f"at {self.first:.3f} s ({self.seconds:.3f} s)"
        return f"in {self.count} places from {self.first:.3f} s on ({self.seconds:.3f} s in all)"


def _without_blanks(stamps: Floats) -> Floats:
    """A row without a stamp belongs to the packet of the last stamp."""
    known = np.abs(stamps) < LARGEST_STAMP
    if known.all():
        return stamps
    if not known.any():
        return np.zeros(len(stamps))
    latest = np.maximum.accumulate(np.where(known, np.arange(len(stamps)), np.argmax(known)))
    return stamps[latest]


def _without_slips(stamps: Floats) -> Floats:
    """Put a lone wild stamp between its neighbours."""
    mended = stamps.copy()
    before, middle, after = stamps[:-2], stamps[1:-1], stamps[2:]
    wild = (before <= after) & ((middle < before) | (middle > after))
    mended[1:-1] = np.where(wild, (before + after) / 2, middle)
    return mended


def _with_last_packet_completed(stamps: Floats) -> Floats:
    """Add the rows that a cut-off last packet lacks, or it would seem to have come late."""
    starts = np.flatnonzero(np.diff(stamps)) + 1
    if len(starts) < 2:
        return stamps
    lacking = (starts[-1] - starts[-2]) - (len(stamps) - starts[-1])
    return np.pad(stamps, (0, max(0, int(lacking))), mode="edge")


def _rough_period(stamps: Floats) -> float | None:
    """From strides longer than a burst, and longer than the stamps' resolution."""
    stride = min(256, max(1, len(stamps) // 4))
    while stride < len(stamps):
        period = float(np.median(stamps[stride:] - stamps[:-stride])) / stride
        if period != 0:
            return period if 1e-12 < period < 1e15 else None
        stride *= 2
    return None


def _packets(stamps: Floats, period: float) -> tuple[Floats, Integers]:
    """The time that each packet took and its rows. Rows stamped together are one packet."""
    ends = np.flatnonzero(np.diff(stamps) > period / 2)
    if len(ends) == 1:
        ends = np.append(ends, len(stamps) - 1)
    return np.diff(stamps[ends]), np.diff(ends)


def _jitter(excess: Floats) -> float:
    """Judged by packets that come early, since a late one may follow a loss."""
    return max(0.0, -float(np.quantile(excess, 0.01, method="higher")))


def _tolerance(jitter: float, period: float) -> float:
    return max(period / 2, 2 * jitter)
