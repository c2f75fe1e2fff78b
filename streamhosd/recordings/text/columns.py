"""What each column of a table is: a signal, a time, a counter or a note."""

import enum
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.clock import LARGEST_STAMP
from streamhosd.recordings.text.cells import is_missing, is_number, parse_number, thousands_mark
from streamhosd.recordings.text.moments import Moments, is_moment

UNIX_TIME = (9e8, 4.2e9)  # 1998 to 2103
_FEWEST_TO_JUDGE = 16
_LABEL_AND_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]{1,12})[)\]]")
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "elapsed", "zeit", "unix"}
_TIME_LABELS = {"t", "ts", "s", "sec", "secs", "seconds", "ms", "millis", "milliseconds", "micros"}
_COUNTER_WORDS = {"index", "idx", "counter", "nseq", "seq", "sequence", "packet", "frame"}


class Role(enum.Enum):
    """What a column is for."""

    SIGNAL = enum.auto()
    TIME = enum.auto()
    COUNTER = enum.auto()
    NOTE = enum.auto()


class Column(NamedTuple):
    """A column, as its first cells show it."""

    place: int
    label: str
    unit: str
    role: Role
    thousands: str
    parse: Callable[[str], float]
    values: Floats
    """The first of them."""


def words(label: str) -> list[str]:
    """The words of `sensorTime_ms`, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label).lower())


def examine_column(place: int, heading: str, cells: Sequence[str], decimal: str | None) -> Column:
    """Tell a column's role by its values, and by its heading where they leave a doubt."""
    parts = _LABEL_AND_UNIT.fullmatch(heading)
    label, unit = parts.groups() if parts else (heading, "")
    filled = [cell for cell in cells if not is_missing(cell)]
    sample = filled[:: max(1, len(filled) // 50)]
    moments = list(filter(is_moment, sample))
    if len(moments) > len(sample) / 2:
        clock = Moments(moments[0])
        return Column(place, label, "s", Role.TIME, "", clock, _values(cells, clock))
    if sum(map(is_number, sample)) <= len(sample) / 2 and (filled or not label):
        return Column(place, label, unit, Role.NOTE, "", parse_number, np.empty(0))
    thousands = thousands_mark(filled, decimal)
    parse = partial(parse_number, thousands=thousands)
    values = _values(cells, parse)
    return Column(place, label, unit, _role(label, values), thousands, parse, values)


def rises_steadily(values: Floats) -> bool:
    """Whether values climb as only times and counts do. A drifting signal falls as often."""
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_TO_JUDGE:
        return False
    stride = len(values) // 4
    falls = np.mean(values[1:] < values[:-1])
    return bool(falls <= 0.01 and np.mean(values[stride:] > values[:-stride]) > 0.99)


def counts_rows(values: Floats) -> bool:
    """Whether values go up by one from row to row, apart from wraps and losses."""
    values = values[np.abs(values) < 2**53]
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) > 0.7)


def _role(label: str, values: Floats) -> Role:
    values = values[np.abs(values) < LARGEST_STAMP]
    # "Perfusion index" and "ECG time series" are signals, whatever their names suggest.
    label = "" if _wanders(values) else label
    named = set(words(label))
    if named & _TIME_WORDS or label.lower() in _TIME_LABELS:
        return Role.TIME
    if named & _COUNTER_WORDS or counts_rows(values):
        return Role.COUNTER
    if not rises_steadily(values):
        return Role.SIGNAL
    # What climbs only now and then, such as a packet number, is no clock to go by.
    ticks = np.mean(values[1:] > values[:-1]) > 0.5 or values[0] > UNIX_TIME[0]
    return Role.TIME if ticks else Role.COUNTER


def _wanders(values: Floats) -> bool:
    """Whether values go both up and down, from row to row and over long stretches."""
    if len(values) < _FEWEST_TO_JUDGE:
        return False
    stride = len(values) // 4
    far = values[stride:] - values[:-stride]
    return bool(
        np.mean(np.diff(values) < 0) > 0.2 and min(np.mean(far > 0), np.mean(far < 0)) > 0.1
    )


def _values(cells: Sequence[str], parse: Callable[[str], float]) -> Floats:
    """A cell that makes no sense is reported later, when its row is read."""

    def lenient(cell: str) -> float:
        try:
            return parse(cell)
        except ValueError:
            return math.nan

    return np.array([lenient(cell) for cell in cells])
