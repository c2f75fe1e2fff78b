"""How often events come."""

from collections import deque

_WINDOW_SECONDS = 60.0
_MOST_INTERVALS = 512


class EventRate:
    """The inverse of the mean recent interval. An interval that spans a hole is not one.

    All arguments are positions in samples, which a clock that is set does not disturb.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._intervals: deque[tuple[int, int]] = deque(maxlen=_MOST_INTERVALS)
        self._holes: deque[int] = deque(maxlen=_MOST_INTERVALS)
        self._last: int | None = None

    def note_hole(self, position: int) -> None:
        self._holes.append(position)

    def note_event(self, position: int) -> None:
        while self._holes and self._holes[0] < position:
            self._holes.popleft()
            self._last = None
        if self._last is not None:
            self._intervals.append((position, position - self._last))
        self._last = position

    def per_sample(self, position: int) -> float:
        """Events per sample at `position`; 0 once they have clearly stopped."""
        intervals = self._intervals
        while intervals and intervals[0][0] < position - _WINDOW_SECONDS * self._rate:
            intervals.popleft()
        total = sum([length for _, length in intervals])
        if total <= 0:
            return 0.0
        mean = total / len(intervals)
        silence = position - (intervals[-1][0] if self._last is None else self._last)
        return 0.0 if silence > max(4 * mean, 5 * self._rate) else 1 / mean
