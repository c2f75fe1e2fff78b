"""The signal that waits for a time scale, and when it is looked at.

The moments of the looks depend on the count of samples alone, so chunking changes nothing. They
thin out as the search goes on, and the oldest samples make way, which bounds cost and memory.
"""

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.model.storage import Arrays, check
from streamhosd.online.scale.choice import Listener, choose
from streamhosd.settings import Settings

_LONGEST = 600.0
"""Seconds that are held, within these counts of rows and values:"""
_FEWEST_ROWS, MOST_ROWS, _MOST_VALUES = 2**14, 2**20, 2**22
_FIRST_LOOK, _FIRST_ROWS = 2.0, 512
_GROWTH = 0.4
_LONGEST_GAP, _GAP_ROWS = 60.0, 2048
_PATIENCE, _PATIENT_ROWS = 20.0, 2**16
"""After either, in seconds or rows, a look that finds nothing is worth telling."""


class Stretch:
    """Holds the latest samples until `look` returns settings."""

    def __init__(self, rate: float, channels: int) -> None:
        rows = min(max(round(_LONGEST * rate), _FEWEST_ROWS), MOST_ROWS, _MOST_VALUES // channels)
        self._rate, self._rows = rate, np.empty((rows, channels))
        self._longest_gap = min(max(round(_LONGEST_GAP * rate), _GAP_ROWS), rows // 2)
        self.frozen = self.fruitless = False
        self._clear()

    def _clear(self) -> None:
        self._count = 0
        self.due = min(max(round(_FIRST_LOOK * self._rate), _FIRST_ROWS), self._longest_gap)
        """Samples until the next look."""

    @property
    def signal(self) -> Floats:
        return self._rows[: self._count]

    def add(self, rows: Floats) -> None:
        """Take at most `due` rows."""
        self._rows[self._count : self._count + len(rows)] = rows
        self._count, self.due = self._count + len(rows), self.due - len(rows)

    def look(self, asked: Settings, listen: Listener, *, last: bool) -> Settings | None:
        """Return the choice if it is ripe or cannot wait, or else make room for more.

        After the `last` look at a recording, nothing of it is kept.
        """
        gap = min(round(_GROWTH * self._count) + 1, self._longest_gap)
        excess = max(self._count + gap - len(self._rows), 0)
        if not self.frozen:
            choice = choose(self.signal, self._rate, asked, listen)
            if choice and (choice.is_ripe or last or (excess and choice.is_strong)):
                return choice.settings
            patience = min(_PATIENCE * self._rate, _PATIENT_ROWS, self._longest_gap)
            self.fruitless = choice is None and (self.fruitless or self._count >= patience)
        self._rows[: self._count - excess] = self.signal[excess:]
        self._count, self.due = self._count - excess, gap
        if last:
            self._clear()
        return None

    def to_arrays(self) -> Arrays:
        return {
            "waiting.signal": self.signal,
            "waiting.due": np.array(self.due),
            "waiting.fruitless": np.array(self.fruitless),
        }

    def restore(self, arrays: Arrays) -> None:
        """Fill a new stretch from `to_arrays`, or raise `ValueError`."""
        signal = arrays.get("waiting.signal", self.signal)
        shape = (*signal.shape[:1], self._rows.shape[1])
        check(arrays, self.to_arrays() | {"waiting.signal": np.empty(shape)})
        due = min(max(int(arrays["waiting.due"]), 1), self._longest_gap)
        self.add(np.atleast_2d(signal)[due - len(self._rows) :])
        self.due, self.fruitless = due, bool(arrays["waiting.fruitless"])
