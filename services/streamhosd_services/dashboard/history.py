"""The events of one stream in columns, and their rate over time."""

from array import array

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Floats

_FIELDS = [("sample", float), ("label", float), ("score", float)]


class EventHistory:
    """What the pictures need of each event, in 24 bytes."""

    def __init__(self) -> None:
        self._values = array("d")

    def add(self, sample: int, label: int, score: float) -> None:
        self._values.extend((sample, label, score))

    def keep_last(self, samples: float) -> None:
        """Forget the events that lie more than `samples` before the newest."""
        values, old = self._values, 0
        while old < len(values) and values[old] < values[-len(_FIELDS)] - samples:
            old += len(_FIELDS)
        del values[:old]

    def table(self) -> NDArray[np.void]:
        """Return a copy with the fields `sample`, `label` and `score`, in order of `sample`."""
        rows = np.array(self._values).view(np.dtype(_FIELDS))
        return rows[np.argsort(rows["sample"], kind="stable")]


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
