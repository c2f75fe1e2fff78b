"""What is subtracted for one component: a spatial filter, and a waveform for each event.

Both come from the generalized eigenvectors of the mean record's covariance against that of the
records themselves. An eigenvalue is the share of that direction's power which repeats with the
events. Where it is large, the direction holds little else, and is projected out sample by sample.
Where it is small but beyond chance, only its mean waveform can be subtracted.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d

from streamhosd.arrays import Floats
from streamhosd.cleaning.average import Average

FEWEST_EVENTS = 4
_RIDGE = 1e-7
"""Added to the channels' correlations, which copies or a common reference make singular."""
_BEYOND_CHANCE = 2.0
_SHARES = (0.1, 0.3)
"""A direction is projected out not at all below the first share, and wholly above the second."""
_HEADROOM = 4.0
"""No more than this times the mean's peak is projected out, lest one electrode's pop reach all."""
_OVERLAP_RIDGE = 0.02


class Removal(NamedTuple):
    unmixing: Floats
    """(directions, channels), the clearest direction first."""
    patterns: Floats
    """(directions, channels): how each direction shows in the channels."""
    gains: Floats
    """(directions,): how much of each the spatial filter takes."""
    limits: Floats
    courses: Floats
    """(length, directions): the waveform of an event of amplitude 1."""
    precision: Floats
    """(channels, channels): the inverse covariance. Zero for channels that were constant."""


def fit(average: Average) -> Removal | None:
    """Return None unless something repeats beyond chance."""
    if average.count < FEWEST_EVENTS or not average.energies.all():
        return None
    power = np.diag(average.products)
    scale = np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 0)
    variances, axes = np.linalg.eigh(average.products * np.outer(scale, scale))
    whitener = scale[:, None] * axes / np.sqrt(np.maximum(variances, 0) + _RIDGE)

    energy = average.energies.sum()
    mean = average.halves.sum(axis=0) / energy
    even, odd = average.halves / average.energies[:, None, None]
    noise = (even - odd) * np.sqrt(average.energies.prod()) / energy
    white_mean, white_noise = mean @ whitener, noise @ whitener
    shares, vectors = np.linalg.eigh(energy * white_mean.T @ white_mean)
    chance = np.linalg.eigvalsh(energy * white_noise.T @ white_noise)[-1]
    kept = np.flatnonzero(shares > _BEYOND_CHANCE * chance)[::-1]
    if not len(kept):
        return None

    unmixing = np.ascontiguousarray((whitener @ vectors[:, kept]).T)
    courses = mean @ unmixing.T
    return Removal(
        unmixing=unmixing,
        patterns=unmixing @ average.products,
        gains=np.interp(shares[kept], _SHARES, (0.0, 1.0)),
        limits=_HEADROOM * np.abs(courses).max(axis=0),
        courses=_shrink(_separate(courses, average.overlaps / energy), noise @ unmixing.T),
        precision=whitener @ whitener.T,
    )


def _separate(courses: Floats, overlaps: Floats) -> Floats:
    """Take the neighbouring events out of a mean, by least squares."""
    if not overlaps.any():
        return courses
    column = overlaps.copy()
    # Weights and forgetting can leave the counts indefinite; their spectrum tells by how much.
    lowest = 1 + 2 * np.fft.rfft(column, 4 * len(column)).real.min()
    column[0] = 1 + max(0.0, _OVERLAP_RIDGE - lowest)
    alone: Floats = solve_toeplitz(column, courses)
    return alone


def _shrink(courses: Floats, noise: Floats) -> Floats:
    """Fade the stretches of a mean that are no larger than its noise."""
    power = uniform_filter1d(courses**2, max(1, len(courses) // 12), axis=0)
    floor = np.mean(noise**2, axis=0)
    gain = np.divide(power - floor, power, out=np.zeros_like(power), where=power > floor)
    shrunk: Floats = courses * gain
    return shrunk


def project(removal: Removal, rows: Floats, present: NDArray[np.bool_], most: int) -> Floats:
    """Return what the spatial filter finds in `rows`, along at most `most` directions."""
    count = min(most, np.count_nonzero(removal.gains))
    if count and not present.all():
        rows = _fill_in(removal.precision, rows, present)
    limits = removal.limits[:count]
    courses = np.clip(_times(rows, removal.unmixing[:count]), -limits, limits)
    return spread(removal, courses * removal.gains[:count])


def spread(removal: Removal, courses: Floats) -> Floats:
    """Bring the first directions' courses to the channels."""
    rows = np.zeros((len(courses), removal.patterns.shape[1]))
    for course, pattern in zip(courses.T, removal.patterns, strict=False):
        rows += course[:, None] * pattern
    return rows


def _fill_in(precision: Floats, rows: Floats, present: NDArray[np.bool_]) -> Floats:
    """Predict missing channels from the others, since the filter relies on each to cancel them."""
    missing = ~present & (np.diag(precision) > 0) & present.any(axis=1, keepdims=True)
    filled = np.where(present, rows, 0.0)
    holed = np.flatnonzero(missing.any(axis=1))
    masks, kinds = np.unique(missing[holed], axis=0, return_inverse=True)
    for kind, mask in enumerate(masks):
        alike = holed[kinds.ravel() == kind]
        weights = np.linalg.solve(precision[np.ix_(mask, mask)], -precision[mask])
        filled[np.ix_(alike, mask)] = _times(filled[alike], weights)
    return filled


def _times(rows: Floats, weights: Floats) -> Floats:
    """Return `rows @ weights.T`. BLAS would round differently for different numbers of rows."""
    product = np.empty((len(rows), len(weights)))
    for index, row in enumerate(weights):
        product[:, index] = np.multiply(rows, row, order="C").sum(axis=1)
    return product
