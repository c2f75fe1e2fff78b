"""The paper's online estimator (section 8.1.5): B, D and the delay filter G, record by record."""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Singles
from streamhosd.compiled import kernel
from streamhosd.online.noise import Noise, whiten
from streamhosd.online.plan import Plan
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import TINY, dot
from streamhosd.settings import Settings
from streamhosd.spectra.fourier import Fourier, forward, inverse, make_fourier, shift
from streamhosd.spectra.running import Domain, Moments, clear, make_domain, make_moments, update

_LOUDEST = 8.0
"""One record counts with at most this many times the usual power."""
_LEAST_USUAL = 0.5
"""Noise whitens to a power of 1. A model that is still settling must not lower the bar."""


class Loudness(Struct):
    usual: float
    """Power of a whitened record."""
    correlation: float
    """Usual correlation of neighbouring samples."""
    latest: float
    """Of the last record, relative to the usual."""


class Learner(NamedTuple):
    """One set of spectra per stage, and one more for the search."""

    fourier: Fourier
    domain: Domain
    moments: Moments
    delay_filters: Singles
    """(sets, channels, 2, bins): G"""
    loudness: Table[Loudness]
    record: Singles
    """Scratch, as are the rest."""
    spectrum: Singles
    partial: Singles


def make_learner(plan: Plan, settings: Settings) -> Learner:
    per_hertz, sets, channels = plan.window / plan.rate, int(plan.stages) + 1, int(plan.channels)
    bins = math.floor(plan.high * per_hertz + 1e-9) + 1
    low_bin, cross = math.ceil(plan.low * per_hertz - 1e-9), settings.spectra == "cross"
    domain = make_domain(channels, low_bin, bins, settings.order, settings.normalization, cross)
    return Learner(
        make_fourier(int(plan.window), bins),
        domain,
        make_moments(domain, sets),
        np.zeros((sets, channels, 2, bins), np.float32),
        make_table(Loudness, sets),
        np.zeros((channels, plan.window), np.float32),
        np.zeros((channels, 2, bins), np.float32),
        np.zeros((channels, 2, bins), np.float32),
    )


@kernel
def forget(learner: Learner, which: int) -> None:
    clear(learner.moments, which)
    learner.loudness[which].usual = 0.0
    mix(learner.delay_filters[which], 1.0, learner.partial, 0.0)


@kernel
def take_record(
    learner: Learner, which: int, noise: Noise, source: int, signal: Floats, start: int
) -> float:
    """Whiten, taper and transform a record, scaled to a usual energy of 1; return its power.

    Whitening first is the weighting of Eq. A.11: it accounts for noise that channels share.
    """
    white, power, neighbours = noise.record, 0.0, 0.0
    for channel in range(len(white)):
        row = white[channel]
        whiten(noise.whiteners[source], channel, signal, start, row)
        for t in range(len(row)):
            row[t] *= noise.taper[t]
        power += dot(row, row) / white.size
        neighbours += dot(row[1:], row) / white.size
    loudness = learner.loudness[which]
    rate = 0.05 if loudness.usual > 0 else 1.0
    loudness.correlation += rate * (neighbours / (power + TINY) - loudness.correlation)
    usual = loudness.usual if loudness.usual > 0 else max(power, _LEAST_USUAL)
    loudness.latest = min(power / usual, _LOUDEST)
    loudness.usual = max(usual * max(loudness.latest, 0.1) ** 0.1, _LEAST_USUAL)
    scale = math.sqrt(loudness.latest / (power + TINY) / white.shape[1])
    for channel in range(len(white)):
        for t in range(white.shape[1]):
            learner.record[channel, t] = scale * white[channel, t]
    forward(learner.fourier, learner.record, learner.spectrum)
    return power


@kernel
def apply_filter(learner: Learner, delay_filter: Singles, output: Singles) -> None:
    """Fill `output` with the filtered record. Its spectrum is left in `partial[0]`."""
    product, spectrum = learner.partial[0], learner.spectrum
    for k in range(product.shape[1]):
        real = imag = 0.0
        for channel in range(len(spectrum)):
            g_real, g_imag = delay_filter[channel, 0, k], delay_filter[channel, 1, k]
            real += g_real * spectrum[channel, 0, k] - g_imag * spectrum[channel, 1, k]
            imag += g_real * spectrum[channel, 1, k] + g_imag * spectrum[channel, 0, k]
        product[0, k], product[1, k] = real, imag
    inverse(learner.fourier, product, output)


@kernel
def highest(output: Singles, either_sign: bool) -> int:
    """Eq. 71: the delay estimate."""
    best, height = 0, -math.inf
    for t in range(len(output)):
        value = abs(output[t]) if either_sign else output[t]
        if value > height:
            best, height = t, value
    return best


@kernel
def learn_record(
    learner: Learner,
    which: int,
    delay: float,
    sign: float,
    spectrum_rate: float,
    filter_rate: float,
) -> None:
    """Eqs. 96-100, for the record whose feature lies at `delay` with the given `sign`."""
    update(learner.domain, learner.moments, which, learner.spectrum, spectrum_rate, learner.partial)
    shift(learner.fourier, learner.partial, delay)
    mix(learner.delay_filters[which], filter_rate, learner.partial, sign)


@kernel
def mix(target: Singles, rate: float, source: Singles, sign: float) -> None:
    """Eq. 99: move `target` towards `sign` times `source`."""
    for channel in range(len(target)):
        for plane in range(2):
            row, new = target[channel, plane], source[channel, plane]
            for k in range(len(row)):
                value = (1 - rate) * row[k] + rate * sign * new[k]
                row[k] = value if abs(value) > 1e-15 else 0.0
