"""Loops over contiguous rows. NumPy's own functions would allocate."""

import numpy as np

from streamhosd.arrays import Matrix, Taps, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.lanes import WIDTH, load, spread, store

TINY = 1e-300
"""Added to a divisor that silence would make zero."""


@kernel
def dot(left: Taps, right: Vector) -> float:
    """Return the inner product over the length of `left`."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@kernel
def inner(left: Matrix, right: Matrix, start: int, length: int) -> float:
    """Return the inner product of `length` columns: `left`'s first, and `right`'s from `start`."""
    total = 0.0
    for row in range(len(left)):
        total += dot(left[row, :length], right[row, start:])
    return total


@kernel
def energy(rows: Matrix, start: int, length: int) -> float:
    total = 0.0
    for each in range(len(rows)):
        row = rows[each]
        total += dot(row[start : start + length], row[start:])
    return total


@kernel
def add_scaled(target: Vector, weight: float, source: Vector) -> None:
    """Add `weight` times the start of `source` to `target`."""
    for index in range(len(target)):
        target[index] += weight * source[index]


@kernel
def put_scaled(target: Vector, weight: float, source: Vector) -> None:
    for index in range(len(target)):
        target[index] = weight * source[index]


@kernel
def blend(target: Vector, keep: float, weight: float, source: Vector) -> None:
    """Set `target` to `keep` times itself plus `weight` times the start of `source`."""
    for index in range(len(target)):
        target[index] = keep * target[index] + weight * source[index]


@kernel
def scale(target: Vector, factor: float) -> None:
    for index in range(len(target)):
        target[index] *= factor


@kernel
def copy(target: Vector, source: Vector) -> None:
    """Fill `target` from the start of `source`, which may overlap it further on."""
    for index in range(len(target)):
        target[index] = source[index]


@kernel
def fill(target: Vector, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


@kernel
def erase(rows: Matrix) -> None:
    for each in range(len(rows)):
        fill(rows[each], 0.0)


@kernel
def correlate(taps: Taps, signal: Vector, out: Vector, add: bool) -> None:
    """Set `out[t]` to the inner product of `taps` and `signal[t:]`, or `add` that to it.

    Each output is summed in the same order wherever it lies, so a longer call changes no bit.
    `signal` must have WIDTH values to spare.
    """
    for start in range(0, len(out), WIDTH):
        even = odd = spread(0.0)
        for tap in range(1, len(taps), 2):
            even = even + spread(taps[np.uintp(tap - 1)]) * load(signal, start + tap - 1)
            odd = odd + spread(taps[np.uintp(tap)]) * load(signal, start + tap)
        if len(taps) % 2:
            even = even + spread(taps[len(taps) - 1]) * load(signal, start + len(taps) - 1)
        sums = even + odd
        if start + WIDTH <= len(out):
            store(out, start, sums + load(out, start) if add else sums)
        else:
            for lane in range(len(out) - start):
                out[start + lane] = sums[lane] + out[start + lane] if add else sums[lane]


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def vertex(left: float, middle: float, right: float) -> float:
    """Return where the parabola through three neighbours turns, within half a sample."""
    curvature = left - 2 * middle + right
    return clip(0.5 * (left - right) / curvature, -0.5, 0.5) if curvature != 0 else 0.0


@kernel
def highest(values: Vector, either_sign: bool) -> int:
    best, height = 0, -np.inf
    for index in range(len(values)):
        value = abs(values[index]) if either_sign else values[index]
        if value > height:
            best, height = index, value
    return best
