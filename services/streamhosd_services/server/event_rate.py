"""How often events come."""

from collections import deque
from collections.abc import Iterable

_WINDOW_SECONDS = 60.0
_MOST_INTERVALS = 512
_LEAST_WHOLE_SHARE = 0.25


class EventRate:
    """The inverse of the mean recent interval.

    An interval that spans a hole may hide events, so it is left out while enough others remain.

    All arguments are positions in samples, which a clock that is set does not disturb.
    """

    def __init__(self, rate: float, holes: Iterable[int]) -> None:
        self._rate = rate
        self._intervals: deque[tuple[int, int, bool]] = deque()
        """Where each ended, its length, and whether it is free of holes."""
        self._holes: deque[int] = deque(holes, _MOST_INTERVALS)
        self._last: int | None = None
        self._whole_count = self._whole_length = 0

    def note_hole(self, position: int) -> None:
        self._holes.append(position)

    def note_event(self, position: int) -> None:
        is_whole = True
        while self._holes and self._holes[0] < position:
            self._holes.popleft()
            is_whole = False
        if self._last is not None:
            self._intervals.append((position, position - self._last, is_whole))
            self._whole_count += is_whole
            self._whole_length += is_whole * (position - self._last)
            if len(self._intervals) > _MOST_INTERVALS:
                self._drop_oldest()
        self._last = position

    def per_sample(self, position: int) -> float:
        """Events per sample at `position`; 0 once they have clearly stopped."""
        intervals = self._intervals
        while intervals and intervals[0][0] < position - _WINDOW_SECONDS * self._rate:
            self._drop_oldest()
        if not intervals:
            return 0.0
        if self._whole_count >= _LEAST_WHOLE_SHARE * len(intervals):
            mean = spacing = self._whole_length / self._whole_count
        else:
            lengths = sorted(length for _, length, _ in intervals)
            mean, spacing = _mean_cycle(lengths), sum(lengths) / len(lengths)
        silence = position - intervals[-1][0]
        return 0.0 if mean <= 0 or silence > max(4 * spacing, 5 * self._rate) else 1 / mean

    def _drop_oldest(self) -> None:
        _, length, is_whole = self._intervals.popleft()
        self._whole_count -= is_whole
        self._whole_length -= is_whole * length


def _mean_cycle(lengths: list[int]) -> float:
    """Of sorted intervals that may each be several cycles. The short ones are taken for one."""
    one = max(lengths[len(lengths) // 4], 1)
    return sum(lengths) / sum(max(round(length / one), 1) for length in lengths)
