"""How long a source waits between events, as far as it has shown.

No rhythm is assumed. Intervals are counted in histograms, relative to the recent pace: one each for
what follows a short, a usual and a long interval. So a steady pulse learns a narrow law,
fibrillation a wide one, and bigeminy that a long interval follows a short one.
"""

import math

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Struct
from streamhosd.kernels.vectors import clip

SHORT, USUAL, LONG, UNKNOWN = range(4)
"""Kinds of the interval before."""
BINS = 64
BINS_PER_NEPER = 12.0

_USUAL_SPREAD = 0.17
"""In nepers around the pace."""
_SURPRISE = 0.1
"""The share of intervals that are taken to follow no pattern at all."""
_FIRST_SPREAD = 0.5
_FIRST_WEIGHT = 4.0
"""A new source is expected to keep within so many nepers of its pace, as if by so many events."""
_HISTOGRAM_EVENTS = 200.0
_PACE_EVENTS = 8.0
_BLUR = 2.0
"""Bins over which one interval is spread."""


class Rhythm(Struct):
    pace: float
    """The running geometric mean of the intervals."""
    counts: Vector
    longer: Matrix
    """(3, BINS + 1): the share of intervals that outlast each bin's lower edge."""

    def __init__(self) -> None:
        self.counts, self.longer = np.zeros(UNKNOWN), np.zeros((UNKNOWN, BINS + 1))


@kernel
def restart(rhythm: Rhythm, pace: float) -> None:
    rhythm.pace = pace
    for before in range(UNKNOWN):
        rhythm.counts[before] = 0.0
        for edge in range(BINS + 1):
            deviation = (edge - BINS / 2) / BINS_PER_NEPER
            rhythm.longer[before, edge] = 1 / (1 + math.exp(2 * deviation / _FIRST_SPREAD))


@kernel
def interval_law(rhythm: Rhythm, before: int, pace: float, elapsed: float) -> tuple[float, float]:
    """Return the density per sample, and the survival function, at `elapsed` after an event."""
    paces = elapsed / pace
    # Unpatterned intervals have a power-law tail: the longer a pause, the less an event is due.
    survival = 1 / (1 + paces)
    density = survival * survival
    if before != UNKNOWN:
        density, survival = _SURPRISE * density, _SURPRISE * survival
        place = BINS / 2 + BINS_PER_NEPER * math.log(paces)
        if place < 0:
            survival += 1 - _SURPRISE
        elif place < BINS:
            index, longer = int(place), rhythm.longer[before]
            share = longer[index] - longer[index + 1]
            density += (1 - _SURPRISE) * share * BINS_PER_NEPER / paces
            survival += (1 - _SURPRISE) * (longer[index] - share * (place - index))
    return density / pace, survival


@kernel
def follow(rhythm: Rhythm, pace: float, elapsed: float) -> tuple[int, float]:
    """Return the kind of an interval, and the pace after it."""
    deviation = math.log(elapsed / pace)
    kind = USUAL if abs(deviation) < _USUAL_SPREAD else SHORT if deviation < 0 else LONG
    seen = rhythm.counts[SHORT] + rhythm.counts[USUAL] + rhythm.counts[LONG]
    return kind, pace * math.exp(clip(deviation, -0.5, 0.5) / min(seen + 2, _PACE_EVENTS))


@kernel
def count_interval(rhythm: Rhythm, before: int, elapsed: float, weight: float) -> int:
    """Learn from an interval that followed one of the kind `before`, and return its own kind."""
    if before != UNKNOWN:
        rhythm.counts[before] += weight
        rate = weight / min(rhythm.counts[before] + _FIRST_WEIGHT, _HISTOGRAM_EVENTS)
        place = clip(BINS / 2 + BINS_PER_NEPER * math.log(elapsed / rhythm.pace), 1.0, BINS - 1.0)
        longer = rhythm.longer[before]
        for edge in range(BINS + 1):
            outlasts = clip((place - edge) / _BLUR + 0.5, 0.0, 1.0)
            longer[edge] += rate * (outlasts - longer[edge]) + 1e-30
    kind, rhythm.pace = follow(rhythm, rhythm.pace, elapsed)
    return kind
