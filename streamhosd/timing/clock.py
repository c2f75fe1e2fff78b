"""A source's clock, as a line along the floor of its stamps against the count of rows."""

import math
from array import array
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Floats

_MEMORY_SECONDS = 30.0
_LEAST_MEMORY_SECONDS = 2.0
_REFIT_SECONDS = 1.0
_RETRY_SECONDS = 8.0  # Stamps that made no sense are looked at again this often.
_MOST_ROWS_PER_FIT = 2**13
_PACKETS_PER_LIVE_FIT = 24  # A fit costs about as much as that many ordinary messages.
_LATEST_PACKETS = 4
_LEAST_JUMP = 0.05  # Seconds; a smaller step is a correction, and is followed.
_MOST_JITTER = 0.25  # seconds
_JITTERS_TOLERATED = 2.5  # Covers all of an even spread of delays, and 92% of an exponential one.
_LIVE_HICCUP = 0.03, 0.1  # Seconds that a sender may pause: with short packets, and with long ones.
MOST_RATE_ERROR = 4.0


class Clock:
    """Row `row` was sampled at `time`. Between fits and verdicts the line stands still."""

    def __init__(self, row: float, time: float, period: float, unit: float, live: bool) -> None:
        self.row, self.time, self.period = row, time, period
        self.unit = unit
        """Seconds per unit of the stamps."""
        self.jitter = 0.0
        """By how much a packet's stamp is late, on average."""
        self.packet = 1
        """The rows that come, and are lost, together."""
        self.worst = 0.0
        """By how much any stamp was recently late, such as the first of a packet."""
        self.exact_since = math.inf
        """The row from which the stamps have come from a count of samples."""
        self.guessed_to: float | None = None
        """The last row of stamps too few to show their jitter, until a later one bears them out."""
        self.tolerance = period / 2
        """How far from the line a stamp may lie and be on time."""
        self.memory = _MEMORY_SECONDS / 3
        """The seconds of stamps that `period` rests on."""
        self.next_fit = row
        self.seen_rows, self.seen_errors = array("d"), array("d")
        """The stamps accepted since the last fit, each by its distance above the line."""
        self._live = live
        self._interval = 0.0
        self._level = 0.0
        """`level_before` as the last fit left it."""
        self._fastest, self._slowest = period / MOST_RATE_ERROR, period * MOST_RATE_ERROR

    @property
    def is_exact(self) -> bool:
        return self.exact_since < math.inf

    @property
    def precision(self) -> float:
        """Of exact stamps. A double holds Unix time to a quarter of a microsecond."""
        return max(0.003 * self.period, 1e-6)

    @property
    def spread(self) -> float:
        """How far above the line jitter lifts an ordinary stamp."""
        return _JITTERS_TOLERATED * self.jitter

    @property
    def least_jump(self) -> float:
        return max(2 * self.tolerance, _LEAST_JUMP)

    def level_before(self, row: float) -> float:
        """How far above the line the floor of the latest stamps was."""
        first = bisect_left(self.seen_rows, row - _LATEST_PACKETS * self.packet)
        latest = self.seen_errors[first:] or self.seen_errors[-1:] or [self._level]
        level = max(min(latest), latest[-1] - self.spread)
        return level if level >= -self.tolerance else 0.0

    def time_of(self, row: float) -> float:
        return self.time + (row - self.row) * self.period

    def errors(self, rows: Floats, stamps: Floats) -> Floats:
        return stamps * self.unit - (self.time + (rows - self.row) * self.period)

    def is_whole(self, seconds: Floats) -> bool:
        """Whether these are whole numbers of periods."""
        off = seconds - np.rint(seconds / self.period) * self.period
        return bool(np.abs(off).max() <= self.precision)

    def study(self, rows: Floats, stamps: Floats) -> None:
        """Learn the sender's habits from its first stamps, among which there may be losses."""
        errors = self.errors(rows, stamps)
        steps = np.diff(errors)
        if len(steps) > 1 and steps.min() >= -self.precision and self.is_whole(steps):
            self.exact_since = rows[0]
        elif len(steps):
            ends = self._packet_ends(rows, errors)
            # Within a packet that is dated back from its arrival, all steps are the same.
            is_odd = np.abs(steps - np.median(steps)) > self.precision
            borders = rows[:-1][ends[:-1] & (is_odd | (np.diff(rows) > 1))]
            self.packet = int(np.median(np.diff(borders))) if len(borders) > 2 else 1
            self.worst = (self.packet - 1) * self.period
            # Losses hide how late a stamp was, but not by how much it beats the one before.
            drops = -np.diff(errors[ends])
            drops = drops[(drops > self.precision) & (drops < _MOST_JITTER)]
            self.jitter = max(_lateness(errors[ends]), float(drops.mean()) if len(drops) else 0.0)
        self.plan(rows[0], is_steady=False)

    def refit(self, row: float) -> None:
        """Move the line to the floor of the stamps seen, and turn it by the same."""
        rows, errors = np.frombuffer(self.seen_rows), np.frombuffer(self.seen_errors)
        if self.guessed_to is not None and (rows > self.guessed_to).any():
            self.guessed_to = None
        if len(errors) > 1:
            is_exact = np.abs(errors[1:] - errors[:-1]).max() <= self.precision
            self.exact_since = min(self.exact_since, row) if is_exact else math.inf
            self.worst = float(errors.max())
        if not self.is_exact:
            errors = errors[self._packet_ends(rows, errors) & (errors >= -self.tolerance)]
        floor = float(errors.min()) if len(errors) else 0.0
        if len(errors) > _LATEST_PACKETS:  # The floor may have risen meanwhile.
            floor = max(floor, float(errors[-_LATEST_PACKETS:].min()) - self.spread)
        floor = floor if abs(floor) <= self.tolerance else 0.0
        self.jitter += ((0.0 if self.is_exact else _lateness(errors)) - self.jitter) / 4
        # The floor is itself uncertain by the jitter, so that much of its move counts half.
        move = floor - min(max(floor, -self.jitter), self.jitter) / 2
        self._move(row, move)
        self.plan(row, is_steady=abs(floor) < 0.05 * self.period + self.jitter / 4)

    def bend(self, row: float, error: float) -> None:
        """Meet stamps that have crept `error` off the line, and trust its slope less."""
        self.memory = max(self.memory / 2, _LEAST_MEMORY_SECONDS)
        self._move(row, error)
        self.plan(row, is_steady=False)

    def plan(self, row: float, is_steady: bool) -> None:
        """Set the tolerance, and the next fit. A line that holds is fitted ever more rarely."""
        most_of_a_packet = 0.75 * self.packet * self.period
        # It is better to wait for a late packet than to overlook a lost one, if that can be told.
        can_tell = self.packet > 1 and self.jitter < 0.6 * most_of_a_packet
        spread = min(self.spread, most_of_a_packet) if can_tell else self.spread
        # Where rows share a stamp, which of them is the last varies by one.
        self.tolerance = max(self.period * (0.5 if self.packet == 1 else 1.25), spread)
        longest = _MOST_ROWS_PER_FIT
        if self._live and not self.is_exact:
            # Less than a packet cannot be lost, and a sender that pauses may never make up for it.
            least, most = _LIVE_HICCUP
            hiccup = min(max(most_of_a_packet, least), most)
            self.tolerance = max(self.tolerance, hiccup)
            longest = min(longest, _PACKETS_PER_LIVE_FIT * self.packet)
        if self.guessed_to is not None:
            self.tolerance = max(self.tolerance, _LIVE_HICCUP[1])
        shortest = max(_REFIT_SECONDS / self.period, 2 * self.packet, 8)
        self._interval = max(shortest, min(2 * self._interval, longest) * is_steady)
        self.next_fit = row + math.ceil(self._interval)

    def _move(self, row: float, seconds: float) -> None:
        """Thus the period is the mean slope of the line's own path, over `memory`."""
        elapsed = (row - self.row) * self.period
        self._level = self.level_before(row) - seconds
        self.seen_rows, self.seen_errors = array("d"), array("d")
        self.row, self.time = row, self.time_of(row) + seconds
        self.memory = max(min(self.memory + elapsed, _MEMORY_SECONDS), 2 * elapsed)
        period = self.period * (1 + seconds / self.memory)
        self.period = min(max(period, self._fastest), self._slowest)

    def _packet_ends(self, rows: Floats, errors: Floats) -> NDArray[np.bool_]:
        """The stamps that the next one does not crowd. The very last may be inside a packet."""
        ends = np.ones(len(rows), np.bool_)
        ends[:-1] = errors[1:] - errors[:-1] > (0.5 - (rows[1:] - rows[:-1])) * self.period
        return ends


class Count(Clock):
    """Stands in for stamps that tell no time: all are on time, and none moves the line."""

    def __init__(self, row: float, time: float, period: float) -> None:
        super().__init__(row, time, period, 1.0, live=False)
        self.tolerance, self.next_fit = math.inf, row + _RETRY_SECONDS / period

    @property
    def least_jump(self) -> float:
        return 2 * _LEAST_JUMP

    def pace(self, row: float, stamp: float) -> float:
        """How far the stamps have advanced per row since the last fit."""
        first = self.time_of(self.seen_rows[0]) + self.seen_errors[0]
        return (stamp - first) / (row - self.seen_rows[0])

    def refit(self, row: float) -> None:
        del self.seen_rows[:], self.seen_errors[:]
        self.next_fit = row + _RETRY_SECONDS / self.period


def _lateness(errors: Floats) -> float:
    """How far a stamp lies above the lowest that follows, on average. A loss adds nothing."""
    if len(errors) < 2:
        return 0.0
    late = errors - np.minimum.accumulate(errors[::-1])[::-1]
    return float(np.minimum(late, _MOST_JITTER).sum()) / (len(errors) - 1)
