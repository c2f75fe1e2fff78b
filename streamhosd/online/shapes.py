"""Measures on waveforms, each (channels, samples), that ignore their baseline."""

import math

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.vectors import TINY, vertex

SPREAD = 4
"""`sharpness` reads this many samples to each side."""


@kernel
def overlap(one: Floats, start: int, other: Floats, other_start: int, length: int) -> float:
    """Return the inner product of the slopes of two stretches."""
    total = 0.0
    for channel in range(len(one)):
        left, right = one[channel, start:], other[channel, other_start:]
        left_later, right_later = left[2:], right[2:]
        for t in range(length - 2):
            total += (left_later[t] - left[t]) * (right_later[t] - right[t])
    return total


@kernel
def correlation(one: Floats, start: int, other: Floats, other_start: int, length: int) -> float:
    """Return the cosine between the slopes of two stretches."""
    sizes = math.sqrt(overlap(one, start, one, start, length))
    sizes *= math.sqrt(overlap(other, other_start, other, other_start, length))
    return overlap(one, start, other, other_start, length) / (sizes + TINY)


@kernel
def sharpness(waveform: Floats, t: int) -> float:
    """Return the product of the smoothed waveform's falls to either side of `t`.

    A shoulder falls to one side only, and scores nothing.
    """
    total = 0.0
    for row in waveform:
        middle = row[t - 1] + 2 * row[t] + row[t + 1]
        left = middle - (row[t - 4] + 2 * row[t - 3] + row[t - 2])
        right = middle - (row[t + 2] + 2 * row[t + 3] + row[t + 4])
        total += max(left * right, 0.0)
    return total


@kernel
def sharpest(waveform: Floats, first: int, last: int) -> float:
    """Return the column, from `first` to `last`, of the sharpest peak."""
    best, height = first, -1.0
    for t in range(first, last + 1):
        value = sharpness(waveform, t)
        if value > height:
            best, height = t, value
    left, right = sharpness(waveform, best - 1), sharpness(waveform, best + 1)
    if max(left, right) > height:
        return best
    return best + vertex(left, height, right)


@kernel
def move_earlier(waveform: Floats, offset: int) -> None:
    """Shift the waveform in place, repeating its last or first sample."""
    length = waveform.shape[1]
    for row in waveform:
        for step in range(length):
            t = step if offset > 0 else length - 1 - step
            row[t] = row[min(max(t + offset, 0), length - 1)]
