"""Which of a source's peaks are its events: a hidden semi-Markov chain.

A path picks some of the peaks. Its weight is the product of their likelihood ratios, and of the
rhythm's density at each interval. The forward pass sums over all paths that end in a peak, which
gives a prompt answer. The backward pass adds what came later. Each peak carries the pace of the
best path to it, so a path can follow a changing rate through noise.
"""

import math

import numpy as np

from streamhosd.arrays import Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Struct, Table, make_table
from streamhosd.model.plan import Plan
from streamhosd.model.rhythm import UNKNOWN, Rhythm, follow, interval_law
from streamhosd.online.tracking.decision import Peak

_CAPACITY = 128
_UNLIKELY = 1e-5
_TEMPER = 0.5
"""Motion mimics events more often than the model allows, so reported log odds shrink by this."""


class Chain(Struct):
    """Invariant: the peaks are in order of time, and there is at least one."""

    count: int
    convinced: float
    """Time of the last convincing peak."""
    peaks: Table[Peak]
    weights: Vector

    def __init__(self) -> None:
        self.peaks, self.weights = make_table(Peak, _CAPACITY), np.zeros(_CAPACITY)


@kernel
def begin(chain: Chain, time: float, before: int, pace: float) -> None:
    """Start from an event at `time`. With `before` UNKNOWN, that says next to nothing."""
    first, chain.count = chain.peaks[0], 1
    first.time, first.before, first.pace = time, before, pace
    chain.convinced = time
    first.forward, first.probability, first.evidence = 0.0, 0.0, math.inf


@kernel
def _arrivals(plan: Plan, rhythm: Rhythm, chain: Chain, time: float) -> tuple[int, float, float]:
    """Fill `chain.weights` with each peak's chance of being the last event before one at `time`.

    Return how many peaks could be, the log weight of all paths to it, and the hazard there.
    """
    peaks, count, top = chain.peaks, 0, -math.inf
    while count < chain.count and time - peaks[count].time >= plan.refractory:
        count, top = count + 1, max(top, peaks[count].forward)
    arriving = waiting = 0.0
    for index in range(count):
        peak, chain.weights[index] = peaks[index], 0.0
        if peak.forward - top < 1.5 * math.log(_UNLIKELY):  # No rhythm makes up for that.
            continue
        weight = math.exp(peak.forward - top)
        density, survival = 1 / rhythm.pace, 1.0
        if plan.rhythm:
            density, survival = interval_law(rhythm, peak.before, peak.pace, time - peak.time)
        chain.weights[index] = weight * density
        arriving, waiting = arriving + weight * density, waiting + weight * survival
    if not count:
        return 0, -math.inf, 0.0
    for index in range(count):
        chain.weights[index] /= arriving
    return count, top + math.log(arriving), arriving / waiting


@kernel
def odds_of(plan: Plan, rhythm: Rhythm, chain: Chain, peak: Peak) -> float:
    """Return the log odds that `peak` is an event, given the peaks so far."""
    return peak.evidence + math.log(_arrivals(plan, rhythm, chain, peak.time)[2] + 1e-300)


@kernel
def extend(plan: Plan, rhythm: Rhythm, chain: Chain, peak: Peak) -> float:
    """Append `peak`, and return what `odds_of` would."""
    if peak.convincing:
        chain.convinced = peak.time
    if chain.count == _CAPACITY:
        weakest = 1
        for index in range(1, chain.count):
            if chain.peaks[index].evidence < chain.peaks[weakest].evidence:
                weakest = index
        for index in range(weakest, chain.count - 1):
            chain.peaks[index] = chain.peaks[index + 1]
        chain.count -= 1
    count, arriving, hazard = _arrivals(plan, rhythm, chain, peak.time)
    if not count:
        return -math.inf
    best = 0
    for index in range(count):
        if chain.weights[index] > chain.weights[best]:
            best = index
    earlier = chain.peaks[best]
    peak.forward, peak.before, peak.pace = arriving + peak.evidence, UNKNOWN, earlier.pace
    if earlier.evidence < math.inf or earlier.before != UNKNOWN:
        peak.before, peak.pace = follow(rhythm, earlier.pace, peak.time - earlier.time)
    place = chain.count
    while chain.peaks[place - 1].time > peak.time:  # Fractions can swap two peaks of one sample.
        chain.peaks[place] = chain.peaks[place - 1]
        place -= 1
    chain.peaks[place] = peak
    chain.count += 1
    return peak.evidence + math.log(hazard)


@kernel
def calibrate(probability: float) -> float:
    """Return the confidence to report for an event that the chain gives this probability."""
    return float(1 / (1 + (max(1 - probability, 0.0) / probability) ** _TEMPER))


@kernel
def _last_chances(plan: Plan, rhythm: Rhythm, chain: Chain, count: int, time: float) -> None:
    """Fill `chain.weights` with the chance of `count` peaks to be the last event by `time`."""
    top, total = -math.inf, 0.0
    for index in range(count):
        top = max(top, chain.peaks[index].forward)
    for index in range(count):
        peak = chain.peaks[index]
        weight = math.exp(peak.forward - top)
        if plan.rhythm and time > peak.time and weight > _UNLIKELY**2:
            weight *= interval_law(rhythm, peak.before, peak.pace, time - peak.time)[1]
        chain.weights[index], total = weight, total + weight
    for index in range(count):
        chain.weights[index] /= total


@kernel
def smooth(plan: Plan, rhythm: Rhythm, chain: Chain, start: float, end: float) -> None:
    """Give each peak after `start` its probability, knowing all peaks up to the time `end`."""
    _last_chances(plan, rhythm, chain, chain.count, end)
    for index in range(chain.count):
        chain.peaks[index].probability = chain.weights[index]
    for later in range(chain.count - 1, 0, -1):
        peak = chain.peaks[later]
        if peak.time > start and peak.probability > _UNLIKELY:
            for index in range(_arrivals(plan, rhythm, chain, peak.time)[0]):
                chain.peaks[index].probability += peak.probability * chain.weights[index]


@kernel
def prune(plan: Plan, rhythm: Rhythm, chain: Chain, time: float) -> None:
    """Drop the peaks through which no likely path can reach `time` or later."""
    old = kept = 0
    while old < chain.count and time - chain.peaks[old].time >= plan.refractory:
        old += 1
    if old < 2:
        return
    _last_chances(plan, rhythm, chain, old, time)
    for index in range(chain.count):
        if index >= old or chain.weights[index] > _UNLIKELY:
            chain.peaks[kept] = chain.peaks[index]
            kept += 1
    chain.count = kept
