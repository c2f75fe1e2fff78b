"""Seeded test signals with known event times. The detector never imports this module."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Integers

Shape = Sequence[tuple[float, float, float]]
"""A sum of Gaussian bumps, each given as (centre in s, width in s, height)."""

NORMAL_BEAT: Shape = (
    (-0.17, 0.022, 0.12),
    (-0.028, 0.008, -0.12),
    (0.0, 0.009, 1.0),
    (0.027, 0.009, -0.25),
    (0.26, 0.045, 0.28),
)
ECTOPIC_BEAT: Shape = ((-0.035, 0.014, 0.35), (0.0, 0.016, -1.2), (0.24, 0.055, 0.4))


class Simulation(NamedTuple):
    """A signal and the truth about it."""

    signal: Floats
    rate: float
    samples: Integers
    """Index of each event's sharpest peak."""
    kinds: Integers
    """Which shape each event has."""


def render(shape: Shape, times: Floats, duration: float, rate: float) -> Floats:
    """Return `duration` seconds of silence with `shape` placed at each of `times`."""
    signal = np.zeros(round(duration * rate))
    for centre, width, height in shape:
        reach = np.arange(-int(5 * width * rate) - 1, int(5 * width * rate) + 2)
        indices = np.round((times + centre) * rate).astype(np.int64)[:, None] + reach
        bumps = height * np.exp(-0.5 * ((indices / rate - times[:, None] - centre) / width) ** 2)
        inside = (indices >= 0) & (indices < len(signal))
        np.add.at(signal, indices[inside], bumps[inside])
    return signal


def ecg(
    duration: float = 120.0,
    rate: float = 250.0,
    *,
    noise: float = 0.02,
    beats_per_minute: float = 70.0,
    ectopic: float = 0.0,
    shape: Shape = NORMAL_BEAT,
    seed: int = 0,
) -> Simulation:
    """Simulate one lead in millivolts, with white noise of standard deviation `noise`.

    A share `ectopic` of the beats comes early and has another shape (kind 1).
    """
    timing, background = np.random.default_rng(seed).spawn(2)
    period = 60.0 / beats_per_minute
    count = int(duration / period) + 1
    kinds = (timing.random(count) < ectopic).astype(np.int64)
    times = 0.5 + np.cumsum(period * (1 + 0.05 * timing.standard_normal(count))) - period
    times -= 0.3 * period * kinds
    inside = times < duration - 0.5
    times, kinds = times[inside], kinds[inside]
    signal = render(shape, times[kinds == 0], duration, rate)
    signal += render(ECTOPIC_BEAT, times[kinds == 1], duration, rate)
    signal += noise * background.standard_normal(len(signal))
    return Simulation(signal, rate, np.round(times * rate).astype(np.int64), kinds)
