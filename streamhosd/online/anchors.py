"""A waveform's time origin: its sharpest peak. That of a learned filter is arbitrary."""

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.noise import decorrelate
from streamhosd.online.vectors import add_scaled, fill, vertex

SPREAD = 5
"""No anchor lies closer than this to an end of the waveform."""
_CLEARER = 2.0
_CANCELLED = 0.2
"""A peak of which mixing leaves less than this share was noise."""


@kernel
def measure_sharpness(waveform: Floats, whitener: Floats, scratch: Floats, profile: Floats) -> None:
    """Fill `profile[0]` with the sharpness of each column. `scratch` has the waveform's shape.

    Noise that channels share can drown a young average, and yet cancel between them. The channels
    are then mixed as the whitener mixes them.
    """
    contrast = _sharpness(waveform, profile[0])
    if len(waveform) == 1:
        return
    decorrelate(whitener, waveform, 0, scratch)
    mixed_contrast, last = _sharpness(scratch, profile[1]), profile.shape[1] - 2
    plain_peak = profile[1, round(sharpest(profile[0], 1, last))]
    cancels = plain_peak < _CANCELLED * profile[1, round(sharpest(profile[1], 1, last))]
    if mixed_contrast > (1.0 if cancels else _CLEARER) * contrast:
        fill(profile[0], 0.0)
        add_scaled(profile[0], 1.0, profile[1])


@kernel
def _sharpness(waveform: Floats, profile: Floats) -> float:
    """Sum the products of each smoothed channel's falls to either side; return peak over mean.

    A shoulder falls to one side only, and scores nothing.
    """
    fill(profile, 0.0)
    out = profile[4:-4]
    for row in waveform:
        for t in range(len(out)):
            middle = row[t + 3] + 2 * row[t + 4] + row[t + 5]
            left = middle - (row[t] + 2 * row[t + 1] + row[t + 2])
            right = middle - (row[t + 6] + 2 * row[t + 7] + row[t + 8])
            out[t] += max(left * right, 0.0)
    peak = total = 0.0
    for value in out:
        peak, total = max(peak, value), total + value
    return peak * len(out) / total if total > 0 else 0.0


@kernel
def sharpest(profile: Floats, first: int, last: int) -> float:
    """Return the column, from `first` to `last`, at which the profile peaks."""
    best = first
    for t in range(first, last + 1):
        if profile[t] > profile[best]:
            best = t
    if max(profile[best - 1], profile[best + 1]) > profile[best]:
        return best
    return best + vertex(profile[best - 1], profile[best], profile[best + 1])


@kernel
def move_earlier(waveform: Floats, offset: int) -> None:
    """Shift the waveform in place, repeating its last or first sample."""
    length = waveform.shape[1]
    for row in waveform:
        for step in range(length):
            t = step if offset > 0 else length - 1 - step
            row[t] = row[min(max(t + offset, 0), length - 1)]
