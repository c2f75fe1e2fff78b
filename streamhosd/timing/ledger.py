"""From a detector's position back to the stream's sample count and the source's time.

The two counts part ways at a long hole, which is shortened before a detector sees it.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple


class Span(NamedTuple):
    """Detector positions from `start` to `stop`, over which samples and time run evenly."""

    start: int
    stop: int
    sample: int
    time: float
    period: float


class _Entry(NamedTuple):
    sample: int
    time: float
    period: float
    is_filling: bool = False


class Ledger:
    """Records when each stretch of rows was sampled, by the clock as it was known on arrival."""

    def __init__(self, first_sample: int, period: float) -> None:
        self.position = 0
        """Rows handed to the detectors."""
        self.sample = first_sample
        """Index of the stream's next sample."""
        self.jumped_at = 0
        """The position of the latest jump of the clock."""
        self._starts = [0]
        self._entries = [_Entry(first_sample, first_sample * period, period)]
        # The last entry again: each message of a service reads it, from a cold cache.
        self._start, self._time, self._period = 0, first_sample * period, period

    @property
    def next_time(self) -> float:
        return self._time + (self.position - self._start) * self._period

    @property
    def newest_time(self) -> float:
        return self.next_time - self._period if self.position else 0.0

    def begin(self, time: float, period: float) -> None:
        """The next row was sampled at `time`, and those after it `period` apart."""
        self._enter(_Entry(self.sample, time, period))

    def extend(self, rows: int) -> None:
        self.position += rows
        self.sample += rows

    def skip(self, rows: int, samples: int) -> None:
        """Note that `rows` of filling stand for `samples` that never came. `begin` must follow."""
        self._enter(_Entry(self.sample, self.next_time, self._period, is_filling=True))
        self.position += rows
        self.sample += samples

    def locate(self, position: int) -> tuple[int, float]:
        """Return the sample index and the time of a detector's position."""
        index = self._index_of(position)
        sample, time, period, _ = self._entries[index]
        into = position - self._starts[index]
        return sample + into, round(time + into * period, 9)

    def spans(self, start: int, stop: int) -> Iterator[Span]:
        """Cut a range of positions wherever time breaks, and leave out the filling."""
        span = None
        index = self._index_of(start)
        borders = pairwise([*self._starts[index:], self.position])
        for (begin, end), entry in zip(borders, self._entries[index:], strict=True):
            first, last = max(begin, start), min(end, stop)
            if first >= stop:
                break
            if first >= last or entry.is_filling:
                continue
            sample, time = self.locate(first)
            if span and span.stop == first and _runs_on(span, sample, time):
                span = span._replace(stop=last)
                continue
            if span:
                yield span
            span = Span(first, last, sample, time, entry.period)
        if span:
            yield span

    def forget_before(self, position: int) -> None:
        if stale := self._index_of(position):
            del self._starts[:stale], self._entries[:stale]

    def _index_of(self, position: int) -> int:
        return max(bisect_right(self._starts, position) - 1, 0)

    def _enter(self, entry: _Entry) -> None:
        self._start, self._time, self._period = self.position, entry.time, entry.period
        if self._starts[-1] == self.position:
            self._entries[-1] = entry
        else:
            self._starts.append(self.position)
            self._entries.append(entry)


def _runs_on(span: Span, sample: int, time: float) -> bool:
    rows = span.stop - span.start
    on_time = abs(span.time + rows * span.period - time) < span.period / 2
    return on_time and sample == span.sample + rows
