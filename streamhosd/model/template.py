"""One learned waveform (Eq. 95), with its track record and its own running spectra.

Invariant: the waveform's sharpest peak, its anchor, lies at column `plan.hop`. The time origin of a
learned filter is arbitrary, and would otherwise settle on any part of the waveform.
"""

import math

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.hosd.domain import Domain
from streamhosd.hosd.running import Running
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import REACH, read
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Scratch, Struct
from streamhosd.kernels.vectors import clip, copy, erase, fill, highest, vertex
from streamhosd.model.noise import Whitener, unmix
from streamhosd.model.plan import Plan

_SHARPER = 1.6
"""The anchor moves to a distant peak only if that is so many times as sharp."""
_COPY = 0.4
"""A part of the waveform that holds this share of its peak is a neighbouring event."""
_FADE = 0.25
"""An occurrence fades in and out over this share of its two sides."""
_BEFORE = 0.35
"""Of an interval, this share is taken to belong to the event that ends it."""


class Template(Struct):
    active: bool
    source: int
    waveform: Matrix
    """(channels, window)"""
    scatter: Vector
    """(channels,): how far an event's core usually departs from it, in squared slopes."""
    weight: float
    """Events in the waveform so far."""
    level: float
    strength: float
    """Amplitude and score of recent events."""
    share: float
    """Of its source's recent events."""
    recent: float
    """A fading count of the events that had this shape."""
    period: float
    """How far before the anchor the waveform shows the previous event; infinite if it does not."""
    learned_until: float
    """The time of the last event that has taught it."""
    gated: int
    """Records that have passed the gate."""
    estimator: Running

    def __init__(self, plan: Plan, domain: Domain) -> None:
        self.waveform = np.zeros((plan.channels, plan.window))
        self.scatter, self.estimator = np.zeros(plan.channels), Running(domain, plan.window)


class Bench(Scratch):
    """Room to work on a waveform."""

    padded: Matrix
    """(channels, columns): a waveform from column `plan.hop` on, with as much room behind it."""
    snippet: Matrix
    profile: Vector
    marks: Matrix
    """(2, channels)"""

    def __init__(self, plan: Plan) -> None:
        columns = 2 * (plan.window + REACH + WIDTH)
        self.padded, self.snippet = np.zeros((2, plan.channels, columns))
        self.profile, self.marks = np.zeros(columns), np.zeros((2, plan.channels))


@kernel
def slope_product(left: Vector, right: Vector, length: int) -> float:
    """Return the inner product of the slopes of two stretches, which ignores their baselines."""
    total, left_later, right_later = 0.0, left[2:], right[2:]
    for t in range(length - 2):
        total += (left_later[t] - left[t]) * (right_later[t] - right[t])
    return total


@kernel
def isolate(plan: Plan, template: Template, pace: float, bench: Bench) -> None:
    """Put one occurrence into `bench.padded`: a fast rhythm's average holds neighbours too."""
    interval = min(pace, template.period) / (1 - _FADE / 2)  # So that neighbours' fades cross.
    before = min(plan.lead, max(_BEFORE * interval, 1.5 * plan.core))
    after = min(plan.hop, max((1 - _BEFORE) * interval, 1.5 * plan.core))
    erase(bench.padded)
    for channel in range(plan.channels):
        waveform, faded = template.waveform[channel], bench.padded[channel, plan.hop :]
        for t in range(len(waveform)):
            inside = min((t - plan.hop) / before + 1, 1 - (t - plan.hop) / after)
            faded[t] = waveform[t] * clip(inside / _FADE, 0.0, 1.0)


@kernel
def hold_anchor(plan: Plan, waveform: Matrix, whitener: Whitener, near: int, bench: Bench) -> float:
    """Shift the waveform onto its peak `near` the anchor, or a far sharper one. Return how far."""
    _measure_sharpness(plan, waveform, whitener, bench)
    offset, sharpness = _sharpest(plan, near, bench)
    # Further off, a peak would lack its flank.
    rival, rival_sharpness = _sharpest(plan, max(plan.hop - plan.back - 2, 2), bench)
    if rival_sharpness > _SHARPER * sharpness:
        offset = rival
    if abs(offset) < 0.1:  # Each shift blurs a little.
        return 0.0
    for channel in range(plan.channels):
        row, padded = waveform[channel], bench.padded[channel]
        fill(padded[: plan.hop], row[0])
        copy(padded[plan.hop : plan.hop + plan.window], row)
        fill(padded[plan.hop + plan.window :], row[-1])
        read(padded, plan.hop + offset, row)
    return offset


@kernel
def _sharpest(plan: Plan, near: int, bench: Bench) -> tuple[float, float]:
    """After `_measure_sharpness`: return the offset and the value of its top `near` the anchor."""
    profile = bench.profile
    peak = plan.hop - near + highest(profile[plan.hop - near : plan.hop + near + 1], False)
    offset = vertex(profile[peak - 1], profile[peak], profile[peak + 1])
    return peak + offset - plan.hop, profile[peak]


@kernel
def _measure_sharpness(plan: Plan, waveform: Matrix, whitener: Whitener, bench: Bench) -> None:
    """Sum the products of each smoothed channel's falls to either side; a shoulder scores 0."""
    unmix(whitener, waveform, 0, plan.window, bench.snippet)
    fill(bench.profile, 0.0)
    out = bench.profile[4 : plan.window - 4]
    for channel in range(len(whitener.spatial)):
        row = bench.snippet[channel]
        for t in range(len(out)):
            middle = row[t + 3] + 2 * row[t + 4] + row[t + 5]
            left = middle - (row[t] + 2 * row[t + 1] + row[t + 2])
            right = middle - (row[t + 6] + 2 * row[t + 7] + row[t + 8])
            out[t] += max(left * right, 0.0)


@kernel
def measure_period(plan: Plan, waveform: Matrix) -> float:
    """Return the distance back to a copy of the waveform's peak, or infinity.

    A copy after the peak may be a second hump. One before it means that the rhythm is that fast,
    even if only every other event has been found so far.
    """
    half = plan.core // 2 + 1
    start, own = plan.hop - half, 0.0
    for channel in range(len(waveform)):
        row = waveform[channel]
        own += slope_product(row[start:], row[start:], 2 * half + 1)
    for lag in range(max(math.ceil(plan.refractory), plan.core), start + 1):
        common = 0.0
        for channel in range(len(waveform)):
            row = waveform[channel]
            common += slope_product(row[start:], row[start - lag :], 2 * half + 1)
        if common > _COPY * own:
            return float(lag)
    return math.inf
