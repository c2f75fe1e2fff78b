"""What the reader of a format is given, and what it hands back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from streamhosd.arrays import Floats, Signal

Warn = Callable[[str], None]
Rows = tuple[Signal, Floats | None]
"""Samples x channels, and a stamp in seconds for each row if the file has a clock."""

_VALUES_PER_BLOCK = 2**20
_ADDED_PER_ROW = 3  # Its time, the gap before it, and its place.


class Hints(NamedTuple):
    """What the user says about a file, and the way to answer them."""

    rate: float | None
    stream: str | None
    decimal: str | None
    warn: Warn


class Channel(NamedTuple):
    """One signal of a file."""

    label: str
    unit: str
    rate: float | None
    """As the file declares it."""
    length: int
    """Samples; an estimate for text."""
    kind: str = ""
    """Its type in the file's own words, such as "eeg" or "stim"."""
    bad: bool = False
    """Whether the file marks it as bad."""


class Annotation(NamedTuple):
    """A marker or a comment that a recording carries."""

    onset: float
    """Seconds since the first sample."""
    duration: float
    text: str


class Contents(NamedTuple):
    """An opened file."""

    channels: Sequence[Channel]
    read: Callable[[Sequence[int]], Iterator[Rows]]
    """Reads channels of one rate from the start, in blocks."""
    stamped: bool = False
    """Whether the rows come with stamps."""
    rate_source: str = "the header"
    """Where the channels' rate is declared."""
    stamp_source: str = "the stamps"
    is_montage: bool = True
    """Whether the channels were set up to be recorded. A table also has its unused inputs."""
    annotations: Callable[[], Iterable[Annotation]] = tuple
    remarks: Callable[[], Iterable[tuple[int, str]]] = tuple
    """Annotations that belong to a row, and so get that row's time."""
    start: datetime | None = None
    original: Any = None
    """The reading library's own description, from which a writer of that format keeps the rest."""


def rows_per_block(values_per_row: int) -> int:
    """Rows enough to make the cost of a call negligible, and few enough to fit any memory."""
    return max(1, _VALUES_PER_BLOCK // (values_per_row + _ADDED_PER_ROW))
