"""What a proof amounts to: a waveform (Eq. 95), and when it occurred."""

import math

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import read
from streamhosd.kernels.structs import Scratch
from streamhosd.kernels.vectors import add_scaled, erase, fill
from streamhosd.model.plan import Plan
from streamhosd.model.template import Bench, hold_anchor, slope_product
from streamhosd.online.discovery.pool import CAPACITY, MARGIN, Pool
from streamhosd.online.discovery.proof import Trial
from streamhosd.online.tracking.learning import CONVINCING, RECENT_WINDOWS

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
    """The share of an occurrence's whitened energy that the others explain, at their size."""
    count: int
    times: Vector
    """Per entry of the pool: the time of its occurrence, or NaN."""
    pace: float
    recent: float
    """As in `Template`."""

    def __init__(self, plan: Plan) -> None:
        self.waveform = np.zeros((plan.channels, plan.window))
        self.scatter, self.times = np.zeros(plan.channels), np.zeros(CAPACITY)


@kernel
def describe(
    plan: Plan, pool: Pool, trial: Trial, bench: Bench, now: int, pattern: Pattern
) -> None:
    """Fill `pattern` from a trial that has found at least two occurrences."""
    total = squares = most = height = power = 0.0
    for index in range(pool.count):
        match, gain = trial.matches[index], pool.entries[index].gain
        total, squares = total + match.weight, squares + match.weight**2
        most, height = max(most, match.weight), height + match.weight * match.height / gain
        unexplained = match.level * trial.taps.shape[1]
        power += match.weight * (match.height**2 + unexplained) / gain**2
    pattern.weight, pattern.count = total**2 / squares, 0
    pattern.fidelity = height**2 / (total * power)
    erase(pattern.waveform)
    fill(pattern.scatter, 0.0)
    snippet, first, length = (
        bench.snippet[0, : plan.window],
        plan.hop - plan.core,
        2 * plan.core + 1,
    )
    for channel in range(plan.channels):
        mean = pattern.waveform[channel]
        for index in range(pool.count):
            match = trial.matches[index]
            read(pool.samples[index, channel], MARGIN + match.place, snippet)
            add_scaled(mean, match.sign * match.weight / total, snippet)
            slope = slope_product(snippet[first:], snippet[first:], length)
            pattern.scatter[channel] += match.weight / total * slope
        own = slope_product(mean[first:], mean[first:], length)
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
    pattern.pace = max(_median_interval(pattern.times, trial), plan.refractory)


@kernel
def _median_interval(times: Vector, trial: Trial) -> float:
    """Return the lower median, since some occurrences were missed."""
    intervals, median = trial.snippets[:, 0, 0], math.inf
    for index in range(len(times)):
        intervals[index] = math.inf
        for other in times:
            if 0 < times[index] - other < intervals[index]:
                intervals[index] = times[index] - other
    for interval in intervals:
        shorter = longer = 0
        for other in intervals:
            shorter, longer = shorter + (other <= interval), longer + (interval < other < math.inf)
        if shorter >= longer:
            median = min(median, interval)
    return median
