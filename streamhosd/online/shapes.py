"""Measures on waveforms, each (channels, samples), that ignore their baseline."""

import math

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.vectors import TINY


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
