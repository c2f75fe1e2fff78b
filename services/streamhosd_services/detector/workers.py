"""Runs detectors side by side. Each sees its own rows in order, whatever the number of threads."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from streamhosd_services.cores import usable_cores
from streamhosd_services.detector.track import Block, Track

Job = tuple[Track, Sequence[Block]]

# A shorter call is over before the GIL has changed hands, and threads would only slow it.
_SAMPLES_WORTH_A_THREAD = 200


class Workers:
    def __init__(self, threads: int | None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, "detector")

    def run(self, jobs: Sequence[Job]) -> None:
        """Do all jobs, with this thread as one of the workers."""
        queue = iter(jobs)
        helpers = min(self.threads, len(jobs)) - 1
        if helpers < 1 or _size(jobs) < _SAMPLES_WORTH_A_THREAD * len(jobs):
            _work(queue)
            return
        started = [self._pool.submit(_work, queue) for _ in range(helpers)]
        try:
            _work(queue)
        finally:
            for helper in started:
                helper.result()

    def close(self) -> None:
        self._pool.shutdown()


def _work(queue: Iterator[Job]) -> None:
    for track, blocks in queue:
        track.process(blocks)


def _size(jobs: Sequence[Job]) -> int:
    return sum(len(rows) * len(track.labels) for track, blocks in jobs for rows, _ in blocks)
