"""Values between samples, by a windowed sinc."""

import math

import numpy as np

from streamhosd.arrays import Floats, Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.vectors import correlate, dot, vertex

REACH = 4
"""Interpolation reads this many samples to each side."""
_PHASES = 128


def _sinc_table() -> Floats:
    distances = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    weights = np.sinc(distances) * np.i0(4 * np.sqrt(1 - (distances / REACH) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


_SINC = _sinc_table()
"""(phases + 1, 2 REACH): weights for the samples around each fraction from 0 to 1."""


@kernel
def read(row: Vector, start: float, out: Vector) -> None:
    """Fill `out` from `row`, beginning at the fractional column `start`."""
    whole = math.floor(start)
    correlate(_SINC[round((start - whole) * _PHASES)], row[whole + 1 - REACH :], out, False)


@kernel
def value_at(row: Vector, column: float) -> float:
    whole = math.floor(column)
    return dot(_SINC[round((column - whole) * _PHASES)], row[whole + 1 - REACH :])


@kernel
def refine_peak(row: Vector, first: int, time: float) -> float:
    """Return the top of the peak near `time`, in a row that begins at the time `first`.

    A parabola alone leans towards whole samples. Where the row begins changes no bit.
    """
    centre = round(time * _PHASES) / _PHASES
    column = centre - first
    left, right = value_at(row, column - 0.5), value_at(row, column + 0.5)
    return centre + vertex(left, value_at(row, column), right) / 2


@kernel
def upsample(rows: Matrix, first: int, factor: int, out: Matrix) -> None:
    """Fill the columns of `out` from `rows` at `factor` times their rate, from place `first` on."""
    for t in range(len(out)):
        whole, part = divmod(first + t, factor)
        weights = _SINC[round(part * _PHASES / factor)]
        for index in range(len(rows)):
            out[t, index] = dot(weights, rows[index, whole + 1 - REACH :])
