"""Running many jobs side by side, on this machine's threads or on a Dask cluster."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamhosd.recordings.event_files import Findings
from streamhosd_services.archive.detection import Detection, Job

if TYPE_CHECKING:
    from streamhosd_services.dashboard.report import Chapter

log = logging.getLogger(__name__)

Advance = Callable[[float], None]
"""Takes a share of one job's work that has just been done."""

_CONNECT_TIMEOUT = 10.0


class Result(NamedTuple):
    """All that one job found."""

    findings: Findings
    chapters: list["Chapter"]
    lines: list[tuple[int, str]]
    """For the log of the process that the user watches."""


class Workers(NamedTuple):
    """A place to run jobs."""

    submit: Callable[[Job], Future[Result]]
    backlog: int
    """Jobs to keep under way: enough to keep it busy, and no more results than that in memory."""

    def run(self, jobs: Sequence[Job]) -> Iterator[Future[Result]]:
        """Yield the future of each job, in the order given."""
        under_way: deque[Future[Result]] = deque()
        for job in jobs:
            under_way.append(self.submit(job))
            if len(under_way) >= self.backlog:
                yield under_way.popleft()
        while under_way:
            yield under_way.popleft()


def run_job(job: Job, progress: Callable[[float], None] = lambda _: None) -> Result:
    """Run a job to its end, so that a file that fails halfway leaves no events behind."""
    lines: list[tuple[int, str]] = []
    detection = Detection(job, lambda level, line: lines.append((level, line)))
    findings = detection.findings(progress)
    table = np.concatenate(list(findings.tables))
    batches = np.array_split(table, len(table) // 1024 + 1)
    return Result(findings._replace(tables=batches), detection.chapters, lines)


@contextmanager
def local_workers(count: int, advance: Advance) -> Iterator[Workers]:
    """Threads are enough, because the detector's work is done without the GIL."""
    abandoned = threading.Event()

    def run(job: Job) -> Result:
        reached = 0.0

        def progress(share: float) -> None:
            nonlocal reached
            if abandoned.is_set():
                raise CancelledError
            advance(share - reached)
            reached = share

        try:
            return run_job(job, progress)
        finally:
            advance(1 - reached)

    pool = ThreadPoolExecutor(count)
    try:
        yield Workers(lambda job: pool.submit(run, job), 4 * count)
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(address: str, advance: Advance) -> Iterator[Workers]:
    """The workers read the files themselves, so they must see them under the same paths."""
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error})") from error
    with client:
        threads = sum(client.nthreads().values())
        if threads == 0:
            log.warning("waiting for the scheduler at %s to get a worker", address)
        executor = client.get_executor(pure=False)

        def submit(job: Job) -> Future[Result]:
            future: Future[Result] = executor.submit(run_job, _with_absolute_paths(job))
            future.add_done_callback(lambda _: advance(1))
            return future

        yield Workers(submit, max(64, 4 * threads))


def _with_absolute_paths(job: Job) -> Job:
    return job._replace(
        path=job.path.absolute(),
        model=job.model and job.model.absolute(),
        save_model=job.save_model and job.save_model.absolute(),
    )
