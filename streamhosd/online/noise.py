"""The background: its covariance, a whitener, and the filters matched against it.

Eqs. 39 and A.5 divide the waveform by the spectrum of all that disturbs it. Here that spectrum is
an autoregressive model of the last few records of the residual. Its whitener is causal, so the best
filter for a limited look-ahead is simply the whitened waveform, cut off, behind the whitener.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.plan import Plan
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import TINY, add_scaled, blend, dot, fill

_LOUDEST = 6.0
"""One record counts with at most this many times the model's power."""
_QUIET = 0.25
_QUIET_RECORDS = 4
"""After this many records below `_QUIET` times the model's power, the noise has gone."""
_RIDGE = 1e-5
_SHRINKAGE = 6.0
_YOUNG_RECORDS = 16
_PROMINENT = 2.0
"""One of many channels counts half if it has this many times the energy of noise."""


class History(Struct):
    records: int
    quiet: int


class Noise(NamedTuple):
    """One model per source."""

    histories: Table[History]
    covariances: Floats
    """(sources, channels, channels, lags + 1): E x_i(t + lag) x_j(t)."""
    whiteners: Floats
    """(sources, channels, channels, lags + 1), oldest tap first."""
    taper: Floats
    record: Floats
    """Scratch, as are the rest."""
    floors: Floats
    gram: Floats
    column: Floats


def make_noise(plan: Plan, sources: int) -> Noise:
    shape = (sources, plan.channels, plan.channels, plan.lags + 1)
    size = plan.channels * (plan.lags + 1)
    taper = np.sin(np.pi * (np.arange(plan.window) + 0.5) / plan.window) ** 2
    return Noise(
        make_table(History, sources),
        np.zeros(shape),
        np.zeros(shape),
        taper / np.sqrt(np.mean(taper**2)),
        np.zeros((plan.channels, plan.window)),
        np.zeros(plan.channels),
        np.zeros((size, size)),
        np.zeros(size),
    )


@kernel
def observe(noise: Noise, source: int, signal: Floats, start: int, rate: float) -> None:
    """Update the covariance at `rate` from the record of `signal` that begins at `start`."""
    history, covariance, record = noise.histories[source], noise.covariances[source], noise.record
    channels, window = record.shape
    lags = covariance.shape[2] - 1
    loudest = 0.0
    for i in range(channels):
        row, samples = record[i], signal[i, start:]
        for t in range(window):
            row[t] = noise.taper[t] * samples[t]
        # Powers are compared on differences, where drift cannot hide a change.
        power, known = dot(row, row) / window, covariance[i, i, 0]
        if lags:
            power, known = power - dot(row[1:], row) / window, known - covariance[i, i, 1]
        ratio = power / known if known > 1e-12 * power else 1.0
        loudest = max(loudest, ratio)
        if ratio > _LOUDEST:
            scale = math.sqrt(_LOUDEST / ratio)
            for t in range(window):
                row[t] *= scale
    history.records += 1
    history.quiet = history.quiet + 1 if loudest < _QUIET else 0
    rate = max(rate, 0.5 if history.quiet >= _QUIET_RECORDS else 1 / history.records)
    for i in range(channels):
        for j in range(channels):
            for lag in range(lags + 1):
                product = dot(record[i, lag:], record[j]) / window
                known = covariance[i, j, lag] if abs(covariance[i, j, lag]) > 1e-250 else 0.0
                covariance[i, j, lag] = known + rate * (product - known)


@kernel
def fit_whitener(noise: Noise, source: int) -> None:
    """Fit the whitener to the covariance plus white noise of power `noise.floors`, per channel.

    With the block Toeplitz covariance factored as L L', it is the last block row of L^-1.
    A channel whose floor is infinite is left out.
    """
    covariance, gram, column = noise.covariances[source], noise.gram, noise.column
    channels, _, taps = covariance.shape
    # Many channels give too many unknowns for a few records, so their coupling is played down.
    seen = min(noise.histories[source].records, _YOUNG_RECORDS) * noise.record.shape[1]
    coupling = 1 / (1 + _SHRINKAGE * ((len(gram) - taps) / (seen + 1)) ** 2)
    for tap in range(taps):
        for i in range(channels):
            row = tap * channels + i
            for earlier in range(tap + 1):
                for j in range(channels if earlier < tap else i):
                    other = earlier * channels + j
                    rest = covariance[i, j, tap - earlier] * (1.0 if i == j else coupling)
                    rest -= dot(gram[row, :other], gram[other])
                    gram[row, other] = rest * gram[other, other]
            power = covariance[i, i, 0]
            rest = power * (1 + _RIDGE) + noise.floors[i] - dot(gram[row, :row], gram[row])
            gram[row, row] = 1 / math.sqrt(rest) if rest > TINY else 0.0  # Kept as its inverse.
    for i in range(channels):
        fill(column, 0.0)
        column[(taps - 1) * channels + i] = 1.0
        for row in range(len(column) - 1, -1, -1):
            column[row] *= gram[row, row]
            add_scaled(column[:row], -column[row], gram[row])
            noise.whiteners[source, i, row % channels, row // channels] = column[row]


@kernel
def whiten(whitener: Floats, channel: int, signal: Floats, start: int, out: Floats) -> None:
    """Fill `out` with one channel of the whitened `signal`, from column `start` on."""
    channels, _, taps = whitener.shape
    fill(out, 0.0)
    for j in range(channels):
        for tap in range(taps):
            add_scaled(out, whitener[channel, j, tap], signal[j, start - taps + 1 + tap :])


@kernel
def decorrelate(whitener: Floats, signal: Floats, start: int, out: Floats) -> None:
    """Like `whiten`, between channels only: shared noise cancels, and shapes stay as they are."""
    for i in range(len(signal)):
        fill(out[i], 0.0)
        for j in range(len(signal)):
            add_scaled(out[i], whitener[i, j, -1], signal[j, start:])


@kernel
def prominence(energy: float, noise_energy: float, channels: int) -> float:
    """Weigh a channel from 0 to 1, since many of noise alone would drown a few with the feature."""
    bar = _PROMINENT * noise_energy * (1 - 1 / channels)
    if energy >= 50 * bar:
        return 1.0
    ratio: float = (energy / bar) ** 4
    return ratio / (1 + ratio)


@kernel
def match(
    noise: Noise, source: int, waveform: Floats, start: int, averaged: float, taps: Floats
) -> float:
    """Fill `taps` with the filter matched to `waveform`, from its column `start` on.

    The waveform is the mean of `averaged` events, and still holds noise. Return how much of the
    filter's answer to it is due to the noise that further channels add.
    """
    whitener = noise.whiteners[source]
    channels, lags = len(whitener), whitener.shape[2] - 1
    white = noise.record[0, : taps.shape[1] - lags]
    for j in range(channels):
        fill(taps[j], 0.0)
    leftover, total, most = len(white) / averaged, 0.0, TINY
    for i in range(channels):
        whiten(whitener, i, waveform, start + lags, white)
        weight = prominence(dot(white, white), leftover, channels)
        total, most = total + weight, max(most, weight)
        for j in range(channels):
            for tap in range(lags + 1):
                add_scaled(taps[j, tap : tap + len(white)], weight * whitener[i, j, tap], white)
    for row in taps:
        blend(row, 1 / most, 0.0, row)
    return leftover * total / most * (1 - 1 / channels)


@kernel
def whitened_energy(noise: Noise, source: int, signal: Floats, start: int, length: int) -> float:
    """Return the energy of `length` whitened samples of `signal`, from column `start` on."""
    white, energy = noise.record[0, :length], 0.0
    for channel in range(len(signal)):
        whiten(noise.whiteners[source], channel, signal, start, white)
        energy += dot(white, white)
    return energy
