"""From a detector's position back to the stream's sample count and the source's time.

The two counts part ways at a long hole, which is shortened before a detector sees it.
"""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple


class Span(NamedTuple):
    """Detector positions from `start` to `stop`, over which samples and time run evenly."""

    start: int
    stop: int
    sample: int
    time: float
    period: float


class Ledger:
    """Records when each stretch of rows was sampled, by the clock as it was known on arrival."""

    def __init__(self, first_sample: int) -> None:
        self.position = 0
        """Rows handed to the detectors."""
        self.sample = first_sample
        """Index of the stream's next sample."""
        self.newest_time = 0.0
        self.jumped_at = 0
        """The position of the latest jump of the clock."""
        self._starts: list[int] = []
        self._entries: list[tuple[int, int, float, float]] = []

    def enter(self, rows: int, time: float, period: float) -> None:
        self._starts.append(self.position)
        self._entries.append((rows, self.sample, time, period))
        self.position += rows
        self.sample += rows
        self.newest_time = time + (rows - 1) * period

    def skip(self, rows: int, samples: int) -> None:
        """Note that `rows` of filling stand for `samples` that never came."""
        self.position += rows
        self.sample += samples

    def locate(self, position: int) -> tuple[int, float]:
        """Return the sample index and the time of a detector's position."""
        index = max(bisect_right(self._starts, position) - 1, 0)
        _, sample, time, period = self._entries[index]
        into = position - self._starts[index]
        return sample + into, round(time + into * period, 9)

    def spans(self, start: int, stop: int) -> Iterator[Span]:
        """Cut a range of positions wherever time breaks, and leave out the filling."""
        span = None
        for index in range(max(bisect_right(self._starts, start) - 1, 0), len(self._starts)):
            rows, _, _, period = self._entries[index]
            first, last = max(self._starts[index], start), min(self._starts[index] + rows, stop)
            if first >= stop:
                break
            if first >= last:
                continue
            sample, time = self.locate(first)
            if span and span.stop == first and _runs_on(span, sample, time):
                span = span._replace(stop=last)
                continue
            if span:
                yield span
            span = Span(first, last, sample, time, period)
        if span:
            yield span

    def forget_before(self, position: int) -> None:
        stale = bisect_right(self._starts, position) - 1
        if stale > 0:
            del self._starts[:stale], self._entries[:stale]


def _runs_on(span: Span, sample: int, time: float) -> bool:
    rows = span.stop - span.start
    on_time = abs(span.time + rows * span.period - time) < span.period / 2
    return on_time and sample == span.sample + rows
