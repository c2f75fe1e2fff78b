"""A source's clock, as a straight line through its stamps against the sample count."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

Mark = tuple[int, float]
"""A sample's index and its stamp."""

UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}

_UNIX_TIME = (1e9, 1e10)
_MEMORY_SECONDS = 30.0
_MOST_JITTER = 0.25
_MOST_RATE_ERROR = 4.0


class Clock:
    """A least-squares line that forgets, so it smooths jitter and follows drift."""

    def __init__(self, index: int, time: float, period: float, unit: float = 1.0) -> None:
        self.unit = unit
        """Seconds per unit of the stamps."""
        self.period = period
        self.jitter = 0.0
        """Mean distance of a stamp from the line."""
        self._marks = 0
        self.last_error = 0.0
        self._slowest, self._fastest = period * _MOST_RATE_ERROR, period / _MOST_RATE_ERROR
        self._index, self._time = float(index), time
        # The first slope counts as much as one second of stamps.
        self._weight = 1.0
        self._index_scatter = period**-3 / 12
        self._joint_scatter = self._index_scatter * period

    @property
    def tolerance(self) -> float:
        """How far from the line a stamp may lie and be ordinary."""
        return 0.6 * self.period + 3 * self.jitter

    @property
    def is_jittery(self) -> bool:
        return self.jitter > 0.002 * self.period

    @property
    def is_exact(self) -> bool:
        """Whether the stamps have long come from a sample counter, so that one alone is proof."""
        return self._marks >= 20 and not self.is_jittery

    def time_of(self, index: int) -> float:
        return self._time + (index - self._index) * self.period

    def shift(self, samples: int) -> None:
        """Keep all times, now that `samples` more are known to lie before them."""
        self._index += samples

    def bend(self, index: int, error: float) -> None:
        """Meet stamps that have drifted `error` off the line, by turning it about its centre."""
        across = index - self._index
        period = self.period + error / max(across, 2 / self.period)
        period = min(max(period, self._fastest), self._slowest)
        self._time += error - (period - self.period) * across
        self.period, self._joint_scatter = period, period * self._index_scatter
        self.last_error = 0.0

    def observe(self, index: int, error: float, rows: int) -> None:
        """Learn from a stamp that lies `error` after the line and speaks for `rows` samples."""
        keep = max(math.exp(-rows * self.period / _MEMORY_SECONDS), 0.8)
        self._weight = self._weight * keep + rows
        share = rows / self._weight
        across = index - self._index
        up = across * self.period + error
        self._index += share * across
        self._time += share * up
        lever = rows * (1 - share) * across
        self._index_scatter = self._index_scatter * keep + lever * across
        self._joint_scatter = self._joint_scatter * keep + lever * up
        slope = self._joint_scatter / self._index_scatter
        self.period = min(max(slope, self._fastest), self._slowest)
        self.note_jitter(error)

    def note_jitter(self, error: float) -> None:
        """Only what comes and goes counts: an error that stays must not excuse the next loss."""
        passing = min(abs(error), 2 * abs(error - self.last_error), _MOST_JITTER)
        self.last_error = error
        self._marks += 1
        self.jitter += (passing - self.jitter) / min(self._marks + 8, 64)

    def expect_jitter_of(self, errors: Sequence[float]) -> None:
        """Widen the tolerance to the usual step among `errors`, which a few gaps do not sway."""
        if len(errors) >= 4:
            usual = median_low(abs(after - before) for before, after in pairwise(errors))
            self.jitter = max(self.jitter, min(usual, _MOST_JITTER))


def keeps_declared_rate(marks: Sequence[Mark], rate: float) -> bool:
    """Whether the stamps are seconds that match `rate` to a fraction of a sample."""
    first, start = marks[0]
    return all(abs((stamp - start) * rate - (index - first)) < 0.05 for index, stamp in marks)


def is_unix_time(seconds: float) -> bool:
    return _UNIX_TIME[0] < seconds < _UNIX_TIME[1]


def unit_of(period: float, rate: float) -> float | None:
    """Return the unit in which stamps `period` apart come near `rate`, if there is one."""
    for unit in UNITS:
        if 1 / _MOST_RATE_ERROR < period * unit * rate < _MOST_RATE_ERROR**2:
            return unit
    return None


def calibrate(marks: Sequence[Mark], rate: float) -> Clock | None:
    """Return the clock behind a source's first stamps; None if they cannot be sampling times."""
    if len(marks) == 1:  # Only its size can tell the unit of a lone stamp.
        ((index, stamp),) = marks
        likely = next((unit for unit in UNITS if is_unix_time(stamp * unit)), 1.0)
        return Clock(index, stamp * likely, 1 / rate, likely)
    steps = [(j - i, after - before) for (i, before), (j, after) in pairwise(marks)]
    guesses = [(period, unit_of(period, rate)) for period in _guess_periods(steps)]
    plausible = [(period * unit, unit) for period, unit in guesses if unit is not None]
    if not plausible:
        return None
    period, unit = min(plausible, key=lambda guess: abs(math.log(guess[0] * rate)))
    first, start = marks[0][0], marks[0][1] * unit
    errors = [stamp * unit - start - (index - first) * period for index, stamp in marks]
    # A stamp can be late but hardly early, so start from the earliest, short of a jump.
    earliest = min(error for error in errors[:8] if error > -2 * _MOST_JITTER)
    clock = Clock(first, start + earliest, period, unit)
    clock.expect_jitter_of(errors)
    return clock


def _guess_periods(steps: Sequence[tuple[int, float]]) -> list[float]:
    """The usual step is right despite loss, and the mean step despite bursts."""
    median = median_low(span / rows for rows, span in steps)
    oddness = [abs(span - rows * median) for rows, span in steps]
    lengths = [abs(span) for _, span in steps]
    return [
        _mean_period(steps, oddness, 4 * median_low(oddness)),
        _mean_period(steps, lengths, 5 * sorted(lengths)[(len(steps) - 1) * 9 // 10]),
    ]


def _mean_period(steps: Sequence[tuple[int, float]], sizes: Sequence[float], most: float) -> float:
    kept = [step for step, size in zip(steps, sizes, strict=True) if size <= most]
    return sum(span for _, span in kept) / sum(rows for rows, _ in kept)
