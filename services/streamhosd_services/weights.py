"""How a waveform is spread over the channels, for the wire and for reports."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def channel_weights(waveform: NDArray[Any]) -> NDArray[Any]:
    """The main direction in space, by a few steps of power iteration from the strongest row."""
    if not (peak := np.abs(waveform).max(initial=0.0)):
        return np.zeros(waveform.shape[1], waveform.dtype)
    scaled = waveform / peak
    weights: NDArray[Any] = scaled[np.linalg.norm(scaled, axis=1).argmax()]
    for _ in range(8 if len(weights) > 1 else 1):
        weights = (scaled @ weights.conj()).conj() @ scaled
        weights = weights / weights[np.abs(weights).argmax()]
    return weights
