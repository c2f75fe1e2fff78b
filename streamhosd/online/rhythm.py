"""How likely an event is now, given the intervals seen so far.

No rhythm is assumed. Intervals are counted in a histogram, relative to their running mean, so a
steady pulse learns a narrow one, fibrillation a wide one and bigeminy one with two peaks. In noise
it is unclear which peak was the last event; the forward algorithm keeps several guesses.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import clip, fill

_BINS = 64
_BINS_PER_NEPER = 12.0
_LONGEST_PAUSE = 30.0
"""In mean intervals. Beyond it, the prospect of an event falls no further."""
_GUESSES = 10
_SURPRISE = 0.1
"""The share of intervals that are taken to follow no pattern at all."""
_HISTOGRAM_EVENTS = 200.0
_MEAN_EVENTS = 12.0
_PLAUSIBLE = 0.25
_PLAUSIBLE_WEIGHT = 0.7
"""In a noisy spell the mean follows, at this weight, only intervals this near to it."""
_BLUR = 2.0
"""Bins over which one interval is spread."""
_TIME, _WEIGHT = range(2)


class Pace(Struct):
    interval: float
    """Running geometric mean."""
    count: int
    last_event: float


class Rhythm(NamedTuple):
    """One model per source."""

    paces: Table[Pace]
    longer: Floats
    """(sources, bins + 1): the share of intervals that outlast each bin's lower edge."""
    guesses: Floats
    """(sources, guesses, 2): time and weight of each peak that may have been the last event."""


def make_rhythm(sources: int) -> Rhythm:
    return Rhythm(
        make_table(Pace, sources), np.zeros((sources, _BINS + 1)), np.zeros((sources, _GUESSES, 2))
    )


@kernel
def restart(rhythm: Rhythm, source: int, interval: float) -> None:
    """Forget the rhythm, and expect events at random, about `interval` apart."""
    rhythm.paces[source].interval, rhythm.paces[source].count = interval, 0
    fill(rhythm.longer[source], 0.0)
    interrupt(rhythm, source)


@kernel
def interrupt(rhythm: Rhythm, source: int) -> None:
    """Forget when the last event was."""
    rhythm.paces[source].last_event = -math.inf
    for guess in rhythm.guesses[source]:
        guess[_WEIGHT] = 0.0


@kernel
def weigh(rhythm: Rhythm, source: int, time: float, refractory: float, ratio: float) -> float:
    """Return the odds that a peak with the likelihood `ratio` is an event, and remember it."""
    guesses, interval = rhythm.guesses[source], rhythm.paces[source].interval
    longer = rhythm.longer[source]
    arriving = waiting = overall = 0.0
    weakest, least = 0, math.inf
    for index in range(len(guesses)):
        elapsed, weight = time - guesses[index, _TIME], guesses[index, _WEIGHT]
        if weight > 0 and elapsed >= refractory:
            density, survival = _interval_law(longer, min(elapsed / interval, _LONGEST_PAUSE))
            arriving += weight * density / interval
            weight *= survival
            waiting += weight
        overall += weight
        if weight < least:
            weakest, least = index, weight
    if not waiting > 0:
        arriving, waiting = (overall + 1e-9) / interval, overall + 1e-9
    if ratio * arriving > least:
        guesses[weakest, _TIME], guesses[weakest, _WEIGHT] = time, ratio * arriving
    scale = 1 / (waiting + overall + ratio * arriving)
    for guess in guesses:
        guess[_WEIGHT] = guess[_WEIGHT] * scale if guess[_WEIGHT] * scale > 1e-30 else 0.0
    return ratio * arriving / waiting


@kernel
def _interval_law(longer: Floats, elapsed: float) -> tuple[float, float]:
    """Return the density and the survival function at `elapsed` mean intervals."""
    # Unpatterned intervals have a power-law tail: the longer a pause, the less an event is due.
    survival = (1 - (1 - _SURPRISE) * longer[0]) / (1 + elapsed)
    density = survival / (1 + elapsed)
    place = max(_BINS / 2 + _BINS_PER_NEPER * math.log(elapsed), 0.0)
    if place < _BINS:
        index = int(place)
        share = longer[index] - longer[index + 1]
        density += (1 - _SURPRISE) * share * _BINS_PER_NEPER / elapsed
        survival += (1 - _SURPRISE) * (longer[index] - share * (place - index))
    return density, survival


@kernel
def count_event(rhythm: Rhythm, source: int, time: float, trust: float) -> None:
    """Learn from the interval that an event at `time` closes."""
    pace, longer = rhythm.paces[source], rhythm.longer[source]
    elapsed, pace.last_event = time - pace.last_event, time
    if elapsed == math.inf:
        return
    pace.count += 1
    deviation = math.log(elapsed / pace.interval)
    if pace.count <= _MEAN_EVENTS / 2:
        pace.interval *= math.exp(deviation / pace.count)
        return
    weight = max(trust, _PLAUSIBLE_WEIGHT * (abs(deviation) < _PLAUSIBLE))
    pace.interval *= math.exp(weight * clip(deviation, -0.5, 0.5) / _MEAN_EVENTS)
    rate = trust / min(pace.count + 5, _HISTOGRAM_EVENTS)
    place = clip(_BINS / 2 + _BINS_PER_NEPER * deviation, 1.0, _BINS - 1.0)
    for edge in range(_BINS + 1):
        outlasts = clip((place - edge) / _BLUR + 0.5, 0.0, 1.0)
        longer[edge] = (1 - rate) * longer[edge] + rate * outlasts + 1e-30
