"""The choice of the preset `auto`, for a recording that is at hand."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhosd.online.detector import Detector
from streamhosd.settings import Settings

_PIECE = 4096
"""Samples at a time: nothing is analysed much beyond the choice."""


def choose_settings(signal: ArrayLike, rate: float, **settings: Any) -> Settings | None:
    """Return what a `Detector` with the preset `auto` chooses, or None if nothing recurs.

    `signal` is (n,) or (n, channels). The settings that are given are kept.

    >>> from streamhosd import simulate
    >>> pulse = simulate.ecg(duration=30.0, rate=250.0).signal
    >>> [round(choose_settings(pulse, rate).refractory, 1) for rate in (250.0, 62.5)]
    [0.2, 0.8]
    """
    samples = np.asanyarray(signal)
    if samples.ndim not in (1, 2):
        raise ValueError(f"signal must be (samples,) or (samples, channels), not {samples.shape}")
    channels = samples.shape[1] if samples.ndim == 2 else 1
    detector = Detector(rate, channels, **settings | {"preset": "auto"})
    for start in range(0, len(samples), _PIECE):
        if not detector.settings.undecided:
            break
        detector.process(samples[start : start + _PIECE])
    detector.flush()
    return None if detector.settings.undecided else detector.settings
