"""What `decompose` returns. Arrays are samples x channels, at the input's rate and in its units."""

from dataclasses import dataclass, field

from streamhosd.arrays import Floats, Signal
from streamhosd.events import Episode, Event, Settled
from streamhosd.settings import Settings


@dataclass(frozen=True, eq=False)
class Component:
    """One recurring waveform. Where it changes over the recording, it is given as at the end."""

    waveform: Signal = field(repr=False)
    anchor: int
    """The row of the waveform's sharpest peak."""
    filter: Signal = field(repr=False)
    """Its convolution with the input, centred and summed over channels, is about the score."""
    threshold: float
    """A score. With the adaptive threshold, shape and rhythm move it up and down around this."""
    strength: float
    """The cumulant of its score over the most that Gaussian noise would give."""
    frequencies: Floats = field(repr=False)
    bicoherence: Floats = field(repr=False)
    """Frequencies x frequencies, of its occurrences without the other sources."""
    signal: Signal = field(repr=False)
    """The waveform, fitted to each occurrence."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A recording, split so that its components' signals and the residual add up to it."""

    events: tuple[Event, ...] = field(repr=False)
    """In order of time. Label 0 is the most common shape."""
    components: tuple[Component, ...]
    """By source, and then the most common first. Empty if nothing recurs."""
    residual: Signal = field(repr=False)
    """All the rest, what lies outside the band and missing samples included."""
    rate: float
    settings: Settings
    settled: tuple[Settled, ...] = field(default=(), repr=False)
    """The same events, with finer times, and with their source, confidence and interval."""
    episodes: tuple[Episode, ...] = field(default=(), repr=False)
    """In order of their start. Each comes once, with its end."""
