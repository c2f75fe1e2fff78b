"""How a channel's values become the whole numbers of an EDF or BDF file. Nothing is clipped."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats

_FIELD = 8
"""Characters for a number in the header."""


class Survey:
    """What the values of some channels span."""

    def __init__(self, blocks: Iterable[Floats], width: int) -> None:
        self.low, self.high = np.full(width, np.inf), np.full(width, -np.inf)
        self.is_whole = np.ones(width, bool)
        self.change = np.zeros(width)
        """From one sample to the next, typically, in the liveliest block."""
        self.holes: list[tuple[int, int]] = []
        """The first row and the length of each stretch in which a value is missing."""
        done = 0
        for rows in blocks:
            known = np.isfinite(rows)
            self.low = np.minimum(self.low, rows.min(axis=0, where=known, initial=np.inf))
            self.high = np.maximum(self.high, rows.max(axis=0, where=known, initial=-np.inf))
            self.is_whole &= np.all(rows == np.rint(rows), axis=0, where=known)
            changes = np.abs(np.diff(np.where(known, rows, 0), axis=0, prepend=0))
            self.change = np.maximum(self.change, np.median(changes, axis=0))
            # A channel with no value at all would mark everything as bad.
            lacking = ~known[:, known.any(axis=0)].all(axis=1) | ~known.any(axis=1)
            edges = np.flatnonzero(np.diff(lacking, prepend=False, append=False)).reshape(-1, 2)
            self.holes += [(done + start, stop - start) for start, stop in edges.tolist()]
            done += len(rows)
        self.is_empty = self.low > self.high
        self.low[self.is_empty] = self.high[self.is_empty] = 0


class Calibration(NamedTuple):
    physical_min: float
    physical_max: float
    digital_min: int
    digital_max: int

    @property
    def step(self) -> float:
        return (self.physical_max - self.physical_min) / (self.digital_max - self.digital_min)

    def digitize(self, values: Floats) -> Floats:
        return np.rint((values - self.physical_min) / self.step) + self.digital_min

    def holds(self, low: float, high: float, bits: int) -> bool:
        if not -(2 ** (bits - 1)) <= self.digital_min < self.digital_max < 2 ** (bits - 1):
            return False
        ends = self.digitize(np.array([low, high])) if self.step else np.full(2, np.nan)
        return bool(self.digital_min <= ends.min() and ends.max() <= self.digital_max)


def calibrate(low: float, high: float, is_whole: bool, bits: int) -> Calibration:
    """Whole numbers, such as a trigger's, stay exact if the bits allow it."""
    least, most = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    if is_whole and least <= low and high <= most:
        return Calibration(least, most, least, most)
    if is_whole and high - low <= most - least and low > -1e7 and high < 1e8:
        return Calibration(low, max(high, low + 1), least, least + max(int(high - low), 1))
    if low == high:
        high = low + (abs(low) or 1)
    ends = float(as_field(low, ROUND_FLOOR)), float(as_field(high, ROUND_CEILING))
    return Calibration(*ends, least, most)


def as_field(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Return the nearest number that fits the header, with an exponent only where that helps."""
    for digits in range(_FIELD, 0, -1):
        rounded = Context(digits, rounding).normalize(Decimal(repr(float(value))))
        for text in (f"{rounded:f}", f"{rounded:e}")[: 1 + (digits <= 3)]:
            if len(text) <= _FIELD:
                return text
    raise ValueError(f"{value} does not fit the header of an EDF file")
