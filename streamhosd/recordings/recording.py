"""A recording of any format, as chosen channels at one rate."""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from streamhosd.arrays import Signal
from streamhosd.channels import list_reasons, select_channels
from streamhosd.extras import naming_the_extra
from streamhosd.recordings.clock import Block, Clock, count_time, first_stamps, measure_rate
from streamhosd.recordings.contents import Annotation, Channel, Contents, Hints, Warn
from streamhosd.recordings.default_channels import passed_over
from streamhosd.recordings.formats import find_format, recording_name
from streamhosd.recordings.limits import (
    HIGHEST_RATE,
    HIGHEST_STAMPED_RATE,
    LOWEST_RATE,
    check_channels,
)
from streamhosd.recordings.readers.frame import read_frame
from streamhosd.recordings.readers.mne import read_raw
from streamhosd.recordings.resampling import at_one_rate

log = logging.getLogger(__name__)

_SAME_RATE = 0.01
_LIMITS = f"the limits of {LOWEST_RATE:g} Hz and {HIGHEST_RATE / 1e6:g} MHz"
# By the names of their classes, so that neither library is imported to ask.
_IN_MEMORY = {
    ("pandas", "DataFrame"): ("pandas frame", read_frame),
    ("pandas", "Series"): ("pandas series", read_frame),
    ("mne", "BaseRaw"): ("MNE Raw", read_raw),
}


def open_recording(
    path: str | os.PathLike[str] | Any,
    channels: Sequence[str | int] | None = None,
    rate: float | None = None,
    stream: str | None = None,
    decimal: str | None = None,
    warn: Warn = log.warning,
) -> "Recording":
    """Open a file of any format in docs/recordings.md, a pandas frame or series, or an MNE `Raw`.

    `channels` are labels or indices; by default, those that are of one kind with the main signal.
    `rate` supplies or overrides the sampling rate. `stream` picks an XDF stream, a workbook's sheet
    or an array by its name. `decimal` settles whether text has a decimal "." or ",". `warn` hears
    of gaps, damage and guesses.

    A file that is unreadable or ambiguous is a `ValueError` that names it and the cause.
    """
    if rate is not None and not 0 < rate < math.inf:
        raise ValueError(f"rate must be a number above 0, not {rate}")
    if rate is not None and not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise ValueError(f"a rate of {rate:g} Hz is beyond {_LIMITS}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    in_memory = _in_memory(path)
    if not (in_memory or isinstance(path, str | os.PathLike)):
        raise TypeError(f"a recording is a path, a frame or a Raw, not {type(path).__name__}")
    name = Path(in_memory[0] if in_memory else path)
    # Cached, so that a second pass over the file does not say the same again.
    hints = Hints(rate, stream, decimal, cache(lambda text: warn(f"{name}: {text}")))
    with _naming(name):
        if in_memory:
            return Recording(name, in_memory[1](path, hints), channels, hints, in_memory[0])
        found, main_file = find_format(name)
        return Recording(name, found.read(main_file, hints), channels, hints, found.name)


def is_recording(source: object) -> bool:
    """Whether `source` is a `Recording` or something to open as one, rather than plain samples."""
    return isinstance(source, Recording | str | os.PathLike) or _in_memory(source) is not None


def _in_memory(source: object) -> tuple[str, Any] | None:
    classes = ((each.__module__.partition(".")[0], each.__name__) for each in type(source).__mro__)
    return next((_IN_MEMORY[each] for each in classes if each in _IN_MEMORY), None)


class Recording:
    """Made by `open_recording`. It holds no open file, and can be read any number of times."""

    path: Path
    name: str
    """The file's name without folder and suffix."""
    format: str
    rate: float
    """That of the fastest chosen channel. Slower ones are interpolated."""
    rate_source: str
    """Where the rate came from, in words."""
    all_channels: tuple[Channel, ...]
    all_labels: tuple[str, ...]
    indices: tuple[int, ...]
    """The places of the chosen channels among all."""
    left_out: dict[int, str]
    """Why each of the others is not read."""
    labels: tuple[str, ...]
    """Empty where the file has none; so are the units and the kinds."""
    units: tuple[str, ...]
    kinds: tuple[str, ...]
    length: int
    """Samples; an estimate for text and for a damaged file."""
    contents: Contents
    """Every channel at its own rate."""

    def __init__(
        self,
        path: Path,
        contents: Contents,
        wanted: Sequence[str | int] | None,
        hints: Hints,
        format_name: str = "",
    ) -> None:
        self.all_channels = available = tuple(
            channel if 0 < (channel.rate or 0) < math.inf else channel._replace(rate=None)
            for channel in contents.channels
        )
        contents = contents._replace(channels=available)
        if not any(channel.length for channel in available):
            raise ValueError("the file holds no samples")
        check_channels(len(available))
        self.path, self.name, self.format = path, recording_name(path), format_name
        self.all_labels = tuple(channel.label for channel in available)
        everything = range(len(available))
        if wanted is None:
            self.left_out = passed_over(contents)
            self.indices = tuple(index for index in everything if index not in self.left_out)
        else:
            self.indices = select_channels(wanted, self.all_labels, len(available))
            self.left_out = dict.fromkeys(sorted({*everything} - {*self.indices}), "not chosen")
        chosen = [available[index] for index in self.indices]
        self.labels = tuple(channel.label for channel in chosen)
        self.units = tuple(channel.unit for channel in chosen)
        self.kinds = tuple(channel.kind for channel in chosen)
        fastest = max(chosen, key=lambda channel: channel.rate or 0)
        self.length = fastest.length
        self.contents, self._warn = contents, hints.warn
        measured = None
        if contents.stamped:
            measured = measure_rate(first_stamps(at_one_rate(contents, self.indices)))
            if measured is None and self.length > 2:
                hints.warn("the stamps do not rise, so times cannot follow them")
        self._rates = _settle_rate(fastest.rate, measured, contents, hints)
        self.rate, self.rate_source = self._rates.used, self._rates.source

    def blocks(self) -> Iterator[Block]:
        """Read from the start, in blocks whose size does not depend on the file's."""
        with _naming(self.path):
            rows = at_one_rate(self.contents, self.indices)
            if self._rates.clock is None:
                yield from count_time(rows, self.rate)
            else:
                yield from Clock(self.rate, self._rates.clock, self._warn).follow(rows)

    def read(self) -> Signal:
        """Every row of the file at once, as samples x channels. Gaps take up no rows."""
        blocks = [block.samples for block in self.blocks()]
        if not blocks:
            raise ValueError(f"{self.path}: the file holds no samples")
        return cast(Signal, np.concatenate(blocks))

    @cached_property
    def annotations(self) -> tuple[Annotation, ...]:
        """The file's markers and comments in order, on the time axis of `blocks`."""
        stretch = self._rates.stretch
        with _naming(self.path):
            found = [
                Annotation(onset * stretch, duration * stretch, text)
                for onset, duration, text in self.contents.annotations()
            ]
            remarks = list(self.contents.remarks())[::-1]
        first = 0
        for block in self.blocks() if remarks else ():
            while remarks and remarks[-1][0] < first + len(block.times):
                row, text = remarks.pop()
                found.append(Annotation(float(block.times[row - first]), 0.0, text))
            first += len(block.times)
        return tuple(sorted(found, key=lambda annotation: annotation.onset))

    def describe(self) -> str:
        """Which channels are read and which are not, in words."""
        names = [self.all_labels[index] or f"channel {index}" for index in self.indices]
        listed = ", ".join(names if len(names) <= 5 else [*names[:2], "...", names[-1]])
        text = f"{listed} at {self.rate:g} Hz"
        unused = list_reasons(self.left_out, self.all_labels)
        return f"{text}; not used: {unused}" if unused else text


class _Rates(NamedTuple):
    used: float
    source: str
    clock: float | None
    """That of the stamps, if they are to be followed."""
    stretch: float = 1.0
    """How long a second of the file's own lasts at the rate that is used."""


def _settle_rate(
    declared: float | None, measured: float | None, contents: Contents, hints: Hints
) -> _Rates:
    """The user counts before the clock, and the clock before the header."""

    def agree(one: float | None, other: float | None) -> bool:
        return bool(one and other and math.isclose(one, other, rel_tol=_SAME_RATE))

    if measured and not LOWEST_RATE <= measured < HIGHEST_STAMPED_RATE * (1 - _SAME_RATE):
        doubt = f"{contents.stamp_source} show {measured:g} Hz, and are probably misread"
        if not (declared or hints.rate):
            raise ValueError(f"{doubt}; give the sampling rate with --rate")
        if not agree(measured, hints.rate or declared):
            hints.warn(f"{doubt}; times count samples instead")
            measured = None
    own, source = declared, contents.rate_source
    if measured and not agree(declared, measured):
        own, source = measured, contents.stamp_source
        if declared and hints.rate is None:
            hints.warn(f"{declared:g} Hz is declared, but the stamps show {own:g} Hz; using that")
    if hints.rate is None:
        if own is None:
            raise ValueError("the file does not tell its sampling rate; give it with --rate")
        if not LOWEST_RATE <= own <= HIGHEST_RATE:
            raise ValueError(f"{own:g} Hz by {source} is beyond {_LIMITS}; give --rate")
        return _Rates(own, source, measured)
    if own is not None and not agree(own, hints.rate):
        hints.warn(f"times count samples at {hints.rate:g} Hz as asked; the file shows {own:g} Hz")
        measured = None
    stretch = own / hints.rate if own and measured is None else 1.0
    return _Rates(float(hints.rate), "--rate", measured, stretch)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name into a refusal."""
    try:
        with naming_the_extra():
            yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
