"""What each column of a table is: a signal, a time, a counter or a note."""

import enum
import re
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.clock import LARGEST_STAMP

UNIX_TIME = (9e8, 4.2e9)  # 1998 to 2103
ROWS_TO_JUDGE = 5000
_FEWEST_TO_JUDGE = 16
_LONGEST_HEADING = 200
_INNER = r"(?:[^()\[\]]|\([^()]{1,6}\)){1,12}"  # As in m/(s^2).
_LABEL_AND_UNIT = re.compile(rf"(.+?)\s*(?:\(({_INNER})\)|\[({_INNER})\])")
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
    """A column, as its first values show it."""

    place: int
    label: str
    unit: str
    role: Role
    values: Floats
    """The first of them."""
    cycle: float | None = None
    """The value at which a time of day starts again."""

    @property
    def name(self) -> str:
        """For a message."""
        return repr(self.label[:40]) if self.label else f"column {self.place}"


def words(label: str) -> list[str]:
    """The words of `sensorTime_ms`, in lower case."""
    text = re.sub(r"(?i)(milli|micro|nano)(?=sec)(.)", lambda found: found[0].lower(), label)
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())


def label_and_unit(heading: str, unit: str = "") -> tuple[str, str]:
    """Take the unit out of `ECG (mV)`, unless it is given apart."""
    parts = None if unit else _LABEL_AND_UNIT.fullmatch(heading[:_LONGEST_HEADING])
    return (parts[1], parts[2] or parts[3]) if parts else (heading, unit)


def numeric_column(place: int, label: str, unit: str, values: Floats) -> Column:
    """Tell a column's role by its values, and by its label where they leave a doubt."""
    return Column(place, label, unit, _role(label, values), values)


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
