"""The recent past of some signals, allocated once.

Rows have spare room at the end, so that any stretch reads contiguously. When the room is used up,
the part still needed moves to the front and all that is older is dropped. Times are working samples
since the detector was made.
"""

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Struct
from streamhosd.kernels.vectors import copy, erase, fill


class Ring(Struct):
    origin: int
    """Time of column 0."""
    history: int
    future: int
    """How much is kept before the present, and how much room there is after it."""
    rows: Matrix

    def __init__(self, rows: int, history: int, future: int) -> None:
        self.origin, self.history, self.future = -history, history, future
        self.rows = np.zeros((rows, history + history // 3 + future))


@kernel
def since(ring: Ring, row: int, time: int) -> Vector:
    return ring.rows[row, time - ring.origin :]


@kernel
def make_room(ring: Ring, now: int) -> None:
    if now + ring.future - ring.origin <= ring.rows.shape[1]:
        return
    dropped = now - ring.history - ring.origin
    ring.origin += dropped
    for each in range(len(ring.rows)):
        row = ring.rows[each]
        copy(row[: len(row) - dropped], row[dropped:])
        fill(row[len(row) - dropped :], 0.0)


@kernel
def empty(ring: Ring, now: int) -> None:
    ring.origin = now - ring.history
    erase(ring.rows)
