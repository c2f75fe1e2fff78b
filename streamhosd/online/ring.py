"""The recent past of every signal in the cascade, allocated once.

Rows have spare room at the end, so that any stretch reads contiguously. When the room is used up,
the part still needed moves to the front and all that is older is dropped. Beyond the present, the
residuals hold the tails of the waveforms subtracted so far; new samples are added to those.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.plan import REACH, Plan
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import add_scaled, copy, fill

_PHASES = 64


def _sinc_table() -> Floats:
    distances = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    weights = np.sinc(distances) * np.i0(4 * np.sqrt(1 - (distances / REACH) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


_SINC = _sinc_table()
"""(phases + 1, 2 REACH): weights for the samples around each fraction from 0 to 1."""


class Cursor(Struct):
    now: int
    """Time of the next working sample."""
    origin: int
    """Time of column 0."""
    history: int


class Ring(NamedTuple):
    cursor: Table[Cursor]
    signals: Floats
    """(stages + 1, channels, columns): the input, then the residual after each stage."""
    scores: Floats
    """(stages, columns): filter outputs, at the time of the anchor."""
    gaps: Floats
    """(columns,): how many channels were missing."""


def make_ring(plan: Plan) -> Ring:
    history = plan.settled + 4 * plan.window
    columns = history + 5 * plan.window
    ring = Ring(
        make_table(Cursor),
        np.zeros((plan.stages + 1, plan.channels, columns)),
        np.zeros((plan.stages, columns)),
        np.zeros(columns),
    )
    cursor = ring.cursor[0]
    cursor.history, cursor.origin = history, -history
    return ring


@kernel
def make_room(ring: Ring, ahead: int) -> None:
    """See that `ahead` columns follow the present."""
    cursor = ring.cursor[0]
    present = cursor.now - cursor.origin
    if present + ahead <= len(ring.gaps):
        return
    dropped = present - cursor.history
    cursor.origin += dropped
    for signal in ring.signals:
        for row in signal:
            _drop(row, dropped)
    for row in ring.scores:
        _drop(row, dropped)
    _drop(ring.gaps, dropped)


@kernel
def _drop(row: Floats, count: int) -> None:
    copy(row[: len(row) - count], row[count:])
    fill(row[len(row) - count :], 0.0)


@kernel
def read(row: Floats, start: float, out: Floats) -> None:
    """Fill `out` from `row`, beginning at the fractional column `start`."""
    whole = math.floor(start)
    weights = _SINC[round((start - whole) * _PHASES)]
    fill(out, 0.0)
    for tap in range(2 * REACH):
        add_scaled(out, weights[tap], row[whole + 1 - REACH + tap :])


@kernel
def upsample(rows: Floats, first: int, factor: int, out: Floats) -> None:
    """Fill the columns of `out` from `rows` at `factor` times their rate, from place `first` on."""
    for t in range(len(out)):
        whole, part = divmod(first + t, factor)
        weights = _SINC[round(part * _PHASES / factor)]
        for index in range(len(rows)):
            samples, value = rows[index, whole + 1 - REACH :], 0.0
            for tap in range(2 * REACH):
                value += weights[tap] * samples[tap]
            out[t, index] = value
