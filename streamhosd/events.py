"""What a detector reports: occurrences of a learned waveform, and stretches without them."""

from typing import Literal, NamedTuple

EpisodeKind = Literal["pause", "unreadable", "bad-channel"]


class Event(NamedTuple):
    """One occurrence, as it is known within `max_delay`."""

    sample: int
    """Input index of the feature's sharpest peak, all filter delays removed."""
    time: float
    """The same moment in seconds."""
    component: int
    """The learned waveform that fits it best."""
    label: int
    """Its shape class, stable over a run; -1 while unknown."""
    score: float
    """Peak height in standard deviations of the filtered background."""
    amplitude: float
    """Size relative to the learned waveform."""


class Settled(NamedTuple):
    """One occurrence, judged with hindsight. The first six fields are those of `Event`."""

    sample: int
    time: float
    """Finer than a sample; `sample` is the nearest one."""
    component: int
    label: int
    score: float
    amplitude: float
    source: int
    """Which independent source it belongs to. 0 is the first one learned."""
    confidence: float
    """The probability that it is a real occurrence."""
    interval: float
    """Seconds since the source's previous one; NaN for the first, and across a gap or an
    unreadable stretch."""


class Episode(NamedTuple):
    """A stretch of time, in seconds. It is reported when it is recognized, and when it is over."""

    kind: EpisodeKind
    start: float
    end: float | None
    """None while it lasts."""
    channel: int | None
    source: int | None
