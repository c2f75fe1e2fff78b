"""Choosing the column that tells the time, and turning its values into seconds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.clock import LARGEST_STAMP, measure_rate
from streamhosd.recordings.contents import Warn
from streamhosd.recordings.limits import HIGHEST_RATE, LOWEST_RATE
from streamhosd.recordings.table.columns import UNIX_TIME, Column, Role, counts_rows, words
from streamhosd.recordings.table.units import SECONDS

_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SLOWEST_LIKELY_RATE = 10.0
_LONG_STEP = 20
_DAY_NUMBERS = ((35_000, 75_000), (729_000, 769_000))  # About 1996 to 2105.


class Timing(NamedTuple):
    """How to get stamps from a column."""

    column: Column
    seconds_per_unit: float
    cycle: float | None = None
    """The value at which the column starts again, as a counter or a time of day does."""


class Stamper:
    """Turns the values of one pass over the column into seconds since the first."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._origin = self._last = math.nan
        self._cycles = 0

    def __call__(self, values: Floats) -> Floats:
        column, seconds_per_unit, cycle = self._timing
        values = np.where(np.abs(values) < LARGEST_STAMP, values, np.nan)
        known = np.flatnonzero(~np.isnan(values))
        if len(known) == 0:
            return values
        if math.isnan(self._origin):
            self._origin = self._last = float(values[known[0]])
        if cycle is not None:
            # A time of day may step back a little; a counter only wraps.
            least_fall = 0 if column.role is Role.COUNTER else cycle / 2
            wraps = np.diff(values[known], prepend=self._last) < -least_fall
            self._last = float(values[known[-1]])
            values[known] += cycle * (self._cycles + np.cumsum(wraps))
            self._cycles += int(wraps.sum())
        return (values - self._origin) * seconds_per_unit


def choose_timing(columns: Sequence[Column], rate: float | None, warn: Warn) -> Timing | None:
    """The steadiest time column of a known unit, else any, else a counter at the given `rate`."""
    times = sorted((column for column in columns if column.role is Role.TIME), key=_unsteadiness)
    for column in times:
        if (unit := _known_unit(column)) and _unsteadiness(column) < math.inf:
            return Timing(column, unit, column.cycle)
    for column in times:
        if unit := _likely_unit(column, rate, warn):
            return Timing(column, unit)
    for column in columns:
        if rate and column.role is Role.COUNTER and counts_rows(column.values):
            return Timing(column, 1 / rate, _counter_cycle(column.values))
    if times:
        warn(f"{times[0].name} does not rise, so times cannot follow it")
    return None


def _unsteadiness(column: Column) -> float:
    """The spread of the steps relative to their size, in coarse grades so that ties are stable."""
    steps = np.diff(column.values[np.abs(column.values) < LARGEST_STAMP])
    rises = steps[steps > 0]
    if len(rises) == 0:
        return math.inf
    low, high = np.quantile(steps, [0.1, 0.9])
    spread = float((high - low) / np.median(rises)) + 1 - len(rises) / len(steps)
    # Milliseconds beside whole seconds are steady, and no clock: they start again and again.
    restarts = np.count_nonzero(steps < -rises.sum() / len(rises) * _LONG_STEP) > 1
    return round(spread + 2 * bool(restarts), 2)


def _known_unit(column: Column) -> float | None:
    for word in words(f"{column.unit} {column.label}"):
        if word in SECONDS:
            return SECONDS[word]
    first = next((value for value in column.values if math.isfinite(value)), 0.0)
    for unit in _UNITS.values():
        # A device's own count of microseconds can look like Unix time, but not at a likely rate.
        if UNIX_TIME[0] < first * unit < UNIX_TIME[1]:
            per_unit = measure_rate(column.values)
            return unit if per_unit is None or per_unit / unit > 0.9 else None
    # Spreadsheets and MATLAB count days. Read as seconds, these would give a megahertz or more.
    is_date = any(low < first < high for low, high in _DAY_NUMBERS)
    if is_date and (measure_rate(column.values) or 0) >= _SLOWEST_LIKELY_RATE * SECONDS["days"]:
        return SECONDS["days"]
    return None


def _likely_unit(column: Column, rate: float | None, warn: Warn) -> float | None:
    per_unit = measure_rate(column.values)
    if per_unit is None:
        return None
    name = column.name
    if rate is not None and LOWEST_RATE <= rate <= HIGHEST_RATE:
        unit = min(_UNITS.values(), key=lambda unit: abs(math.log(per_unit / unit / rate)))
        # In no unit near the rate, the column counts ticks of some other length.
        return unit if 0.2 < per_unit / unit / rate < 5 and per_unit != 1 else per_unit / rate
    if per_unit == 1:
        raise ValueError(f"{name} may count seconds, milliseconds or samples; give --rate")
    for spelling, unit in _UNITS.items():
        if per_unit / unit >= _SLOWEST_LIKELY_RATE:
            if unit != 1:
                guess = f"{spelling}, which gives {per_unit / unit:g} Hz"
                warn(f"{name} has no unit and is read as {guess}; if that is wrong, give --rate")
            return unit
    return None


def _counter_cycle(values: Floats) -> float | None:
    """Known if the first rows wrap. A later wrap passes as a clock that steps back."""
    values = values[np.isfinite(values)]
    return float(np.ptp(values)) + 1 if (np.diff(values) < -np.ptp(values) / 2).any() else None
