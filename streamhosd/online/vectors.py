"""Loops over contiguous rows. NumPy's own functions would allocate."""

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel

TINY = 1e-300
"""Added to a divisor that silence would make zero."""


@kernel
def dot(left: Floats, right: Floats) -> float:
    """Return the inner product over the length of `left`."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@kernel
def add_scaled(target: Floats, weight: float, source: Floats) -> None:
    """Add `weight` times the start of `source` to `target`."""
    for index in range(len(target)):
        target[index] += weight * source[index]


@kernel
def blend(target: Floats, keep: float, weight: float, source: Floats) -> None:
    """Set `target` to `keep` times itself plus `weight` times the start of `source`."""
    for index in range(len(target)):
        target[index] = keep * target[index] + weight * source[index]


@kernel
def copy(target: Floats, source: Floats) -> None:
    """Fill `target` from the start of `source`, which may overlap it further on."""
    for index in range(len(target)):
        target[index] = source[index]


@kernel
def fill(target: Floats, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def vertex(left: float, middle: float, right: float) -> float:
    """Return where the parabola through three neighbours turns, within half a sample."""
    curvature = left - 2 * middle + right
    return clip(0.5 * (left - right) / curvature, -0.5, 0.5) if curvature != 0 else 0.0
