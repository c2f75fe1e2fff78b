"""Step 1 of Algorithm 1: the delay filter of an ensemble, by iterated realignment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from streamhosd.arrays import Floats
from streamhosd.hosd import spectra as running
from streamhosd.hosd.domain import Domain

Spectra = NDArray[np.complex128]

MAX_ITERATIONS = 30
RESTARTS = 3
"""Starts from single records' partial filters, tried beside the paper's start from their mean."""
LOUDEST = 3.0
"""No record counts as larger than this many times the upper quartile of the ensemble."""


class DelayFilter(NamedTuple):
    """What an ensemble has taught. Spectra are (channels, bins)."""

    response: Spectra
    """G of Eq. 92. It applies to the records as they were given."""
    delays: Floats
    """Where the output peaks in each record, in samples."""
    signs: Floats


def learn_filter(spectra: Spectra, length: int, domain: Domain) -> DelayFilter:
    """Learn from `spectra` (records, channels, bins) of records of `length` samples."""
    spectra = _limit(spectra)
    whitener = _whitener(spectra)
    white = _limit(np.einsum("kij,rjk->rik", whitener, spectra, optimize=True))
    partials = _partial_filters(white, domain)

    strongest = np.argsort(-(partials * white).real.sum(axis=(1, 2)))
    seeds = strongest[len(strongest) // 50 * np.arange(RESTARTS) + np.arange(RESTARTS)]
    attempts = (
        _realign(start, white, partials, length, domain.order)
        for start in (partials.mean(axis=0), *partials[seeds])
    )
    _, response, delays, signs = max(attempts, key=lambda attempt: attempt[0])

    # The filter's time origin is arbitrary, and circular: put it where the filter is largest.
    lag = (fft.irfft(response, length) ** 2).sum(axis=0).argmax()
    response = response * phase_ramps(np.array([-lag]), length, domain.bins)[0]
    response = np.einsum("kij,ik->jk", whitener, response)
    return DelayFilter(response, (delays - lag) % length, signs)


def phase_ramps(delays: Floats, length: int, bins: int) -> Spectra:
    """Return exp(-i w delay) as (delays, 1, bins): a product with it delays a spectrum."""
    ramps = np.ones((len(delays), 1, bins), complex)
    ramps[:, 0, 1:] = np.exp(-2j * np.pi / length * delays)[:, None]
    return ramps.cumprod(axis=2)


def _vertex(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Return the offset of the top of the parabola through a peak and its two neighbours."""
    curvature = 2 * peak - before - after
    return np.divide(after - before, 2 * curvature, np.zeros(peak.shape), where=curvature > 0)


def _limit(spectra: Spectra) -> Spectra:
    """Scale down the loudest records, so that no artifact outweighs the ensemble."""
    sizes = np.linalg.norm(spectra, axis=(1, 2))
    if not sizes.any():
        return spectra
    limit = LOUDEST * np.quantile(sizes[sizes > 1e-6 * sizes.max()], 0.75)
    limited: Spectra = spectra * (limit / np.maximum(sizes, limit))[:, None, None]
    return limited


def _whitener(spectra: Spectra) -> Spectra:
    """Return the inverse root of each bin's cross-spectral matrix, (bins, channels, channels).

    After it, D of Eq. A.11 is diagonal, which is what the kernels assume.
    """
    records, channels, _ = spectra.shape
    scales = np.linalg.norm(spectra, axis=(0, 2)) / np.sqrt(records)
    scales[scales == 0] = 1.0
    by_bin = (spectra / scales[:, None]).transpose(2, 1, 0)
    covariance = by_bin @ by_bin.conj().swapaxes(1, 2) / records
    # Auto-spectra miss a source that is spread thinly over many channels; principal axes gather it.
    rotation = np.linalg.eigh(covariance.real.sum(axis=0))[1].T
    powers, axes = np.linalg.eigh(covariance)
    # With few records per channel, the smallest eigenvalues come out too small.
    floor = powers.mean(axis=1, keepdims=True) * max((channels / records) ** 2, 1e-5) + 1e-9
    root = axes / np.sqrt(powers + floor)[:, None] @ axes.conj().swapaxes(1, 2)
    whitener: Spectra = rotation @ root / scales
    return whitener


def _partial_filters(spectra: Spectra, domain: Domain) -> Spectra:
    """Steps 1a and 1b: return each record's partial filter."""
    planes = np.ascontiguousarray(np.stack([spectra.real, spectra.imag], axis=2), np.float32)
    partials = np.empty_like(planes)
    sums = running.Spectra(domain)
    for index, record in enumerate(planes):  # These rates make plain means: Eqs. 88-90.
        running.update(sums, record, 1 / (index + 1), partials[index])
    for record, partial in zip(planes, partials, strict=True):
        running.update(sums, record, 0.0, partial)
    return np.asarray(partials[:, :, 0] + 1j * partials[:, :, 1], complex)


def _realign(
    response: Spectra, spectra: Spectra, partials: Spectra, length: int, order: int
) -> tuple[float, Spectra, Floats, Floats]:
    """Steps 1c and 1d. Return the mean peak per unit of filter, the filter, delays and signs."""
    records = np.arange(len(spectra))
    others, merit = response[None], 0.0
    for _ in range(MAX_ITERATIONS):
        outputs = fft.irfft((others * spectra).sum(axis=1), length)
        peaks = (outputs if order == 3 else abs(outputs)).argmax(axis=1)  # Eq. 73
        signs = np.where(outputs[records, peaks] < 0, -1.0, 1.0)
        around = [signs * outputs[records, (peaks + step) % length] for step in (-1, 0, 1)]
        delays = peaks + _vertex(*around)
        before, merit = merit, np.mean(around[1] ** order) ** (1 / order)
        merit /= np.linalg.norm(response) or 1.0

        aligned = partials * (signs[:, None, None] * phase_ramps(delays, length, spectra.shape[2]))
        response = aligned.sum(axis=0)  # Eq. 74
        # A record's own partial filter matches its noise, and would hold it where it is.
        others = response - aligned
        if abs(merit - before) <= 1e-4 * merit:
            break
    return merit, response, delays, signs
