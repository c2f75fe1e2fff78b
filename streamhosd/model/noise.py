"""The background: its covariance, and the whitener that follows from it.

Eqs. 39 and A.5 divide the waveform by the spectrum of all that disturbs it. Here that spectrum is
learned from the last few records of the residual, as one autoregressive colour times one covariance
among the channels. The whitener is causal, so the best filter for a limited look-ahead is simply
the whitened waveform, cut off, behind the whitener.
"""

import math

import numpy as np

from streamhosd.arrays import Integers1, Matrix, Vector
from streamhosd.hosd.running import hann
from streamhosd.kernels.algebra import invert_root, levinson
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Scratch, Struct
from streamhosd.kernels.vectors import TINY, add_scaled, correlate, dot, fill, scale
from streamhosd.model.plan import Plan

_LOUDEST = 6.0
"""One record counts with at most this many times the model's power, or an artifact would linger."""
_QUIET = 0.25
_QUIET_RECORDS = 3
"""After this many records below `_QUIET` times the model's power, a channel's noise has gone."""
_FLUCTUATION = 2.0
"""Up to this many times its usual power, a channel is taken to be as usual."""
_SHRINKAGE = 1.0
"""Channels per sample seen, times this, is added to their variances: a young covariance of many
channels has eigenvalues that are too small."""
_RIDGE = 1e-5


class Taper(Scratch):
    values: Vector


class Noise(Struct):
    records: int
    autocovariance: Matrix
    """(channels, lags + 1)"""
    covariance: Matrix
    """(channels, channels), of first differences: drift would hide all else."""
    latest: Vector
    """(channels,): the power of the last record's differences."""
    quiet: Integers1
    """(channels,): how many records in a row were quiet."""
    taper: Taper

    def __init__(self, plan: Plan) -> None:
        self.autocovariance = np.zeros((plan.channels, plan.lags + 1))
        self.covariance = np.zeros((plan.channels, plan.channels))
        self.latest, self.quiet = np.zeros(plan.channels), np.zeros(plan.channels, np.int64)
        self.taper = Taper()
        self.taper.values = hann(plan.window)


class Whitener(Struct):
    temporal: Vector
    """(lags + 1,), oldest tap first: the same for all channels."""
    spatial: Matrix
    """(channels, channels), lower triangular."""
    floors: Vector
    """(channels,): white noise to add to the real one. Infinity leaves a channel out."""
    colour: Vector
    rank: float
    """How many channels carry anything of their own."""

    def __init__(self, plan: Plan) -> None:
        self.temporal, self.colour = np.zeros(plan.lags + 1), np.zeros(plan.lags + 1)
        self.spatial, self.floors = np.zeros((plan.channels,) * 2), np.zeros(plan.channels)


@kernel
def observe(noise: Noise, record: Matrix, rate: float) -> None:
    """Learn at `rate` from the first window of `record`, which is used up. Zeros teach nothing."""
    taper, covariance = noise.taper.values, noise.covariance
    window = len(taper)
    noise.records += 1
    rate = max(rate, 1 / noise.records)
    for i in range(len(record)):
        row, own = record[i, :window], noise.autocovariance[i]
        for t in range(window):
            row[t] *= taper[t]
        power, known = 2 * (dot(row, row) - dot(row[1:], row)) / window, covariance[i, i]
        noise.latest[i] = power
        noise.quiet[i] = noise.quiet[i] + 1 if 1e-200 < power < _QUIET * known else 0
        if noise.quiet[i] >= _QUIET_RECORDS:
            scale(own, _QUIET)
            for j in range(len(record)):
                covariance[i, j] *= math.sqrt(_QUIET)
                covariance[j, i] *= math.sqrt(_QUIET)
        elif _LOUDEST * known < power < 1e12 * known:
            scale(row, math.sqrt(_LOUDEST * known / power))
        for lag in range(len(own) if power > 1e-200 else 0):
            own[lag] += rate * (dot(row[lag:], row) / window - own[lag])
        for t in range(window - 1):
            row[t] = row[t + 1] - row[t]
        for j in range(i + (power > 1e-200)):
            product = dot(row[:-1], record[j]) / window + 1e-250
            covariance[i, j] = covariance[j, i] = (1 - rate) * covariance[i, j] + rate * product


@kernel
def fit_whitener(noise: Noise, present: Vector, window: int, whitener: Whitener) -> None:
    """Fit the whitener to the noise and its floors. `present` is each channel's power just now.

    What a channel has beyond its usual power is taken to be its own, so it counts less at once.
    """
    colour, taps, floors = whitener.colour, whitener.temporal, whitener.floors
    fill(colour, 0.0)
    for i in range(len(floors)):
        if floors[i] < math.inf:
            weight = 1 / (noise.covariance[i, i] + 2 * floors[i] + TINY)
            add_scaled(colour, weight, noise.autocovariance[i])
            colour[0] += weight * (floors[i] + _RIDGE * noise.autocovariance[i, 0])
    levinson(colour, taps)
    white_gain, used, error, alive = dot(taps, taps), 0.0, 0.0, 0
    for lag in range(len(taps)):
        error += taps[len(taps) - 1 - lag] * colour[lag]
    for i in range(len(floors)):
        if floors[i] < math.inf:
            weight = 1 / (noise.covariance[i, i] + 2 * floors[i] + TINY)
            used, alive = used + weight * noise.covariance[i, i], alive + 1
            error -= weight * floors[i] * white_gain
    gain = max(error, 0.0) / (
        used + TINY
    )  # Of the filter, for noise whose differences have power 1.
    youth = (alive - 1) / (min(noise.records, 16) * window + 1)
    for i in range(len(floors)):
        usual, row = noise.covariance[i, i], whitener.spatial[i]
        fill(row, 0.0)
        add_scaled(row, gain, noise.covariance[i])
        excess = max(present[i] - _FLUCTUATION * usual, 0.0) if len(floors) > 1 else 0.0
        row[i] += gain * (excess + usual * (_RIDGE + _SHRINKAGE * youth**2))
        row[i] += floors[i] * white_gain
    invert_root(whitener.spatial)
    rank = 0
    for i in range(len(floors)):
        rank += 0 < whitener.spatial[i, i] ** 2 * gain * noise.covariance[i, i] * 4 * _RIDGE < 1
    whitener.rank = max(rank, 1)


@kernel
def whiten(whitener: Whitener, signal: Matrix, start: int, count: int, white: Matrix) -> None:
    """Fill `count` columns of `white` from those of `signal` that begin at `start`."""
    taps = whitener.temporal
    for i in range(len(signal)):
        correlate(taps, signal[i, start + 1 - len(taps) :], white[i, :count], False)
    unmix(whitener, count, white)


@kernel
def unmix(whitener: Whitener, count: int, rows: Matrix) -> None:
    """Whiten between channels only, in place: shared noise cancels, and shapes stay as they are."""
    for i in range(len(rows) - 1, -1, -1):
        row, weights = rows[i, :count], whitener.spatial[i]
        scale(row, weights[i])
        for j in range(i):
            add_scaled(row, weights[j], rows[j])
