"""A detector's settings, turned into the cleaner's sizes."""

import math
from typing import NamedTuple

from streamhosd.settings import Settings

_LEAD = 0.35
"""The share of a window that lies before an event."""
_HISTORY_WINDOWS = (12, 64)
_HISTORY_VALUES = 2**22
"""The first events of a new pattern are settled late, and can only be learned while their signal is
held. The history has the larger number of windows, as far as this many values allow."""
_SHORTEST_PERIOD = 1.0
"""Seconds between two fits, however short the window."""
_UNKNOWN_DELAY = 1.5
"""Seconds. What the slowest preset needs, for settings that are not chosen yet."""
_MARGIN = 3
"""Samples for rounding and interpolation."""


class Layout(NamedTuple):
    """Lengths are in input samples."""

    length: int
    """Of a record and a waveform."""
    lead: int
    """The row of a record at which its event lies."""
    band: int
    """How many terms of a record's cosine spectrum lie within the detector's band."""
    wait: int
    """A prompt event is known this long after it."""
    period: int
    """Between two fits."""
    history: int
    cutoff: float
    """Of the high-pass, in cycles per sample."""

    @classmethod
    def of(cls, settings: Settings, rate: float, channels: int) -> "Layout":
        length = round(settings.window * rate)
        period = max(length, math.ceil(_SHORTEST_PERIOD * rate))
        fewest, most = _HISTORY_WINDOWS
        windows = max(fewest, min(most, _HISTORY_VALUES // (length * channels)))
        return cls(
            length=length,
            lead=round(_LEAD * length),
            band=math.ceil(2 * settings.window * settings.band[1]),
            wait=math.ceil(settings.max_delay * rate) + _MARGIN,
            period=period,
            history=windows * length + period,
            cutoff=0.1 / length,
        )


def default_delay(settings: Settings, rate: float) -> int:
    """Return the fewest samples after which a whole waveform can be subtracted."""
    layout = Layout.of(settings, rate, 1)
    needed = layout.wait + layout.lead
    if {"window", "max_delay"} & {*settings.undecided}:
        return max(needed, math.ceil(_UNKNOWN_DELAY * rate))
    return needed
