"""The background: its covariance, and the whitener that follows from it.

Eqs. 39 and A.5 divide the waveform by the spectrum of all that disturbs it. Here that spectrum is
learned from the last few records of the residual. The whitener first mixes the channels so that
their noise is uncorrelated, and then takes each mixture's own colour out by linear prediction. It
is causal, so the best filter for a limited look-ahead is simply the whitened waveform, cut off.
"""

import math

import numpy as np

from streamhosd.arrays import Cube, Integers1, Matrix, Vector
from streamhosd.hosd.running import hann
from streamhosd.kernels.algebra import invert_root, levinson
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Scratch, Struct
from streamhosd.kernels.vectors import (
    TINY,
    add_scaled,
    copy,
    correlate,
    dot,
    fill,
    put_scaled,
    scale,
)
from streamhosd.model.plan import Plan

_LOUDEST = 6.0
"""One record counts with at most this many times the model's power, or an artifact would linger."""
_QUIET = 0.25
_QUIET_RECORDS = 3
"""After this many records below `_QUIET` times the model's power, a channel's noise has gone."""
_FLUCTUATION = 2.0
"""Up to this many times its usual power, a channel is taken to be as usual."""
_RIDGE = 1e-5
_MOST_TAPS = 128
"""Of all channels together: the cost grows with their square, and mixing does most of the work."""


class Taper(Scratch):
    values: Vector


class Noise(Struct):
    records: int
    covariance: Cube
    """(channels, channels, lags + 1): the mean of both directions of each lag."""
    latest: Vector
    """(channels,): the last record's `roughness`."""
    quiet: Integers1
    """(channels,): how many records in a row were quiet."""
    taper: Taper

    def __init__(self, plan: Plan) -> None:
        self.covariance = np.zeros((plan.channels, plan.channels, _taps(plan)))
        self.latest, self.quiet = np.zeros(plan.channels), np.zeros(plan.channels, np.int64)
        self.taper = Taper()
        self.taper.values = hann(plan.window)


class Whitener(Struct):
    spatial: Matrix
    """(rows, channels): each row mixes the channels into one that has noise of its own."""
    temporal: Matrix
    """(rows, lags + 1), oldest tap first."""
    floors: Vector
    """(channels,): white noise to add to the real one. Infinity leaves a channel out."""
    surplus: Vector
    """(channels,): the share by which each one's own noise is taken to be louder than learned."""
    colour: Vector
    rank: float
    """How many rows carry anything of their own."""

    def __init__(self, plan: Plan, rows: int) -> None:
        self.spatial, self.temporal = np.zeros((rows, plan.channels)), np.zeros((rows, _taps(plan)))
        self.floors, self.surplus = np.zeros((2, plan.channels))
        self.colour = np.zeros(_taps(plan))


def _taps(plan: Plan) -> int:
    return min(plan.lags, max(_MOST_TAPS // plan.channels, 2)) + 1


@kernel
def roughness(noise: Noise, i: int, j: int) -> float:
    """Return the covariance of two channels' first differences. Drift would hide all else."""
    return float(2 * (noise.covariance[i, j, 0] - noise.covariance[i, j, 1]))


@kernel
def observe(noise: Noise, record: Matrix, rate: float) -> None:
    """Learn at `rate` from the first window of `record`, which is used up. Zeros teach nothing."""
    taper, covariance = noise.taper.values, noise.covariance
    window = len(taper)
    noise.records += 1
    rate = max(rate, 1 / noise.records)
    for i in range(len(record)):
        row = record[i, :window]
        for t in range(window):
            row[t] *= taper[t]
        power, known = 2 * (dot(row, row) - dot(row[1:], row)) / window, roughness(noise, i, i)
        noise.latest[i] = power
        noise.quiet[i] = noise.quiet[i] + 1 if 1e-200 < power < _QUIET * known else 0
        if noise.quiet[i] >= _QUIET_RECORDS:
            for j in range(len(record)):
                scale(covariance[i, j], math.sqrt(_QUIET))
                scale(covariance[j, i], math.sqrt(_QUIET))
        elif _LOUDEST * known < power < 1e12 * known:
            scale(row, math.sqrt(_LOUDEST * known / power))
        for j in range(i + (power > 1e-200)):
            other, lagged = record[j, :window], covariance[i, j]
            for lag in range(len(lagged)):
                product = dot(row[lag:], other)
                if j < i:
                    product = (product + dot(other[lag:], row)) / 2
                lagged[lag] += rate * (product / window + 1e-250 - lagged[lag])
            copy(covariance[j, i], lagged)


@kernel
def fit_whitener(noise: Noise, present: Vector, window: int, whitener: Whitener) -> None:
    """Fit the whitener to the noise and its floors. `present` is each channel's roughness just now.

    What a channel has beyond its usual power is taken to be its own, so it counts less at once.
    """
    floors, count = whitener.floors, len(whitener.floors)
    # A young covariance of many channels has eigenvalues that are too small.
    youth = (count - 1) / (min(noise.records, 16) * window + 1)
    for i in range(count):
        row = whitener.spatial[i]
        for j in range(count):
            row[j] = roughness(noise, i, j)
        excess = max(present[i] / (row[i] + 1e-200) - _FLUCTUATION, 0.0) if count > 1 else 0.0
        whitener.surplus[i] = min(excess, 1e12) + _RIDGE + youth**2
        row[i] += row[i] * whitener.surplus[i] + 2 * floors[i]
    invert_root(whitener.spatial)
    rank = 0
    for i in range(count):
        rank += 0 < whitener.spatial[i, i] ** 2 * roughness(noise, i, i) * 4 * _RIDGE < 1
    whitener.rank = max(rank, 1)
    fit_colours(noise, whitener)


@kernel
def fit_colours(noise: Noise, whitener: Whitener) -> None:
    """Fit each row's temporal filter to what its mixture leaves of the noise, and to unit power."""
    colour = whitener.colour
    for index in range(len(whitener.spatial)):
        weights, taps = whitener.spatial[index], whitener.temporal[index]
        fill(colour, 0.0)
        for i in range(len(weights)):
            if weights[i]:
                square, own = weights[i] ** 2, noise.covariance[i, i]
                add_scaled(colour, square * (1 + whitener.surplus[i]), own)
                colour[0] += square * (whitener.floors[i] + _RIDGE * own[0])
                for j in range(i):
                    for lag in range(len(colour)):
                        colour[lag] += 2 * weights[i] * weights[j] * noise.covariance[i, j, lag]
        error = levinson(colour, taps)
        scale(taps, 1 / math.sqrt(error) if error > TINY else 0.0)


@kernel
def whiten(whitener: Whitener, signal: Matrix, start: int, count: int, white: Matrix) -> None:
    """Fill `count` columns of `white` from those of `signal` that begin at `start`.

    `white` must have room for the filter's length beyond them.
    """
    lags = whitener.temporal.shape[1] - 1
    unmix(whitener, signal, start - lags, count + lags, white)
    for i in range(len(whitener.spatial)):
        correlate(whitener.temporal[i], white[i], white[i, :count], False)


@kernel
def unmix(whitener: Whitener, signal: Matrix, start: int, count: int, out: Matrix) -> None:
    """Whiten between channels only: shared noise cancels, and shapes stay as they are."""
    for i in range(len(whitener.spatial)):
        row, weights = out[i, :count], whitener.spatial[i]
        put_scaled(row, weights[0], signal[0, start:])
        for j in range(1, len(weights)):
            if weights[j]:
                add_scaled(row, weights[j], signal[j, start:])
