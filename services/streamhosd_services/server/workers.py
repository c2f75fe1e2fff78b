"""Runs detectors side by side. Neither results nor their order depend on the number of threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from streamhosd_services.cores import usable_cores
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.track import Block, Track

Job = tuple[Feed, Track, Sequence[Block]]

# A shorter call is over before the GIL has changed hands, and threads would only slow it.
_VALUES_WORTH_A_THREAD = 1000


class Workers:
    def __init__(self, threads: int | None) -> None:
        self._threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self._threads, "detector")

    def run(self, jobs: Sequence[Job], report: Callable[[Feed, Track], None]) -> None:
        """Do all jobs. This thread is one of the workers, and calls `report` for each in turn."""
        helpers = min(self._threads, len(jobs)) - 1
        if helpers < 1 or _size(jobs) < _VALUES_WORTH_A_THREAD * len(jobs):
            for feed, track, blocks in jobs:
                track.process(blocks)
                report(feed, track)
            return
        queue, done, reported = enumerate(jobs), [False] * len(jobs), 0

        def report_finished() -> None:
            nonlocal reported
            while reported < len(jobs) and done[reported]:
                report(*jobs[reported][:2])
                reported += 1

        started = [self._pool.submit(_work, queue, done, lambda: None) for _ in range(helpers)]
        try:
            _work(queue, done, report_finished)  # Reports go out while helpers are in kernels.
        finally:
            for helper in started:
                helper.result()
        report_finished()

    def close(self) -> None:
        self._pool.shutdown()


def _work(queue: Iterator[tuple[int, Job]], done: list[bool], then: Callable[[], None]) -> None:
    for index, (_, track, blocks) in queue:
        track.process(blocks)
        done[index] = True
        then()


def _size(jobs: Sequence[Job]) -> int:
    return sum(len(rows) * len(track.labels) for _, track, blocks in jobs for rows, _ in blocks)
