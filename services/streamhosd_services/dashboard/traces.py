"""Stretches of signal, and how they are thinned to what a screen can show."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Singles

POINTS = 2000
"""Most points in a drawn trace: about two for each pixel of its width."""


class Traces(NamedTuple):
    """Rows of a detector's output. Of complex signals the real part is kept."""

    start: int
    """Input index of the first row."""
    step: int
    """Input samples per row: 1 unless thinned."""
    input: Singles
    filtered: Singles
    components: Singles
    residual: Singles

    @classmethod
    def of(cls, start: int, *arrays: NDArray[Any]) -> Self:
        """Copy `input`, `filtered`, `components` and `residual` at the input rate."""
        with np.errstate(over="ignore"):
            return cls(start, 1, *(array.real.astype(np.float32) for array in arrays))

    @classmethod
    def none(cls, start: int, components: int) -> Self:
        """Return no rows of one channel."""
        shapes = (0, 1), (0, components), (0, components, 1), (0, 1)
        return cls.of(start, *map(np.empty, shapes))

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        """Put rising pieces end to end. Rows that are missing between them become NaN."""
        start, stop = pieces[0].start, pieces[-1].stop
        shapes = (array.shape[1:] for array in pieces[0].arrays)
        joined = [np.full((stop - start, *shape), np.nan, np.float32) for shape in shapes]
        for piece in pieces:
            for whole, part in zip(joined, piece.arrays, strict=True):
                whole[piece.start - start : piece.stop - start] = part
        return cls(start, 1, *joined)

    @property
    def arrays(self) -> tuple[Singles, ...]:
        return self.input, self.filtered, self.components, self.residual

    @property
    def stop(self) -> int:
        return self.start + self.step * len(self.input)

    def between(self, start: int, stop: int) -> "Traces":
        """Return those rows, of traces not yet thinned, that lie in a range of input indices."""
        rows = slice(max(start - self.start, 0), max(stop - self.start, 0))
        return Traces(max(start, self.start), 1, *(array[rows] for array in self.arrays))

    def channel(self, index: int) -> "Traces":
        """Return the same rows with one channel."""
        only = slice(index, index + 1)
        return self._replace(
            input=self.input[:, only],
            components=self.components[:, :, only],
            residual=self.residual[:, only],
        )

    def thinned(self, span: int) -> "Traces":
        """Keep the extremes of each few rows, so that `span` rows give at most `POINTS`."""
        step = -(-span // POINTS)
        if step <= 1:
            return self
        # Groups start at multiples of their size, or a scrolling trace would shimmer.
        size = 2 * step
        first = -(-self.start // size) * size
        whole = self.between(first, self.stop // size * size)
        return Traces(first, step, *(_extremes(array, size) for array in whole.arrays))


def _extremes(array: Singles, size: int) -> Singles:
    """The lowest and highest value of each `size` rows, in the order in which they came."""
    groups = array.reshape(len(array) // size, size, *array.shape[1:])
    rows = np.sort(np.stack([groups.argmin(axis=1), groups.argmax(axis=1)], axis=1), axis=1)
    return np.take_along_axis(groups, rows, axis=1).reshape(2 * len(groups), *array.shape[1:])
