"""What a detector returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Signal
from streamhosd.events import Event
from streamhosd.online.ring import upsample


class Rows(NamedTuple):
    """Signals at the working rate, and which input samples they should be brought to."""

    settled: Floats
    first: int
    """Where the first wanted sample lies in `settled`, in input samples."""
    length: int
    decimation: int
    stages: int
    is_complex: bool


@dataclass(frozen=True, eq=False)
class Output:
    """The result of one call.

    The arrays have the input's rate. They trail the input by about a window, follow on from those
    of the call before, and are computed when first read.
    """

    events: tuple[Event, ...]
    """The events decided during this call."""
    start: int
    """Input index of the arrays' first row."""
    _rows: Rows = field(repr=False)

    @property
    def conditioned(self) -> Signal:
        """(m, channels): the input, limited to the band. Components and residual add up to it."""
        return self._signals[:, 0]

    @property
    def filtered(self) -> Floats:
        """(m, components): detection filter outputs, in standard deviations of the background."""
        return self._at_input_rate[:, -self._rows.stages :]

    @cached_property
    def components(self) -> Signal:
        """(m, components, channels): the reconstructed signals."""
        return self._signals[:, :-1] - self._signals[:, 1:]

    @property
    def residual(self) -> Signal:
        """(m, channels): what no component explains."""
        return self._signals[:, -1]

    @cached_property
    def _signals(self) -> Signal:
        rows, flat = self._rows, self._at_input_rate[:, : -self._rows.stages]
        signals = flat.reshape(rows.length, rows.stages + 1, flat.shape[1] // (rows.stages + 1))
        return as_complex(signals) if rows.is_complex else signals

    @cached_property
    def _at_input_rate(self) -> Floats:
        rows = self._rows
        result = np.empty((rows.length, len(rows.settled)))
        upsample(rows.settled, rows.first, rows.decimation, result)
        return result


class ComponentModel(NamedTuple):
    """What one stage has learned."""

    active: bool
    """False while the stage has no pattern; the rest is then zero."""
    rate: float
    """Sampling rate of the waveform and the filter."""
    anchor: int
    """The waveform's row that events refer to."""
    waveform: Signal
    """(n, channels)"""
    filter: Signal
    """(n, channels), aligned with the waveform: their inner product is 1."""
    threshold: float
    """As a score. With the adaptive threshold, rhythm moves it up and down around this."""
    strength: float
    """Mean score of recent events."""
    frequencies: Floats
    bicoherence: Floats
    """(frequencies, frequencies), from 0 to 1."""


def as_complex(pairs: Floats) -> Signal:
    """Join each two real channels, the last axis, into the complex one that they came from."""
    return np.ascontiguousarray(pairs).view(np.complex128)
