"""What a channel's values say about it. No test here depends on a signal's size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Floats

FLAT = "constant"
_COUNTER = "counter or clock"
_TRIGGER = "trigger"
_MOTION = "motion sensor"

_STRETCH_SECONDS = 2.0  # Holds a beat of a slow heart.
_STRETCH_ROWS = (256, 8192)
_FEWEST_ROWS = 16
_BRIEF_SECONDS = 0.1
_GRAVITY = (1.0, 9.81)


class Judge:
    """Watches channels, in stretches of a fixed length, until each has shown itself a signal.

    A lead that is flat or railed at first looks like a trigger that has not fired yet, so those
    verdicts stay open. That of a signal is final.
    """

    def __init__(self, channels: int, rate: float | None) -> None:
        rate = rate or _STRETCH_ROWS[0]
        self.reasons: dict[int, str] = {}
        """Why each channel that has not been a signal so far is none."""
        self._open = list(range(channels))
        self._length = int(np.clip(_STRETCH_SECONDS * rate, *_STRETCH_ROWS))
        self._brief = max(_BRIEF_SECONDS * rate, 2)
        self._parts: list[Floats] = []
        self.rows_to_verdict = self._length

    @property
    def is_done(self) -> bool:
        """Whether no further values can change `reasons`."""
        return not self._open

    def watch(self, rows: NDArray[Any]) -> None:
        """Take the next samples x channels. How they are cut makes no difference."""
        while len(rows) and self._open:
            part, rows = rows[: self.rows_to_verdict], rows[self.rows_to_verdict :]
            self._parts.append(part[:, self._open].real.astype(np.float64))
            self.rows_to_verdict -= len(part)
            if not self.rows_to_verdict:
                self.conclude()

    def conclude(self) -> None:
        """Judge the stretch under way, as at the end of a file."""
        parts, self._parts, self.rows_to_verdict = self._parts, [], self._length
        if sum(map(len, parts)) < _FEWEST_ROWS:
            return
        columns = dict(zip(self._open, np.concatenate(parts).T, strict=True))
        with np.errstate(over="ignore", invalid="ignore"):
            verdicts = {index: _verdict(values, self._brief) for index, values in columns.items()}
            for first in self._open:
                axes = range(first, first + 3)
                if self._is_accelerometer(axes, columns, verdicts):
                    verdicts |= dict.fromkeys(axes, _MOTION)
        for index, verdict in verdicts.items():
            if not verdict:
                self.reasons.pop(index, None)
            elif verdict != FLAT or index not in self.reasons:  # A trigger may rest.
                self.reasons[index] = verdict
        self._open = [index for index in self._open if verdicts[index] not in ("", _MOTION)]

    @staticmethod
    def _is_accelerometer(
        axes: range, columns: dict[int, Floats], verdicts: dict[int, str]
    ) -> bool:
        """Three coarse neighbours that add up to gravity throughout, beside a signal."""
        if any(verdicts.get(axis, _MOTION) in (_MOTION, _COUNTER) for axis in axes):
            return False
        if all(verdict for index, verdict in verdicts.items() if index not in axes):
            return False
        if any(verdicts[axis] == FLAT for axis in axes):
            return False
        vectors = np.column_stack([columns[axis] for axis in axes])
        length = np.linalg.norm(vectors, axis=1)
        length = length[length > 0]  # Some boards send zeros between the sensor's readings.
        return (
            len(length) >= _FEWEST_ROWS
            and any(np.all(np.abs(length / gravity - 1) < 0.1) for gravity in _GRAVITY)
            and all(len(np.unique(axis)) < len(axis) / 4 for axis in vectors.T)
        )


def _verdict(values: Floats, brief: float) -> str:
    """Say why `values` are no signal, or nothing if they are one."""
    values = values[np.isfinite(values)]
    moments = np.flatnonzero(values[1:] != values[:-1])
    if not len(moments):
        return FLAT
    moves = values[moments + 1] - values[moments]
    if _counts(moves):
        return _COUNTER
    # A signal, however coarse, passes through the levels between its extremes. A trigger jumps.
    onward = (moves[1:] > 0) == (moves[:-1] > 0)
    passages = np.count_nonzero(onward & (np.diff(moments) <= brief))
    sizes, span = np.abs(moves), np.ptp(values)
    creeps = sizes.max() < 1.5 * sizes.min() and span > 2.5 * sizes.min()
    is_signal = creeps or passages >= max(2, np.count_nonzero(sizes > span / 2) / 10)
    return "" if is_signal else _TRIGGER


def _counts(moves: Floats) -> bool:
    """Whether values only rise, or rise by equal steps and wrap. A drifting signal falls often."""
    falls, step = moves[moves < 0], np.median(moves)
    if len(falls) <= len(moves) // 100:
        return len(moves) > 1
    return bool(step > 0 and np.mean(moves == step) > 0.7 and falls.max() < -2 * step)
