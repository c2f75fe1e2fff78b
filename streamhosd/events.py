"""One occurrence of a learned waveform."""

from typing import NamedTuple


class Event(NamedTuple):
    """One occurrence of a learned waveform."""

    sample: int
    """Input index of the feature's sharpest peak, all filter delays removed."""
    time: float
    """The same moment in seconds."""
    component: int
    """The cascade stage that found it."""
    label: int
    """Its shape class, stable over a run; -1 while unknown."""
    score: float
    """Peak height in standard deviations of the filtered background."""
    amplitude: float
    """Size relative to the learned waveform."""
