"""The online estimator of section 8.1.5, as kernels: B, D and the delay filter G, record by record.

For each record, `take` transforms it, `locate` finds its feature with G as it stands, and `learn`
moves all running averages. A caller that knows the delay skips `locate`, and one whose gate is
closed (Eq. 101) skips `learn`.
"""

import math

import numpy as np

from streamhosd.arrays import Matrix, Singles1, Singles2, Singles3, Vector
from streamhosd.hosd.domain import Domain
from streamhosd.hosd.spectra import Spectra, clear, update
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.fourier import Fourier, forward, inverse, make_fourier, shift
from streamhosd.kernels.structs import Scratch, Struct
from streamhosd.kernels.vectors import vertex


class Latest(Scratch):
    """The record at hand."""

    taper: Vector
    samples: Singles2
    spectrum: Singles3
    """(channels, 2, bins): X, as real and imaginary parts"""
    partial: Singles3
    """P of Eq. 100"""
    output: Singles1


class Running(Struct):
    records: int
    """How many have been learned from."""
    spectra: Spectra
    delay_filter: Singles3
    """(channels, 2, bins): G"""
    fourier: Fourier
    record: Latest

    def __init__(self, domain: Domain, length: int, tapered: bool = True) -> None:
        self.spectra, self.fourier = Spectra(domain), make_fourier(length, domain.bins)
        self.delay_filter = np.zeros((domain.channels, 2, domain.bins), np.float32)
        self.record = record = Latest()
        record.taper = hann(length) if tapered else np.ones(length)
        record.samples = np.zeros((domain.channels, length), np.float32)
        record.spectrum, record.partial = self.delay_filter.copy(), self.delay_filter.copy()
        record.output = np.zeros(length, np.float32)


def hann(length: int) -> Vector:
    """Return the taper, scaled so that it keeps the power of noise."""
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return np.asarray(taper / np.sqrt(np.mean(taper**2)))


@kernel
def forget(running: Running) -> None:
    running.records = 0
    clear(running.spectra)
    _mix(running.delay_filter, 1.0, running.delay_filter, 0.0)


@kernel
def take(running: Running, signal: Matrix, start: int, gain: float) -> None:
    """Taper and transform the record from `start` on. `gain` should make its energy near 1."""
    record = running.record
    for channel in range(len(record.samples)):
        samples, given, taper = record.samples[channel], signal[channel, start:], record.taper
        for t in range(len(samples)):
            samples[t] = gain * taper[t] * given[t]
    forward(running.fourier, record.samples, record.spectrum)


@kernel
def locate(running: Running) -> tuple[float, float]:
    """Eq. 71: return the place and value of G's highest output, of either sign at order 4."""
    record, weights = running.record, running.delay_filter
    product, spectrum, output = record.partial[0], record.spectrum, record.output
    for k in range(product.shape[1]):
        real = imag = 0.0
        for channel in range(len(spectrum)):  # Eq. A.2
            g_real, g_imag = weights[channel, 0, k], weights[channel, 1, k]
            real += g_real * spectrum[channel, 0, k] - g_imag * spectrum[channel, 1, k]
            imag += g_real * spectrum[channel, 1, k] + g_imag * spectrum[channel, 0, k]
        product[0, k], product[1, k] = real, imag
    inverse(running.fourier, product, output)
    peak, height, either_sign = 0, -math.inf, running.spectra.domain.order == 4
    for t in range(len(output)):
        value = abs(output[t]) if either_sign else output[t]
        if value > height:
            peak, height = t, value
    top = peak + vertex(output[peak - 1], output[peak], output[(peak + 1) % len(output)])
    return top, float(output[peak])


@kernel
def learn(
    running: Running, delay: float, sign: float, spectrum_rate: float, filter_rate: float
) -> None:
    """Eqs. 96-100, for a record whose feature lies at `delay` with the given `sign`.

    The rates are lambda and alpha. Until they would forget, all records count alike.
    """
    running.records += 1
    record, even = running.record, 1 / running.records
    update(running.spectra, record.spectrum, max(spectrum_rate, even), record.partial)
    shift(running.fourier, record.partial, delay)
    _mix(running.delay_filter, max(filter_rate, even), record.partial, sign)


@kernel
def filter_taps(running: Running, back: int, taps: Matrix) -> None:
    """Fill `taps` with G as a shape to correlate with, whose time 0 is column `back`."""
    response = running.record.output
    for channel in range(len(taps)):
        inverse(running.fourier, running.delay_filter[channel], response)
        for tap in range(taps.shape[1]):
            taps[channel, tap] = response[(back - tap) % len(response)]


@kernel
def _mix(target: Singles3, rate: float, source: Singles3, sign: float) -> None:
    """Eq. 99: move `target` towards `sign` times `source`."""
    for channel in range(len(target)):
        for plane in range(2):
            row, new = target[channel, plane], source[channel, plane]
            for k in range(len(row)):
                value = (1 - rate) * row[k] + rate * sign * new[k]
                row[k] = value if abs(value) > 1e-15 else 0.0  # Denormal numbers are slow.
