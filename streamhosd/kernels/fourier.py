"""The lowest bins of a real DFT of any length, with NumPy's sign and scale.

Records are short and only a band of their bins is wanted, so a table product beats an FFT.
Samples n and length - n share their cosines and, but for the sign, their sines, which halves it.
"""

import math
from functools import lru_cache

import numpy as np

from streamhosd.arrays import Floats, Singles, Singles1, Singles2, Singles3
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.lanes import WIDTH, load, padded
from streamhosd.kernels.lanes import spread_single as spread
from streamhosd.kernels.structs import Scratch


class Fourier(Scratch):
    """Constant tables, each (blocks of outputs, inputs, WIDTH cosines then WIDTH sines)."""

    length: int
    analysis: Singles3
    synthesis: Singles3


@lru_cache(maxsize=16)
def make_fourier(length: int, bins: int) -> Fourier:
    """Return the tables for bins 0 to `bins` - 1 of records of `length` samples."""
    half = length // 2 + 1
    if not 1 <= bins <= half:
        raise ValueError(f"a record of {length} samples has 1 to {half} bins, not {bins}")
    # Index 0 and the middle of an even length are their own mirror images.
    copies = np.where(2 * np.arange(half) % length == 0, 1.0, 2.0)
    fourier = Fourier()
    fourier.length, fourier.analysis = length, _table(length, copies / 2, bins)
    fourier.synthesis = _table(length, copies[:bins] / length, half)
    return fourier


def _table(length: int, weights: Floats, outputs: int) -> Singles:
    blocks = np.arange(padded(outputs)).reshape(-1, 1, WIDTH)
    angles = -2 * np.pi / length * np.arange(len(weights))[:, None] * blocks
    table = np.concatenate([np.cos(angles), np.sin(angles)], axis=2) * weights[:, None]
    return np.ascontiguousarray(table, np.float32)


@kernel
def forward(fourier: Fourier, record: Singles2, spectrum: Singles3) -> None:
    """Transform `record` (channels, length) into `spectrum` (channels, 2, bins)."""
    length, bins = fourier.length, spectrum.shape[2]
    for channel in range(len(record)):
        samples = record[channel]
        for block in range(len(fourier.analysis)):
            table = fourier.analysis[block]
            real, imag = spread(samples[0]), spread(0.0)
            for n in range(1, len(table)):
                early, late = spread(samples[np.uintp(n)]), spread(samples[np.uintp(length - n)])
                row = table[np.uintp(n)]
                real = real + (early + late) * load(row, 0)
                imag = imag + (early - late) * load(row, WIDTH)
            for lane in range(min(WIDTH, bins - block * WIDTH)):
                spectrum[channel, 0, block * WIDTH + lane] = real[lane]
                spectrum[channel, 1, block * WIDTH + lane] = imag[lane]


@kernel
def inverse(fourier: Fourier, spectrum: Singles2, record: Singles1) -> None:
    """Transform one channel's `spectrum` (2, bins) into `record` (length,)."""
    length = fourier.length
    for block in range(len(fourier.synthesis)):
        table = fourier.synthesis[block]
        even = odd = spread(0.0)
        for k in range(len(table)):
            even = even + spread(spectrum[0, k]) * load(table[k], 0)
            odd = odd + spread(spectrum[1, k]) * load(table[k], WIDTH)
        early, late = even + odd, even - odd
        for lane in range(min(WIDTH, length // 2 + 1 - block * WIDTH)):
            n = block * WIDTH + lane
            record[n] = early[lane]
            if n > 0:
                record[length - n] = late[lane]


@kernel
def shift(fourier: Fourier, spectrum: Singles3, delay: float) -> None:
    """Delay `spectrum` (channels, 2, bins) in place by `delay` samples: exp(-i w delay).

    A record whose feature lies at t is aligned by a delay of -t. Its partial filter is a conjugate
    quantity, and is aligned by +t; Eqs. 92, 95 and 100 print one sign for both.
    """
    angle = -2 * math.pi * delay / fourier.length
    step_real, step_imag = math.cos(angle), math.sin(angle)
    cosine, sine = 1.0, 0.0
    for k in range(spectrum.shape[2]):
        for channel in range(len(spectrum)):
            real, imag = spectrum[channel, 0, k], spectrum[channel, 1, k]
            spectrum[channel, 0, k] = real * cosine - imag * sine
            spectrum[channel, 1, k] = real * sine + imag * cosine
        cosine, sine = cosine * step_real - sine * step_imag, cosine * step_imag + sine * step_real
