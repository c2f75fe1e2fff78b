"""What a proof amounts to: a waveform (Eq. 95), and when it occurred."""

import math

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import read
from streamhosd.kernels.structs import Scratch
from streamhosd.kernels.vectors import TINY, clip, dot, erase, fill
from streamhosd.model.plan import Plan
from streamhosd.model.template import Bench, hold_anchor, slope_product
from streamhosd.online.discovery.pool import CAPACITY, MARGIN, Pool
from streamhosd.online.discovery.proof import Trial
from streamhosd.online.tracking.decision import CONVINCING
from streamhosd.online.tracking.learning import RECENT_WINDOWS

_CLEAR = 0.35
"""A match with this share of the best one's weight is an occurrence, and not a chance likeness."""


class Pattern(Scratch):
    evidence: float
    waveform: Matrix
    scatter: Vector
    """As in `Template`."""
    weight: float
    """How many occurrences the average is worth."""
    fidelity: float
    """The median share of an occurrence's whitened energy that the others explain, unscaled."""
    steadiness: float
    """The same of the plain slope. What has gone on for long is in the noise model, and whitens to
    little."""
    count: int
    times: Vector
    """Per entry of the pool: the time of its occurrence, or NaN."""
    pace: float
    recent: float
    """As in `Template`."""
    values: Vector

    def __init__(self, plan: Plan) -> None:
        self.waveform = np.zeros((plan.channels, plan.window))
        self.scatter = np.zeros(plan.channels)
        self.times, self.values = np.zeros((2, CAPACITY))


@kernel
def describe(
    plan: Plan, pool: Pool, trial: Trial, bench: Bench, now: int, pattern: Pattern
) -> None:
    """Fill `pattern` from a trial that has found at least two occurrences."""
    total = squares = most = 0.0
    for index in range(pool.count):
        weight = trial.matches[index].weight
        total, squares, most = total + weight, squares + weight**2, max(most, weight)
    pattern.weight, pattern.count = total**2 / squares, 0
    erase(pattern.waveform)
    fill(pattern.scatter, 0.0)
    snippet, first, length = (
        bench.snippet[0, : plan.window],
        plan.hop - plan.core,
        2 * plan.core + 1,
    )
    shared = whole = TINY
    for channel in range(plan.channels):
        mean = pattern.waveform[channel]
        for index in range(pool.count):
            match = trial.matches[index]
            read(pool.samples[index, channel], MARGIN + match.place, snippet)
            # Nothing outside the core was matched, so an artifact may lie there.
            limit = 2 * math.sqrt(dot(snippet[first : first + length], snippet[first:]))
            for t in range(len(mean)):
                mean[t] += match.sign * match.weight / total * clip(snippet[t], -limit, limit)
            slope = slope_product(snippet[first:], snippet[first:], length)
            pattern.scatter[channel] += match.weight / total * slope
        own = slope_product(mean[first:], mean[first:], length)
        shared, whole = shared + own, whole + pattern.scatter[channel]
        pattern.scatter[channel] = max(pattern.scatter[channel] - own, 0.02 * own)
    offset = hold_anchor(plan, pattern.waveform, pool.whitener, plan.core, bench)
    fill(pattern.times, math.nan)
    pattern.recent = 0.0
    for index in range(pool.count):
        if trial.matches[index].gain > 0 and trial.matches[index].weight > _CLEAR * most:
            pattern.times[index] = pool.entries[index].time + trial.matches[index].place + offset
            pattern.count += 1
            age = (now - pattern.times[index]) / (RECENT_WINDOWS * plan.window)
            pattern.recent += math.exp(-age) * min(trial.matches[index].gain / CONVINCING, 1.0)
    pattern.pace = max(_measure_pace(pattern), plan.refractory)
    pattern.fidelity = _measure_fidelity(pool, trial, pattern)
    pattern.steadiness = 1 - (1 - shared / whole) * pattern.weight / max(pattern.weight - 1, TINY)


@kernel
def _measure_pace(pattern: Pattern) -> float:
    times, intervals = pattern.times, pattern.values
    fill(intervals, math.inf)
    for index in range(len(times)):
        for other in times:
            if 0 < times[index] - other < intervals[index]:
                intervals[index] = times[index] - other
    return _lower_median(intervals)


@kernel
def _measure_fidelity(pool: Pool, trial: Trial, pattern: Pattern) -> float:
    values = pattern.values
    fill(values, math.inf)
    for index in range(pool.count):
        if not math.isnan(pattern.times[index]):
            values[index] = trial.matches[index].height / pool.entries[index].gain
    usual = _lower_median(values)
    for index in range(pool.count):
        if values[index] < math.inf:
            match, height = trial.matches[index], usual * pool.entries[index].gain
            whole = match.height**2 + match.level * trial.taps.shape[1]
            values[index] = height * (2 * match.height - height) / whole
    return _lower_median(values)


@kernel
def _lower_median(values: Vector) -> float:
    """Return that of the finite values."""
    median = math.inf
    for value in values:
        lower = higher = 0
        for other in values[: len(values) if value < median else 0]:
            lower, higher = lower + (other <= value), higher + (value < other < math.inf)
        if lower >= max(higher, 1):
            median = value
    return median
