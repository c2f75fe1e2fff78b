"""A recording of any format, as chosen channels at one rate."""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np

from streamhosd.arrays import Signal
from streamhosd.channels import select_channels
from streamhosd.recordings.clock import Block, Clock, count_time, first_stamps, measure_rate
from streamhosd.recordings.contents import Channel, Contents, Hints, Warn
from streamhosd.recordings.default_channels import default_channels
from streamhosd.recordings.formats import find_reader, recording_name

log = logging.getLogger(__name__)

_SAME_RATE = 0.01


def open_recording(
    path: str | os.PathLike[str],
    channels: Sequence[str | int] | None = None,
    rate: float | None = None,
    stream: str | None = None,
    decimal: str | None = None,
    warn: Warn = log.warning,
) -> "Recording":
    """Open a WFDB, EDF, BDF, XDF, WAV, NPY or text file.

    `channels` are labels or indices; by default, those that are of one kind with the main signal.
    `rate` supplies or overrides the sampling rate. `stream` picks an XDF stream by name, type or
    id. `decimal` settles whether text has a decimal "." or ",". `warn` hears of gaps and guesses.

    A file that is damaged or ambiguous is a `ValueError` that names it and the cause.
    """
    if rate is not None and not 0 < rate < math.inf:
        raise ValueError(f"rate must be a number above 0, not {rate}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    path = Path(path)
    # Cached, so that a second pass over the file does not say the same again.
    hints = Hints(rate, stream, decimal, cache(lambda text: warn(f"{path}: {text}")))
    with _naming(path):
        reader, main_file = find_reader(path)
        return Recording(path, reader(main_file, hints), channels, hints)


class Recording:
    """Made by `open_recording`. It holds no open file, and can be read any number of times."""

    path: Path
    name: str
    """The file's name without folder and suffix."""
    rate: float
    indices: tuple[int, ...]
    """The places of the chosen channels among `all_labels`."""
    labels: tuple[str, ...]
    """Empty where the file has none; so are the units."""
    units: tuple[str, ...]
    all_labels: tuple[str, ...]
    length: int
    """Samples; an estimate for text."""

    def __init__(
        self,
        path: Path,
        contents: Contents,
        wanted: Sequence[str | int] | None,
        hints: Hints,
    ) -> None:
        available = contents.channels
        if not any(channel.length for channel in available):
            raise ValueError("the file holds no samples")
        self.path = path
        self.name = recording_name(path)
        self.all_labels = tuple(channel.label for channel in available)
        self.indices = (
            default_channels(available)
            if wanted is None
            else select_channels(wanted, self.all_labels, len(available))
        )
        chosen = [available[index] for index in self.indices]
        self.labels = tuple(channel.label for channel in chosen)
        self.units = tuple(channel.unit for channel in chosen)
        self.length = chosen[0].length
        self._contents = contents
        self._warn = hints.warn
        measured = None
        if contents.stamped:
            measured = measure_rate(first_stamps(contents.read(self.indices)))
            if measured is None and self.length > 2:
                hints.warn("the stamps do not rise, so times cannot follow them")
        self.rate, self._clock_rate = _settle_rate(_common_rate(chosen), measured, hints)

    def blocks(self) -> Iterator[Block]:
        """Read from the start, in blocks whose size does not depend on the file's."""
        with _naming(self.path):
            rows = self._contents.read(self.indices)
            if self._clock_rate is None:
                yield from count_time(rows, self.rate)
            else:
                yield from Clock(self.rate, self._clock_rate, self._warn).follow(rows)

    def read(self) -> Signal:
        """Every row of the file at once, as samples x channels. Gaps take up no rows."""
        return cast(Signal, np.concatenate([block.samples for block in self.blocks()]))

    def describe(self) -> str:
        """Which channels are read and which are not, in words."""
        unused = [index for index in range(len(self.all_labels)) if index not in self.indices]
        text = f"{self._names(self.indices)} at {self.rate:g} Hz"
        return f"{text} (not used: {self._names(unused)})" if unused else text

    def _names(self, indices: Sequence[int]) -> str:
        names = [self.all_labels[index] or f"channel {index}" for index in indices]
        return ", ".join(names if len(names) <= 5 else [*names[:2], "...", names[-1]])


def _common_rate(channels: Sequence[Channel]) -> float | None:
    if len({channel.rate for channel in channels}) > 1:
        rates = ", ".join(f"{channel.label!r} at {channel.rate:g} Hz" for channel in channels)
        raise ValueError(f"the channels differ in rate ({rates}); give --channels of one rate")
    return channels[0].rate


def _settle_rate(
    declared: float | None, measured: float | None, hints: Hints
) -> tuple[float, float | None]:
    """Return the rate, and that of the file's clock if the clock is to be followed.

    The user counts before the clock, and the clock before the header.
    """
    if declared is not None and not 0 < declared < math.inf:
        declared = None
    own = declared or measured
    if declared and measured and not math.isclose(declared, measured, rel_tol=_SAME_RATE):
        own = measured
        if hints.rate is None:
            hints.warn(f"{declared:g} Hz is declared, but the stamps show {own:g} Hz; using that")
    if hints.rate is None:
        if own is None:
            raise ValueError("the file does not tell its sampling rate; give it with --rate")
        return own, measured
    if own is not None and not math.isclose(own, hints.rate, rel_tol=_SAME_RATE):
        hints.warn(f"times count samples at {hints.rate:g} Hz as asked; the file shows {own:g} Hz")
        return float(hints.rate), None
    return float(hints.rate), measured


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name into a refusal."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
