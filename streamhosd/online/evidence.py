"""Tests that a pattern exists, made on records that the filter has not learned from.

Each gives a log-likelihood ratio against Gaussian noise of any colour, bounded so that no single
artifact is enough.
"""

import math

import numpy as np

from streamhosd.arrays import Singles
from streamhosd.compiled import kernel
from streamhosd.online.vectors import clip

_PREVALENCE = 0.1
_SPARSE_SCORE = 2.5
"""A sparse pattern gives this cumulant score in the share `_PREVALENCE` of records."""
_STEADY_SCORE = 0.8
"""A weak but steady one gives this score in all of them."""
_MOST = 3.0
_LOUD = 1.5
"""Relative power above which a record holds more than background."""


@kernel
def cumulant_score(output: Singles, spectrum: Singles, power: float, order: int) -> float:
    """Return the skewness or kurtosis of a tapered record, in deviations of Gaussian noise's.

    `spectrum` is that of `output`, and `power` the record's, relative to the usual.
    """
    second = third = fourth = 0.0
    for sample in output:
        value = np.float64(sample)
        second, third, fourth = second + value**2, third + value**3, fourth + value**4
    total = squares = 0.0
    for k in range(spectrum.shape[1]):
        energy = np.float64(spectrum[0, k]) ** 2 + np.float64(spectrum[1, k]) ** 2
        total, squares = total + energy, squares + energy**2
    # Neighbours are correlated: the output has about this many independent samples.
    freedom = 2 * total**2 / squares
    variance = second / len(output)
    # Simulated noise sets the null's mean and scale, which the taper and the short record move.
    if order == 3:
        score = third / len(output) / variance**1.5 * math.sqrt(freedom / 5.2)
    else:
        score = (fourth / len(output) / variance**2 - 5.0) * math.sqrt(freedom / 140.0)
    # A lone feature is most of its record's variance, and should not be measured against itself.
    contrast: float = clip(power / _LOUD, 1.0, 2.0) ** (order / 2)
    return float(score * contrast)


@kernel
def sparse_evidence(score: float, power: float) -> float:
    ratio = math.exp(_SPARSE_SCORE * min(abs(score), 10.0) - _SPARSE_SCORE**2 / 2)
    evidence = min(math.log(1 - _PREVALENCE + _PREVALENCE * ratio), _MOST)
    if score > 0:
        return evidence
    # Bursts of noise give large scores of both signs, and those must cancel.
    return min(math.log(1 - _PREVALENCE), -evidence if power > _LOUD else 0.0)


@kernel
def steady_evidence(score: float) -> float:
    return _STEADY_SCORE * clip(score, -_MOST, _MOST) - _STEADY_SCORE**2 / 2


@kernel
def holds_pattern(evidence: float) -> float:
    """Return the probability that a record with this sparse evidence holds the pattern."""
    return max(0.0, 1 - (1 - _PREVALENCE) * math.exp(-evidence))
