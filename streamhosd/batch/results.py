"""What `decompose` returns. Arrays are samples x channels, at the input's rate and in its units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from streamhosd.arrays import Floats, Signal
from streamhosd.events import Event
from streamhosd.settings import Settings


@dataclass(frozen=True, eq=False)
class Component:
    """One recurring waveform."""

    waveform: Signal = field(repr=False)
    anchor: int
    """The row of the waveform's sharpest peak."""
    filter: Signal = field(repr=False)
    """Its convolution with the input, centred and summed over channels, is the score."""
    threshold: float
    """The score that its events pass."""
    strength: float
    """Its cumulant over the most that Gaussian noise would give; always above 1."""
    frequencies: Floats = field(repr=False)
    bicoherence: Floats = field(repr=False)
    """Frequencies x frequencies, of what the earlier components left."""
    _render: Callable[[], Signal] = field(repr=False)

    @cached_property
    def signal(self) -> Signal:
        """The waveform fitted to each occurrence. It takes no memory until it is asked for."""
        return self._render()


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A recording, split so that its components' signals and the residual add up to it."""

    events: tuple[Event, ...] = field(repr=False)
    components: tuple[Component, ...]
    """In the order found. Empty if nothing recurs."""
    residual: Signal = field(repr=False)
    """All the rest, what lies outside the band and missing samples included."""
    rate: float
    settings: Settings
