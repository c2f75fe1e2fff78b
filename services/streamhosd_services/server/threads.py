"""Runs detectors side by side. Neither results nor their order depend on the number of threads."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streamhosd.online.detector import process_many
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.track import Block, Track

Job = tuple[Feed, Track, Sequence[Block]]

# A shorter call is over before the GIL has changed hands, and threads would only slow it.
_VALUES_WORTH_A_THREAD = 1000
_GROUPS_PER_THREAD = 4
_MOST_JOBS_PER_GROUP = 128  # The first events of a backlog should not wait for its last samples.


class Threads:
    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = ThreadPoolExecutor(count, "detector")

    def run(self, jobs: Sequence[Job], report: Callable[[Iterable[Job]], None]) -> None:
        """Do all jobs. This thread calls `report` with those that have results, group by group."""
        size, spread = _MOST_JOBS_PER_GROUP, map
        if min(self._count, len(jobs)) > 1 and _values(jobs) >= _VALUES_WORTH_A_THREAD:
            size = min(size, -(-len(jobs) // (_GROUPS_PER_THREAD * self._count)))
            spread = self._pool.map  # type: ignore[assignment]
        for done in spread(_do, [jobs[at : at + size] for at in range(0, len(jobs), size)]):
            if done:
                report(done)

    def close(self) -> None:
        self._pool.shutdown()


def _do(jobs: Sequence[Job]) -> list[Job]:
    """Tracks whose signals nobody wants share one call of compiled code."""
    lean, chunks = [], []
    for _, track, blocks in jobs:
        rows, is_filling = blocks[0]
        if is_filling or len(blocks) > 1 or track.keeps_signals or track.is_silent:
            track.process(blocks)
        else:
            lean.append(track)
            chunks.append(rows if track.columns is None else rows[:, track.columns])
    if lean:
        finite = np.isfinite(np.concatenate(chunks, axis=None))
        all_finite = np.count_nonzero(finite) == finite.size
        for track, rows in zip(lean, chunks, strict=True):
            track.count(rows, all_finite)
        for place, output in process_many([track.detector for track in lean], chunks).items():
            lean[place].keep(output)
    return [job for job in jobs if job[1].results]


def _values(jobs: Sequence[Job]) -> int:
    """Per job, judged by a few."""
    some = jobs[:: len(jobs) // 4 + 1]
    total = sum(len(rows) * len(track.labels) for _, track, blocks in some for rows, _ in blocks)
    return total // len(some)
