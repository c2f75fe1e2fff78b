"""The paper's equations, spelled out over the whole plane with no use of symmetry."""

from itertools import combinations, product

import numpy as np
from scipy import stats


def planes(spectrum):
    return np.stack([spectrum.real, spectrum.imag], axis=-2).astype(np.float32)


def joined(spectrum):
    return spectrum[..., 0, :] + 1j * spectrum[..., 1, :]


def partial_filters(spectra, rates, low, order, normalization, cross):
    """Return the partial filters of `spectra` (records, channels, bins), learning in turn."""
    _, channels, bins = spectra.shape
    band = np.arange(low, bins)
    signed = np.concatenate([-band, band])
    free = np.array(list(product(band, *[signed] * (order - 2))))
    cells = np.column_stack([free, -free.sum(axis=1)])
    cells = cells[np.isin(cells[:, -1], signed)]
    if order == 4:  # Eq. 10
        for i, j in combinations(range(4), 2):
            cells = cells[abs(cells[:, i] + cells[:, j]) > 2]
    top = abs(cells).argmax(axis=1)[:, None] == np.arange(order)

    result = np.zeros_like(spectra)
    for members in product(range(channels), repeat=order):
        if not cross and len(set(members)) > 1:
            continue
        moment = magnitude = squares = others = power = 0
        for spectrum, rate, partial in zip(spectra, rates, result, strict=True):
            factors = spectrum[members, abs(cells)]
            factors = np.where(cells < 0, factors.conj(), factors)
            term = factors.prod(axis=1)
            moment = (1 - rate) * moment + rate * term  # Eq. 97
            magnitude = (1 - rate) * magnitude + rate * abs(term)  # Eq. 98
            squares = (1 - rate) ** 2 * squares + (rate * abs(term)) ** 2
            power = (1 - rate) * power + rate * abs(factors) ** 2
            others = (1 - rate) * others + rate * abs(term / factors[top]) ** 2
            if normalization == "magnitude":
                bias = np.sqrt(squares) / magnitude  # Eq. 60
                corrected = np.maximum(1 / magnitude - bias / abs(moment), 0)
                weighting = moment.conj() / magnitude * corrected  # Eq. 91
            elif normalization == "bicoherence":
                weighting = moment.conj() / (power[top] * others)  # Eq. 89
            else:
                weighting = moment.conj() / power.prod(axis=1)  # Eq. 57
            # Eqs. 100 and A.17
            np.add.at(partial[members[0]], cells[:, 0], weighting * factors[:, 1:].prod(axis=1))
    return result


def cumulant_threshold(values, order):
    """Eqs. 78-80: drop the highest value until the rest have no significant cumulant."""
    heights = values if order == 3 else abs(values)
    cumulant, variance = (stats.skew, 6) if order == 3 else (stats.kurtosis, 24)
    for threshold in np.sort(heights[heights > 0])[::-1]:
        below = values[heights <= threshold].astype(float)
        if cumulant(below) <= 1.64 * np.sqrt(variance / len(below)):
            return threshold
    return 0.0
