"""The recent input, as it came and without its offsets."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from streamhosd.arrays import Floats

_LARGEST = 1e30
"""Anything larger counts as missing, so that sums stay within single precision."""


def is_present(rows: Floats) -> NDArray[np.bool_]:
    return np.abs(rows) < _LARGEST


class Ring:
    """The last rows of a stream, by their index in it. Rows before the first are zero."""

    def __init__(self, length: int, channels: int, dtype: type, end: int = 0) -> None:
        self.rows: NDArray[np.floating] = np.zeros((length, channels), dtype)
        self.first = self.end = end
        """It holds the rows from `first` to before `end`."""

    def append(self, rows: NDArray[np.floating]) -> None:
        kept = rows[-len(self.rows) :]
        self.end += len(rows)
        self.rows[np.arange(self.end - len(kept), self.end) % len(self.rows)] = kept
        self.first = max(self.first, self.end - len(self.rows))

    def read(self, start: int, stop: int) -> Floats:
        rows = self.rows[np.arange(start, stop) % len(self.rows)].astype(np.float64, copy=False)
        rows[: max(0, self.first - start)] = 0
        return rows

    def resized(self, length: int) -> "Ring":
        ring = Ring(length, self.rows.shape[1], self.rows.dtype.type, self.first)
        ring.append(self.read(self.first, self.end))
        return ring


class HighPass:
    """Takes away offsets, which would make the output jump whenever a filter is refitted.

    It works on differences, so a constant channel gives exactly zero. A missing value repeats the
    one before.
    """

    def __init__(self, channels: int) -> None:
        self.last = np.full(channels, np.nan)
        self.state = np.zeros((1, channels))

    def process(self, rows: Floats, cutoff: float) -> Floats:
        """`cutoff` is in cycles per sample."""
        held = np.vstack([self.last, rows])
        present = is_present(held)
        if not present.all():
            latest = np.maximum.accumulate(present * np.arange(len(held))[:, None])
            held = np.take_along_axis(held, latest, axis=0)
        self.last = held[-1].copy()
        steps = held[1:] - held[:-1]
        steps[np.isnan(steps)] = 0
        pole = math.exp(-2 * math.pi * cutoff)
        passed: Floats
        passed, self.state = lfilter([(1 + pole) / 2], [1, -pole], steps, axis=0, zi=self.state)
        return passed


def between(rows: Floats, fraction: float) -> Floats:
    """Return the rows at 1 + fraction, 2 + fraction and so on: three fewer. Catmull-Rom cubic."""
    f, g = fraction, 1 - fraction
    return (
        (-0.5 * f * g * g) * rows[:-3]
        + (g + f * g * (1 - 1.5 * f)) * rows[1:-2]
        + (f + f * g * (1 - 1.5 * g)) * rows[2:-1]
        + (-0.5 * f * f * g) * rows[3:]
    )
