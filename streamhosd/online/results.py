"""What a detector returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np

from streamhosd.arrays import Floats, Signal
from streamhosd.events import Episode, EpisodeKind, Event, Settled
from streamhosd.kernels.interpolation import upsample
from streamhosd.online.tracking.reconstruction import CREDIT, SCORE


class Rows(NamedTuple):
    """Signals at the working rate, and which input samples they should be brought to."""

    export: Floats
    first: int
    """Where the first wanted sample lies in `export`, in input samples."""
    length: int
    decimation: int
    components: int
    is_complex: bool


@dataclass(eq=False)
class Output:
    """The result of one call. Its members are built when they are first read.

    The arrays have the input's rate. They trail the input by about a window, and follow on from
    those of the call before.
    """

    start: int
    """Input index of the arrays' first row."""
    _prompt: list[tuple[Any, ...]] = field(repr=False)
    _settled: list[tuple[Any, ...]] = field(repr=False)
    _notices: list[tuple[Any, ...]] = field(repr=False)
    _rows: Rows = field(repr=False)

    @property
    def reports(self) -> tuple[Sequence[Settled], Sequence[Settled], Sequence[Episode]]:
        """`provisional`, `settled` and `episodes`, for a caller that reads each once."""
        return (
            [_as_settled(row) for row in self._prompt] if self._prompt else (),
            sorted(map(_as_settled, self._settled)) if self._settled else (),
            self.episodes if self._notices else (),
        )

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The prompt answer: the events decided during this call, within `max_delay`."""
        return tuple([Event._make(row[:6]) for row in self._prompt])

    @cached_property
    def provisional(self) -> tuple[Settled, ...]:
        """The same events, with their source, confidence and interval as they are known so far."""
        return tuple(map(_as_settled, self._prompt))

    @cached_property
    def settled(self) -> tuple[Settled, ...]:
        """The final answer, made with hindsight: at most five windows after each occurrence."""
        return tuple(sorted(map(_as_settled, self._settled)))

    @cached_property
    def episodes(self) -> tuple[Episode, ...]:
        """Those that were recognized during this call, with no end, and those that ended."""
        parts = 1 + self._rows.is_complex
        return tuple(
            Episode(
                get_args(EpisodeKind)[kind],
                start,
                None if math.isnan(end) else end,
                None if channel < 0 else channel // parts,
                None if source < 0 else source,
            )
            for kind, start, end, channel, source in self._notices
            if channel < 0 or channel % parts == 0
        )

    @property
    def conditioned(self) -> Signal:
        """(m, channels): the input, limited to the band. Components and residual add up to it."""
        return self._signals[0][:, 0]

    @property
    def filtered(self) -> Floats:
        """(m, components): detection filter outputs, in standard deviations of the background."""
        return self._signals[1]

    @property
    def components(self) -> Signal:
        """(m, components, channels): the reconstructed signals."""
        return self._signals[0][:, 1:]

    @cached_property
    def residual(self) -> Signal:
        """(m, channels): what no component explains."""
        left: Signal = self.conditioned - self.components.sum(axis=1)
        return left

    @cached_property
    def _signals(self) -> tuple[Signal, Floats]:
        rows = self._rows
        channels = (len(rows.export) - 2 * rows.components) // (rows.components + 1)
        given = rows.export[:channels]
        layers = rows.export[channels:].reshape(rows.components, channels + 2, -1)
        drawn, credits = layers[:, :channels], layers[:, [channels + CREDIT]]
        credited = drawn + credits / (1 + credits.sum(axis=0)) * (given - drawn.sum(axis=0))
        working = np.vstack([given, *credited, layers[:, channels + SCORE]])
        fine = np.empty((rows.length, len(working)))
        upsample(np.ascontiguousarray(working), rows.first, rows.decimation, fine)
        signals = fine[:, : -rows.components].reshape(rows.length, rows.components + 1, channels)
        return as_complex(signals) if rows.is_complex else signals, fine[:, -rows.components :]


def _as_settled(row: tuple[Any, ...]) -> Settled:
    # With the one NaN object, equal events compare equal.
    return tuple.__new__(Settled, row if row[-1] == row[-1] else (*row[:-1], math.nan))


class ComponentModel(NamedTuple):
    """What has been learned of one component."""

    active: bool
    """False while it has no pattern; the rest is then zero."""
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
