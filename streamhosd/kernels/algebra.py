"""The linear algebra of whitening, in place."""

import math

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.vectors import TINY, add_scaled, dot, fill, scale

_POWER_STEPS = 4


@kernel
def levinson(covariance: Vector, taps: Vector) -> float:
    """Fill `taps`, oldest first, with the filter of the prediction error. Return its power."""
    last, error = len(taps) - 1, covariance[0]
    fill(taps, 0.0)
    taps[last] = 1.0
    for order in range(1, last + 1):
        miss = 0.0
        for lag in range(order):
            miss += taps[last - lag] * covariance[order - lag]
        reflection = -miss / (error + TINY)
        if not abs(reflection) < 1:
            break
        for lag in range(order // 2 + 1):
            near, far = taps[last - lag], taps[last - order + lag]
            taps[last - lag] = near + reflection * far
            taps[last - order + lag] = far + reflection * near
        error *= 1 - reflection**2
    return float(error)


@kernel
def invert_root(matrix: Matrix) -> None:
    """Replace a covariance L L' by the lower triangle L^-1. Infinite variances get zero rows."""
    for i in range(len(matrix)):
        row = matrix[i]
        for j in range(i):
            row[j] = (row[j] - dot(row[:j], matrix[j])) * matrix[j, j]
        rest = row[i] - dot(row[:i], row)
        row[i] = 1 / math.sqrt(rest) if rest > TINY else 0.0
        fill(row[i + 1 :], 0.0)
    for i in range(len(matrix)):
        row = matrix[i]
        for j in range(i):
            weight, row[j] = -row[j] * row[i], 0.0
            add_scaled(row[: j + 1], weight, matrix[j])


@kernel
def strong_directions(rows: Matrix, directions: Matrix, course: Vector) -> int:
    """Fill `directions` with the leading left singular vectors of `rows`, which are used up.

    Those after the first that noise of unit variance could have made are zero. Return how many are
    not. `course` is scratch, as long as a row.
    """
    count, length = rows.shape
    edge, found = (math.sqrt(count) + math.sqrt(length)) ** 2, 0  # Marchenko and Pastur
    for direction in range(len(directions)):
        weights = directions[direction]
        for row in range(count):
            weights[row] = dot(rows[row], rows[row]) ** 2
        for _ in range(_POWER_STEPS):
            fill(course, 0.0)
            scale(weights, 1 / math.sqrt(dot(weights, weights) + TINY))
            for row in range(count):
                add_scaled(course, weights[row], rows[row])
            scale(course, 1 / math.sqrt(dot(course, course) + TINY))
            for row in range(count):
                weights[row] = dot(course, rows[row])
        for row in range(count):
            add_scaled(rows[row], -weights[row], course)
        power = dot(weights, weights)
        stands_out = direction == 0 or power > edge
        scale(weights, stands_out / math.sqrt(power + TINY))
        found += stands_out
    return found
