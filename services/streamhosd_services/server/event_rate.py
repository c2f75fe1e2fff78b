"""How often events come."""

from collections import deque

_WINDOW_SECONDS = 60.0
_MOST_INTERVALS = 512
_LEAST_WHOLE_SHARE = 0.25


class EventRate:
    """The inverse of the mean recent interval.

    An interval that spans a hole may hide events, so it is left out while enough others remain.

    All arguments are positions in samples, which a clock that is set does not disturb.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._intervals: deque[tuple[int, int, bool]] = deque(maxlen=_MOST_INTERVALS)
        """Where each ended, its length, and whether it is free of holes."""
        self._holes: deque[int] = deque(maxlen=_MOST_INTERVALS)
        self._last: int | None = None

    def note_hole(self, position: int) -> None:
        self._holes.append(position)

    def note_event(self, position: int) -> None:
        is_whole = True
        while self._holes and self._holes[0] < position:
            self._holes.popleft()
            is_whole = False
        if self._last is not None:
            self._intervals.append((position, position - self._last, is_whole))
        self._last = position

    def per_sample(self, position: int) -> float:
        """Events per sample at `position`; 0 once they have clearly stopped."""
        intervals = self._intervals
        while intervals and intervals[0][0] < position - _WINDOW_SECONDS * self._rate:
            intervals.popleft()
        if not intervals:
            return 0.0
        lengths = [length for _, length, is_whole in intervals if is_whole]
        if len(lengths) >= _LEAST_WHOLE_SHARE * len(intervals):
            mean = spacing = sum(lengths) / len(lengths)
        else:
            lengths = sorted(length for _, length, _ in intervals)
            mean, spacing = _mean_cycle(lengths), sum(lengths) / len(lengths)
        silence = position - intervals[-1][0]
        return 0.0 if mean <= 0 or silence > max(4 * spacing, 5 * self._rate) else 1 / mean


def _mean_cycle(lengths: list[int]) -> float:
    """Of sorted intervals that may each be several cycles. The short ones are taken for one."""
    one = max(lengths[len(lengths) // 4], 1)
    return sum(lengths) / sum(max(round(length / one), 1) for length in lengths)
