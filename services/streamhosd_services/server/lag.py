"""How a source's clock relates to this machine's, and how far behind its source the service is."""

import math
from collections import deque
from typing import NamedTuple

from streamhosd.timing import Ledger

_DRIFT = 2e-4  # Seconds per second by which two healthy clocks may part.
_LONGEST_TRANSIT = 0.25  # Seconds that a source's quickest delivery is taken to need at most.
_JUMPS_REMEMBERED = 8


class _Era(NamedTuple):
    """The time between two jumps of the source's clock."""

    start: int
    offset: float
    correction: float | None


class Lag:
    """A source's clock has any origin, so lag is counted from the quickest delivery so far."""

    def __init__(self) -> None:
        self._offset = math.inf
        """From the source's clock to that of `now`, by the quickest delivery."""
        self._correction: float | None = None
        self._start = 0
        self._past: deque[_Era] = deque(maxlen=_JUMPS_REMEMBERED)
        self._position = 0
        self._is_stale = True
        self._noted = 0.0
        self._worst = 0.0

    def note(self, now: float, ledger: Ledger, backlog: float, correction: float | None) -> None:
        """Note that the ledger's newest sample is here, with the `backlog` seconds before it.

        `correction` is LSL's, from the clock of the source's host to this machine's.
        """
        if ledger.position == self._position:
            return
        age, pause = now - ledger.newest_time, now - self._noted
        if ledger.jumped_at != self._start:
            if self._position:
                self._past.append(_Era(self._start, self._offset, self._correction))
            self._start, self._is_stale = ledger.jumped_at, True
        # Each message comes through here, and `min` and `max` would double the time that takes.
        drifted = self._offset + _DRIFT * pause
        self._offset = age if self._is_stale or age < drifted else drifted
        self._position, self._noted, self._correction = ledger.position, now, correction
        self._is_stale = False
        if (lag := age - self._offset + (backlog if backlog < pause else pause)) > self._worst:
            self._worst = lag

    def restart(self) -> None:
        """Forget the quickest delivery, for the source may have paused its clock."""
        self._is_stale = True

    def offset_at(self, position: int, lsl_ahead: float) -> float:
        """From the time of a ledger's position to LSL's clock, which is `lsl_ahead` of `now`."""
        era = _Era(self._start, self._offset, self._correction)
        for earlier in reversed(self._past):
            if position < era.start:
                era = earlier
        by_delivery = era.offset + lsl_ahead
        if era.correction is None:
            return by_delivery
        # LSL's clock never jumps, so stamps that did may have left it.
        has_left = era.start > 0 and abs(by_delivery - era.correction) > _LONGEST_TRANSIT
        return by_delivery if has_left else era.correction

    def take_worst(self) -> float:
        """Return the greatest lag since the last call. Catching up can be over in milliseconds."""
        worst, self._worst = self._worst, 0.0
        return worst
