"""Compare detected events with true ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhosd.arrays import Integers


class Score(NamedTuple):
    """The counts of a one-to-one comparison."""

    hits: int
    false_alarms: int
    misses: int

    @property
    def sensitivity(self) -> float:
        return self.hits / max(self.hits + self.misses, 1)

    @property
    def precision(self) -> float:
        return self.hits / max(self.hits + self.false_alarms, 1)

    @property
    def f1(self) -> float:
        return 2 * self.hits / max(2 * self.hits + self.false_alarms + self.misses, 1)


def match(found: ArrayLike, truth: ArrayLike, tolerance: float) -> tuple[Integers, Integers]:
    """Pair two rising sequences one to one; return the pairs' indices into each.

    Taking the earliest possible partner each time gives the most pairs.
    """
    ours, theirs = np.asarray(found).tolist(), np.asarray(truth).tolist()
    pairs = []
    i = j = 0
    while i < len(ours) and j < len(theirs):
        if abs(ours[i] - theirs[j]) <= tolerance:
            pairs.append((i, j))
            i, j = i + 1, j + 1
        elif ours[i] < theirs[j]:
            i += 1
        else:
            j += 1
    indices = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    return indices[:, 0], indices[:, 1]


def score(found: ArrayLike, truth: ArrayLike, tolerance: float) -> Score:
    """Count hits, false alarms and misses; all three arguments share one unit."""
    hits = len(match(np.sort(found), np.sort(truth), tolerance)[0])
    return Score(hits, np.size(found) - hits, np.size(truth) - hits)
