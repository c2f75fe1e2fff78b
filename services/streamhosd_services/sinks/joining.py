"""Rows that come in several lanes, each at its own pace, and must leave side by side."""

from collections.abc import Hashable, Iterable

import numpy as np

from streamhosd_services.sources.base import Rows


class Joiner:
    def __init__(self, lanes: Iterable[Hashable]) -> None:
        self._queued: dict[Hashable, list[Rows]] = {lane: [] for lane in lanes}
        self._position = 0

    def add(self, lane: Hashable, rows: Rows) -> None:
        if len(rows):
            self._queued[lane].append(rows)

    def take(self) -> tuple[int, list[Rows]]:
        """Return the position of the rows that all lanes have, and those of each; or no lanes."""
        first = self._position
        if not all(self._queued.values()):
            return first, []
        joined = {lane: np.concatenate(parts) for lane, parts in self._queued.items()}
        count = min(map(len, joined.values()))
        self._queued = {lane: [rows[count:]] * (len(rows) > count) for lane, rows in joined.items()}
        self._position += count
        return first, [rows[:count] for rows in joined.values()]
