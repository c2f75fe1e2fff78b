"""From chunks to pieces with no hole inside, by what the chunks themselves give away."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamhosd.arrays import Floats, Integers
from streamhosd.timing.faults import Faults
from streamhosd.timing.ports import Chunk, Rows
from streamhosd.timing.repeats import RepeatedMessages, RepeatedSamples

LONGEST_HOLE = 3600.0
"""Seconds. A larger step forward is a clock that was set, or another producer."""


@dataclass(slots=True)
class Piece:
    """Rows with no hole inside."""

    rows: Rows
    stamp: float | None
    stamped_row: int
    missing: int
    """Samples lost just before it."""
    packet_rows: int = 0
    """The size of the sender's packets, if known."""


class Cutter:
    """Follows one producer from its start to its end, and drops what it repeats."""

    def __init__(self, rate: float, faults: Faults) -> None:
        self._most_missing = LONGEST_HOLE * rate
        self._faults = faults
        self._repeated_messages = RepeatedMessages()
        self._repeated_samples = RepeatedSamples(rate)
        self._next_seq = 0
        self._skipped = range(0)
        """Numbers given up for lost. Should one still come, its place is taken."""
        self._missing = 0
        self._message_rows = 0

    def cut_message(self, chunk: Chunk, seq: int) -> list[Piece] | None:
        """Return a numbered message's piece, if any; None if it is from a new producer."""
        rows = len(chunk.samples)
        if rows and (seq in self._skipped or self._repeated_messages.is_repeat(chunk)):
            self._faults.duplicates += 1
            self._next_seq += seq == self._next_seq
            return []
        lost = seq - self._next_seq if self._message_rows else 0
        if lost < 0 or self._missing + lost * self._message_rows > self._most_missing:
            return None if rows else []
        if lost:
            self._faults.lost_messages += lost
            self._missing += lost * self._message_rows
            self._skipped = range(self._next_seq, seq)
        self._next_seq = seq + 1
        if not rows:
            return []
        piece = Piece(chunk.samples, chunk.t0, 0, self._missing, rows)
        self._missing, self._message_rows = 0, rows
        return [piece]

    def cut_samples(self, rows: Rows, stamps: Floats, period: float) -> list[Piece]:
        """Cut wherever the stamps, which should be `period` apart, take an odd step."""
        rows, stamps, runs = self._repeated_samples.drop_repeats(rows, stamps)
        self._faults.duplicates += runs
        if not len(rows):
            return []
        with np.errstate(all="ignore"):
            steps = np.diff(stamps) / period
            borders = np.flatnonzero((steps > 1.5) | (steps < -0.5)) + 1
            losses = [0, *self._whole_losses(steps, borders)]
        pieces = []
        bounds = pairwise([0, *borders.tolist(), len(rows)])
        for (start, stop), missing in zip(bounds, losses, strict=True):
            # Of a burst that was stamped on arrival, the last sample is the least late.
            stamp = float(stamps[stop - 1])
            usable = stamp if abs(stamp) < 1e20 else None
            pieces.append(Piece(rows[start:stop], usable, stop - start - 1, missing))
        return pieces

    def forget_messages(self) -> None:
        """After a silence, the same messages again are a replay that was started anew."""
        self._repeated_messages = RepeatedMessages()

    def _whole_losses(self, steps: Floats, borders: Integers) -> list[int]:
        """The samples lost at each border, if several steps of whole periods leave no doubt."""
        if 3 <= len(borders) < len(steps) / 2:
            whole = np.rint(steps)
            if ((np.abs(steps - whole) < 0.01) & (whole >= 1) & (whole < self._most_missing)).all():
                return [int(step) - 1 for step in whole[borders - 1]]
        return [0] * len(borders)
