"""The adaptive threshold: is a peak of this height more likely an event or background?

Section 6.2 asks for this model and leaves it open. Heights are relative to recent events, and
`spread` is the background's standard deviation on that scale.
"""

import math

from streamhosd.compiled import kernel

_VARIATION = 0.2
"""Of the heights of events that have the learned shape."""
_STRANGERS = 0.15
"""The share of events that have some other shape, and so any height and either sign."""
_STRANGER_HEIGHT = 0.6
_STRANGER_SPREAD = 0.7
_PEAK_RATE = 0.04
"""Background peaks per working sample."""
_TAIL = 6.0
"""Degrees of freedom of the background. Real noise has heavier tails than a Gaussian."""
_CLUTTER_RATE = 1e-4
_CLUTTER_HEIGHT = 0.15
"""Small artifacts that occur however clean the background is."""
LOWEST_SCORE = 1.5


_STRANGER_TAIL = 8.0
_LOCAL = 0.5
_STRANGER_CLUTTER = 3e-4
_MISFIT_FLOOR = 1.0


@kernel
def likelihood_ratio(height: float, spread: float, local: float, tail: float, either_sign: bool) -> float:
    """Return the density of `height` among events, over its rate per sample in the background."""
    size = abs(height)
    near = math.sqrt((1 - _LOCAL) * spread**2 + _LOCAL * max(local, _MISFIT_FLOOR * spread**2))
    variance = _VARIATION**2 + near**2
    deviation = (size if either_sign else height) - 1
    familiar = math.exp(-0.5 * deviation**2 / variance) / math.sqrt(2 * math.pi * variance)
    familiar /= _background(size, near, tail, _CLUTTER_RATE)
    strange = math.exp(-0.5 * (math.log(size / _STRANGER_HEIGHT) / _STRANGER_SPREAD) ** 2)
    strange /= 2 * size * _STRANGER_SPREAD * math.sqrt(2 * math.pi)
    strange /= _background(size, spread, _STRANGER_TAIL, _STRANGER_CLUTTER)
    return familiar + _STRANGERS * strange


@kernel
def _background(size: float, spread: float, tail: float, clutter: float) -> float:
    score = max(size / spread, LOWEST_SCORE)
    noise: float = _PEAK_RATE * score / spread * (1 + score**2 / tail) ** (-tail / 2 - 1)
    return noise + clutter / _CLUTTER_HEIGHT / (1 + size / _CLUTTER_HEIGHT) ** 3


@kernel
def even_score(spread: float, events_per_sample: float) -> float:
    """Return the lowest score at which the odds are even, rhythm aside."""
    score = LOWEST_SCORE
    while score * spread < 1 and (
        events_per_sample * likelihood_ratio(score * spread, spread, 0.0, _TAIL, False) < 1
    ):
        score *= 1.03
    return score
