"""Rows that wait in a temporary file, for a writer that has to see them twice or in any order."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import rows_per_block


class Spool:
    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file, self.width, self.length = file, width, 0

    def append(self, rows: Floats) -> None:
        self._file.seek(8 * self.width * self.length)
        self._file.write(np.asarray(rows, np.float64).tobytes())
        self.length += len(rows)

    def read(self, start: int, stop: int) -> Floats:
        self._file.seek(8 * self.width * start)
        return np.frombuffer(self._file.read(8 * self.width * (stop - start))).reshape(
            -1, self.width
        )

    def blocks(self) -> Iterator[Floats]:
        step = rows_per_block(self.width)
        return (self.read(start, start + step) for start in range(0, self.length, step))
