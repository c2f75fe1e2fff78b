"""One of the detector's components, as the cleaner follows it."""

import math

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.cleaning.average import Average
from streamhosd.cleaning.history import Ring, between
from streamhosd.cleaning.layout import Layout
from streamhosd.cleaning.removal import Removal, fit, spread

_FEWEST_REMEMBERED = 60
"""Events. Rare ones, such as blinks, would otherwise be forgotten as fast as they are learned."""
_MOST_QUIET = 4
"""Records from before a rare event. A few blinks alone are too few to show the background."""
_FADE = 0.08
"""The share of a window over which a subtraction begins and ends."""


class Component:
    """Learns from settled events, and is subtracted at prompt ones.

    An event is a row of its position, in samples, and its amplitude.
    """

    def __init__(self, layout: Layout, channels: int) -> None:
        self.layout = layout
        self.average = Average(layout.length, layout.band, channels)
        self.removal: Removal | None = None
        self.settled = np.zeros((0, 2))
        """Not yet learned from."""
        self.prompt = np.zeros((0, 2))
        """Not yet wholly subtracted."""
        self.template = np.zeros((0, channels))
        """The detector's waveform at the last fit."""

    def learn(self, history: Ring, memory: float) -> None:
        """Add the settled events whose records are whole, and fit anew. `memory` is in samples."""
        average, count, length = self.average, self.average.count, self.layout.length
        starts = np.floor(self.settled[:, 0]).astype(int) - self.layout.lead - 1
        stops = starts + length + 3
        for index in np.flatnonzero((starts >= history.first) & (stops <= history.end)):
            position, amplitude = self.settled[index]
            record = between(history.read(starts[index], stops[index]), position % 1)
            elapsed = abs(position - average.recent[-1, 0]) if len(average.recent) else math.inf
            keep = math.exp(-min(elapsed / memory, 1 / _FEWEST_REMEMBERED))
            average.add(record, position, amplitude, keep)
            room = min(elapsed - length, starts[index] - history.first)
            for back in range(1, 1 + min(_MOST_QUIET, int(room // length))):
                start = starts[index] - back * length
                average.add_quiet(history.read(start, start + length))
        self.settled = self.settled[stops > history.end]
        if average.count > count:
            self.removal = fit(average)

    def waveforms(self, removal: Removal, start: int, stop: int, lead: int) -> Floats:
        """Return the sum of the events' waveforms, each from `lead` samples before its event."""
        shape = removal.courses[self.layout.lead - lead :]
        shape = shape * self._fade(np.arange(len(shape)), len(shape) - 1)[:, None]
        shape = np.pad(shape, ((1, 2), (0, 0)))
        courses = self.gate(start, stop, lead)[:, None] * removal.levels
        for position, amplitude in self.prompt:
            first = math.ceil(position) - lead
            low, high = max(first, start), min(first + len(shape) - 3, stop)
            if low < high:
                part = between(shape[low - first : high - first + 3], -position % 1)
                courses[low - start : high - start] += amplitude * part
        return spread(removal, courses)

    def gate(self, start: int, stop: int, lead: int) -> Floats:
        """Return 1 from `lead` samples before each event to a window after it, and 0 elsewhere.

        So a heart keeps it open, and the signal between blinks is left alone.
        """
        gate, times = np.zeros(stop - start), np.arange(start, stop)
        for position in self.prompt[:, 0]:
            gate += self._fade(times - position + lead, lead + self.layout.length)
        return np.minimum(gate, 1.0)

    def pass_by(self, position: int) -> None:
        """Drop the prompt events that reach no row from `position` on."""
        self.prompt = self.prompt[self.prompt[:, 0] + self.layout.length + 1 >= position]

    def _fade(self, times: np.ndarray, end: float) -> Floats:
        ramp: Floats = np.clip(np.minimum(times, end - times) / (_FADE * self.layout.length), 0, 1)
        return ramp
