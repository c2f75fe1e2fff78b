"""The threshold and the window with which a component is reconstructed (Eqs. 77-80)."""

import math

from streamhosd.arrays import Vector
from streamhosd.kernels.compiling import kernel

_QUANTILE = 1.64
"""Eq. 80: about 5% of Gaussian records have anything above the threshold."""
_SOFTNESS = 8.0
"""The soft window rises from 12% to 88% between 0.75 and 1.25 times the threshold."""


@kernel
def cumulant_threshold(values: Vector, scratch: Vector, order: int) -> float:
    """Return the highest threshold below which `values` have no significant cumulant.

    That is skewness at order 3, and at order 4 kurtosis, where the threshold is on magnitude.
    It is the largest value that stays; only those above it belong to the component.
    `scratch` is at least as long as `values`.
    """
    count = len(values)
    first = second = third = fourth = 0.0
    for index in range(count):
        scratch[index] = values[index]
        value = values[index]
        first, second = first + value, second + value**2
        third, fourth = third + value**3, fourth + value**4
    # Only the top few values go, so a heap is cheaper than sorting them all.
    for parent in range(count // 2 - 1, -1, -1):
        _sift_down(scratch, parent, count, order)
    while count > 0:
        mean = first / count
        variance = second / count - mean**2
        if order == 3:
            cumulant = third / count - 3 * mean * variance - mean**3  # Eq. 78
            bound = math.sqrt(6 / count) * max(variance, 0.0) ** 1.5
        else:
            central = (fourth - 4 * mean * third) / count + 6 * mean**2 * variance + 3 * mean**4
            cumulant = central - 3 * variance**2
            bound = math.sqrt(24 / count) * variance**2
        value = scratch[0]
        height = value if order == 3 else abs(value)
        if height <= 0 or not cumulant > _QUANTILE * bound:
            return max(height, 0.0)
        first, second = first - value, second - value**2
        third, fourth = third - value**3, fourth - value**4
        count -= 1
        scratch[0] = scratch[count]
        _sift_down(scratch, 0, count, order)
    return 0.0


@kernel
def _sift_down(heap: Vector, parent: int, count: int, order: int) -> None:
    value = heap[parent]
    while 2 * parent + 1 < count:
        child = 2 * parent + 1
        if child + 1 < count and _higher(heap[child + 1], heap[child], order):
            child += 1
        if not _higher(heap[child], value, order):
            break
        heap[parent] = heap[child]
        parent = child
    heap[parent] = value


@kernel
def _higher(one: float, other: float, order: int) -> bool:
    return one > other if order == 3 else abs(one) > abs(other)


@kernel
def window_weight(value: float, threshold: float, soft: bool) -> float:
    """Return the sigmoid of Eq. 77, from 0 to 1. At order 4, pass the value's magnitude."""
    if soft and threshold > 0:
        return 0.5 + 0.5 * math.tanh(_SOFTNESS / 2 * (value / threshold - 1))
    return 1.0 if value > threshold else 0.0
