"""The events of one stream in columns, and their rate over time."""

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Floats

_FIELDS = [(name, float) for name in ("sample", "label", "score", "source", "confidence")]
_SETTLING_WINDOWS = 5


class EventHistory:
    """What the pictures need of each event, in 40 bytes."""

    def __init__(self) -> None:
        self._values = array("d")

    def add(
        self, sample: int, label: int, score: float, source: int = 0, confidence: float = math.nan
    ) -> None:
        self._values.extend((sample, label, score, source, confidence))

    def keep_last(self, samples: float) -> None:
        """Forget the events that lie more than `samples` before the newest."""
        values, old = self._values, 0
        while old < len(values) and values[old] < values[-len(_FIELDS)] - samples:
            old += len(_FIELDS)
        del values[:old]

    def table(self) -> NDArray[np.void]:
        """Return a copy with a field for each argument of `add`, in order of `sample`."""
        rows = np.array(self._values).view(np.dtype(_FIELDS))
        return rows[np.argsort(rows["sample"], kind="stable")]


def still_pending(
    prompt: NDArray[np.void], settled: NDArray[np.void], now: int, window: float, refractory: float
) -> NDArray[np.void]:
    """Return the prompt events that hindsight has yet to judge. All lengths are in samples.

    A source is settled in order and in time, so what was passed over or is overdue was no event.
    """
    pending = prompt[prompt["sample"] > now - _SETTLING_WINDOWS * window]
    for source in np.unique(pending["source"]):
        judged = settled["sample"][settled["source"] == source].max(initial=-np.inf) + refractory
        pending = pending[(pending["source"] != source) | (pending["sample"] >= judged)]
    return pending


def clear_stretches(holes: Sequence[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    """Yield all the time before, between and after the holes, which may overlap."""
    reached = -math.inf
    for start, end in [*sorted(holes), (math.inf, math.inf)]:
        if start > reached:
            yield reached, start
        reached = max(reached, end)


def mean_rate(times: Floats, holes: Sequence[tuple[float, float]]) -> float | None:
    """Return the events a minute over the intervals that touch no hole; None if there is none."""
    runs = [run for stretch in clear_stretches(holes) if len(run := _within(times, *stretch)) > 1]
    seconds = sum(float(run[-1] - run[0]) for run in runs)
    return 60 * sum(len(run) - 1 for run in runs) / seconds if seconds else None


def known_rates(
    groups: Sequence[Floats], grid: Floats, smoothing: float, holes: Sequence[tuple[float, float]]
) -> Floats:
    """Return `rate_over_time` of each group of events, of which the last holds all the others.

    It is NaN in a hole and until two events have followed it, and no average reaches across one.
    """
    rates = np.full((len(groups), len(grid)), np.nan)
    for start, end in clear_stretches(holes):
        run = _within(groups[-1], start, end)
        if len(run) > 1 and (known := (grid >= run[1]) & (grid <= end)).any():
            for row, group in zip(rates, groups, strict=True):
                row[known] = rate_over_time(_within(group, start, end), grid[known], smoothing)
    return rates


def _within(times: Floats, start: float, end: float) -> Floats:
    return times[np.searchsorted(times, start) : np.searchsorted(times, end, "right")]


def rate_over_time(times: Floats, grid: Floats, smoothing: float) -> Floats:
    """Return the events a minute over the `smoothing` seconds before each time in `grid`.

    The running count is interpolated between events. Whole counts would make a steady rhythm
    flicker by one event per stretch.
    """
    if len(times) < 2:
        return np.zeros(len(grid))
    # The interval under way is taken to be like the one before, until it has lasted longer.
    knots = np.append(times, max(2 * times[-1] - times[-2], grid[-1]))
    count = np.arange(len(knots))
    since = np.maximum(grid - smoothing, times[0])
    gained = np.interp(grid, knots, count) - np.interp(since, knots, count)
    shortest = float(times[1] - times[0]) or smoothing
    rates: Floats = 60 * gained / np.maximum(grid - since, shortest)
    return rates
