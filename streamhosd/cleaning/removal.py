"""What is subtracted for one component: a spatial filter, and a waveform for each event.

Both come from the generalized eigenvectors of the mean record's covariance against that of the
records themselves. Those that repeat with the events beyond chance are the component's directions.
One that holds little else is projected out sample by sample. Of any other, only the mean waveform
can be subtracted.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d

from streamhosd.arrays import Floats
from streamhosd.cleaning.average import Average

_FEWEST_EVENTS = 3
_RIDGE = 1e-7
"""Added to the channels' correlations, which copies or a common reference make singular."""
_BEYOND_CHANCE = 2.0
_SHARES = (0.25, 0.4)
"""Of all that the filter takes, up to a direction, this share must repeat with the events. Below
the first it leaves that direction alone, and above the second it takes all of it. Under a half is
enough, since no beat is quite like the mean."""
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
    levels: Floats
    """(directions,): the baseline on which the waveforms stand, once a high-pass has shifted it."""
    precision: Floats
    """(channels, channels): the inverse covariance. Zero for channels that were constant."""


def fit(average: Average) -> Removal | None:
    """Return None unless something repeats beyond chance."""
    if average.count < _FEWEST_EVENTS or not average.energies.all():
        return None
    energy = average.energies.sum()
    mean = average.halves.sum(axis=0) / energy
    even, odd = average.halves / average.energies[:, None, None]
    noise = (even - odd) * np.sqrt(average.energies.prod()) / energy
    directions = _repeating(average.emphasized, average.emphasize(mean), average.emphasize(noise))
    if not len(directions):
        return None
    patterns = directions @ average.emphasized

    # The filter meets the whole band. So regress the directions' mean courses on the plain
    # records, and mix the results so that each passes one pattern and stops the others.
    whitener = _whitener(average.products)
    precision = whitener @ whitener.T
    regression = (mean @ directions.T).T @ mean @ precision
    unmixing = np.linalg.lstsq(regression @ patterns.T, regression)[0]
    courses = mean @ unmixing.T
    levels = np.median(courses, axis=0)

    sizes = np.sum((patterns * _scale(average.products)) ** 2, axis=1)
    taken = sizes * np.sum(unmixing @ average.products * unmixing, axis=1)
    repeating = sizes * energy * np.sum(courses**2, axis=0)
    shares = np.minimum.accumulate(np.cumsum(repeating) / np.cumsum(taken))
    return Removal(
        unmixing=unmixing,
        patterns=patterns,
        gains=np.interp(shares, _SHARES, (0.0, 1.0)),
        limits=_HEADROOM * np.abs(courses).max(axis=0),
        courses=_shrink(_separate(courses - levels, average), noise @ unmixing.T),
        levels=levels,
        precision=precision,
    )


def _repeating(products: Floats, mean: Floats, noise: Floats) -> Floats:
    """Return the generalized eigenvectors in which `mean` outdoes `noise`, the clearest first."""
    whitener = _whitener(products)
    mean, noise = mean @ whitener, noise @ whitener
    shares, vectors = np.linalg.eigh(mean.T @ mean)
    chance = max(np.linalg.eigvalsh(noise.T @ noise)[-1], _RIDGE * shares[-1])
    kept = np.flatnonzero(shares > _BEYOND_CHANCE * chance)[::-1]
    directions: Floats = (whitener @ vectors[:, kept]).T
    return directions


def _whitener(products: Floats) -> Floats:
    scale = _scale(products)
    variances, axes = np.linalg.eigh(products * np.outer(scale, scale))
    whitener: Floats = scale[:, None] * axes / np.sqrt(np.maximum(variances, 0) + _RIDGE)
    return whitener


def _scale(products: Floats) -> Floats:
    """Return the factors that make all channels equally large, and constant ones zero."""
    power = np.diag(products)
    scale: Floats = np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 0)
    return scale


def _separate(courses: Floats, average: Average) -> Floats:
    """Take the neighbouring events out of a mean, by least squares."""
    if not average.overlaps.any():
        return courses
    # An even rhythm leaves the system singular, and the counts are off by an event at each end.
    column = average.overlaps / average.energies.sum() / (1 + _OVERLAP_RIDGE + 2 / average.count)
    column[0] = 1
    alone: Floats = solve_toeplitz(column, courses)
    return alone if np.linalg.norm(alone) < 2 * np.linalg.norm(courses) else courses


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
