"""The likelihoods behind the adaptive threshold: is this peak an event or background?

Section 6.2 asks for such a model and leaves it open. Heights are relative to recent events, and a
spread is the background's standard deviation on that scale.
"""

import math

from streamhosd.compiled import kernel

LOWEST_SCORE = 1.5
"""Lower peaks are not looked at."""

_VARIATION = 0.2
"""Of the heights of events that have the learned shape."""
_STRANGERS = 0.15
"""Events of some other shape, per familiar one. Their height is log-normal, with either sign."""
_STRANGER_HEIGHT = 0.6
_STRANGER_SPREAD = 0.7
_STRANGER_TAIL = 8.0
_PEAK_RATE = 0.04
"""Background peaks per working sample."""
_CLUTTER_RATE = 1e-4
_STRANGE_CLUTTER_RATE = 3e-4
_CLUTTER_HEIGHT = 0.15
"""Small artifacts occur however clean the background is, and seldom have the learned shape."""


@kernel
def likelihood_ratio(height: float, spread: float, near_spread: float, tail: float) -> float:
    """Return the density of `height` among events, over its rate per sample in the background.

    `near_spread` also counts what the waveform leaves unexplained around this peak. That speaks
    against a familiar event, and says nothing about a stranger.
    """
    size, variance = abs(height), _VARIATION**2 + near_spread**2
    familiar = math.exp(-0.5 * (height - 1) ** 2 / variance) / math.sqrt(2 * math.pi * variance)
    strange = math.exp(-0.5 * (math.log(size / _STRANGER_HEIGHT) / _STRANGER_SPREAD) ** 2)
    strange *= _STRANGERS / (2 * size * _STRANGER_SPREAD * math.sqrt(2 * math.pi))
    familiar /= _background_rate(size, near_spread, tail, _CLUTTER_RATE)
    strange /= _background_rate(size, spread, _STRANGER_TAIL, _STRANGE_CLUTTER_RATE)
    return familiar + strange


@kernel
def _background_rate(size: float, spread: float, tail: float, clutter: float) -> float:
    """Rice's rate of peaks, for Student's distribution with `tail` degrees of freedom."""
    score = max(size / spread, LOWEST_SCORE)
    noise: float = _PEAK_RATE * score / spread * (1 + score**2 / tail) ** (-tail / 2 - 1)
    return noise + clutter / _CLUTTER_HEIGHT / (1 + size / _CLUTTER_HEIGHT) ** 3


@kernel
def even_score(spread: float, tail: float, events_per_sample: float) -> float:
    """Return the lowest score at which the odds are even, rhythm aside."""
    score = LOWEST_SCORE
    while score * spread < 1:
        if events_per_sample * likelihood_ratio(score * spread, spread, spread, tail) >= 1:
            break
        score *= 1.03
    return score
