"""`--workers`: engines in processes of their own, which the service uses as if they were one.

The service keeps the sockets, the numbering and the event log, so clients cannot tell workers
apart, and a worker's death loses only the samples that it held.
"""

import logging
import multiprocessing
import socket
import time
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from itertools import count
from typing import Any

import zmq

from streamhosd_services.notices import Notices
from streamhosd_services.server.bookmark import BOOKMARK, Bookmark
from streamhosd_services.server.commands import Command
from streamhosd_services.server.config import Config
from streamhosd_services.server.engine import Summary
from streamhosd_services.server.link import Link
from streamhosd_services.server.routing import Router
from streamhosd_services.server.status import UNKNOWN
from streamhosd_services.server.worker import ANSWER, REPORTS, STOP, SUMMARY, run_worker
from streamhosd_services.sinks.publisher import Publisher, Report
from streamhosd_services.sources.base import Arrival

log = logging.getLogger(__name__)

_MOST_BACKLOG = 2**20  # Bytes for one worker, beyond which the inputs wait.
_MOST_BACKLOG_OF_A_REPLACEMENT = 2**28  # The others' streams should not wait for it to start.
_ANSWER_SECONDS = 60.0
_STOP_SECONDS = 120.0
_IN, _OUT = int(zmq.POLLIN), int(zmq.POLLOUT)


class _Worker:
    def __init__(self, config: Config) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # A forked child would share ZeroMQ's sockets, and Windows cannot fork.
            self.process = multiprocessing.get_context("spawn").Process(
                target=run_worker, args=(theirs, config, log.getEffectiveLevel()), daemon=True
            )
            self.process.start()
        self.link = Link(ours)
        self.summary = Summary()
        self.heard: float | None = None
        """When its last summary came."""
        self.is_ready = False
        """Whether it has started, and caught up with what came meanwhile."""
        self.answer: tuple[int, Any] = (-1, None)

    @property
    def is_dead(self) -> bool:
        """On Windows the link stays whole if the process ends before it has fetched its end."""
        return self.link.is_broken or (self.heard is None and not self.process.is_alive())

    def call(self, method: str, *arguments: Any, ticket: int | None = None) -> None:
        self.link.send(ticket, method, *arguments)

    def end(self, patience: float = 1.0) -> int | None:
        self.link.close()
        self.process.join(patience)
        self.process.kill()
        self.process.join()
        return self.process.exitcode


class Pool:
    """Has the methods of `Engine`. Creating one waits until all workers are ready."""

    has_chores = False

    def __init__(self, config: Config, publisher: Publisher, notices: Notices) -> None:
        self.restarts = 0
        self._config, self._publisher, self._notices = config, publisher, notices
        self._router = Router(config.workers, config.max_streams)
        self._bookmarks: dict[str, Bookmark] = {}
        self._of_the_dead = Summary()
        self._tickets = count()
        self._awake = 0.0
        self._workers: list[_Worker] = []
        try:
            self._workers.extend(_Worker(config) for _ in range(config.workers))
            if not self._wait_for(self._workers, lambda worker: worker.is_ready):
                raise ValueError("a worker did not start")
        except BaseException:
            for worker in self._workers:
                worker.end()
            raise

    @property
    def pollables(self) -> Mapping[int, int]:
        return {w.link.fileno: _IN | _OUT if w.link.backlog else _IN for w in self._workers}

    @property
    def is_full(self) -> bool:
        return any(
            w.link.backlog > (_MOST_BACKLOG if w.is_ready else _MOST_BACKLOG_OF_A_REPLACEMENT)
            for w in self._workers
        )

    @property
    def streams(self) -> Collection[str]:
        return self._bookmarks

    @property
    def pids(self) -> list[int | None]:
        return [worker.process.pid for worker in self._workers]

    def longest_silence(self) -> float:
        """Of any worker that has started, in seconds. Other threads may call this."""
        now = time.perf_counter()
        return max((now - w.heard for w in self._workers if w.is_ready and w.heard), default=0.0)

    def set_clock(self, awake: float) -> None:
        """It travels with the samples, so a worker that is behind takes no stream for silent."""
        if awake > self._awake + 0.1:
            self._awake = awake
            for worker in self._workers:
                worker.call("set_clock", awake)

    def subscribe(self, needs: Collection[bytes], fresh: tuple[bytes, ...]) -> None:
        for worker in self._workers:
            worker.call("subscribe", needs, fresh)

    def take(self, arrivals: Sequence[Arrival], source: str) -> None:
        for worker, share in zip(self._workers, self._router.share(arrivals), strict=True):
            if share:
                worker.call("take", share, source)

    def work(self, ready: Container[Any]) -> None:
        for place, worker in enumerate(self._workers):
            if worker.link.fileno in ready:
                self._exchange(worker)
            if worker.is_dead:
                self._replace(place)

    def check(self, command: Command) -> None:
        concerned = self._concerned(command)
        if command.verb != "status" and not all(worker.is_ready for worker in concerned.values()):
            raise ValueError("a worker is being replaced: try again in a moment")
        if command.settings:
            self._ask([*concerned.values()], "check", command)

    def obey(self, command: Command) -> list[dict[str, Any]]:
        concerned = self._concerned(command)
        answers = self._ask([w for w in concerned.values() if w.is_ready], "obey", command)
        found = {status["stream"]: status for answer in answers for status in answer}
        known = self._publisher.statuses  # Which speak for a worker that is being replaced.
        statuses = [
            found.pop(track, None) or {"stream": track, **known[track]}
            for stream, bookmark in self._bookmarks.items()
            for track in bookmark.tracks
            if track in found or (track in known and command.stream in (None, stream, track))
        ]
        return [*statuses, *found.values()]

    def summary(self) -> Summary:
        total = _add([self._of_the_dead, *(worker.summary for worker in self._workers)])
        return total._replace(streams=self._router.tracks)

    def close(self) -> None:
        for worker in self._workers:
            worker.call(STOP)
        self._wait_for(self._workers, lambda worker: worker.is_dead, _STOP_SECONDS)
        for worker in self._workers:
            if status := worker.end(patience=10.0):
                log.error("worker %s ended with status %s", worker.process.pid, status)

    def _exchange(self, worker: _Worker) -> None:
        worker.link.flush()
        for what, content in worker.link.receive():
            if what == REPORTS:
                self._publish(content)
            elif what == SUMMARY:
                (worker.summary, notice), worker.heard = content, time.perf_counter()
                worker.is_ready |= not worker.link.backlog
                self._notices.latest = notice or self._notices.latest
            elif what == ANSWER:
                worker.answer = content
            else:
                name, level, text = content
                logging.getLogger(name).log(level, "%s", text)

    def _publish(self, reports: list[Report]) -> None:
        public = []
        for report in reports:
            kind, stream, bookmark = report
            if kind != BOOKMARK:
                public.append(report)
            elif bookmark is None:
                self._bookmarks.pop(stream, None)
                self._router.release(stream)
            else:
                self._bookmarks[stream] = bookmark
                self._router.hold(stream, len(bookmark.tracks))
        self._publisher.publish(public)

    def _replace(self, place: int) -> None:
        dead, known = self._workers[place], self._publisher.statuses
        notice = f"worker {dead.process.pid} ended with status {dead.end()}, and is being replaced"
        self._notices.tell(notice)
        self.restarts += 1
        counts = dead.summary._replace(live=False, cannot_save=False)
        self._of_the_dead = _add([self._of_the_dead, counts])
        home_of = self._router.home_of
        bookmarks = {name: b for name, b in self._bookmarks.items() if home_of(name) == place}
        tracks = (track for bookmark in bookmarks.values() for track in bookmark.tracks)
        statuses = {track: known[track] for track in tracks if track in known}
        self._publisher.publish(
            ("status", track, status | UNKNOWN | {"notice": notice})
            for track, status in statuses.items()
        )
        worker = self._workers[place] = _Worker(self._config)
        worker.call("set_clock", self._awake)
        worker.call("subscribe", self._publisher.needs, ())
        worker.call("adopt", bookmarks, statuses)
        worker.link.inherit(dead.link)

    def _concerned(self, command: Command) -> dict[int, _Worker]:
        places = {
            self._router.home_of(stream)
            for stream, bookmark in self._bookmarks.items()
            if command.stream == stream or command.stream in bookmark.tracks
        }
        return {place: w for place, w in enumerate(self._workers) if place in places or not places}

    def _ask(self, workers: Sequence[_Worker], method: str, command: Command) -> list[Any]:
        ticket = next(self._tickets)
        for worker in workers:
            worker.call(method, command, ticket=ticket)
        if not self._wait_for(workers, lambda w: w.answer[0] == ticket, _ANSWER_SECONDS):
            raise ValueError("a worker did not answer: look at the status, and try again")
        answers = [worker.answer[1] for worker in workers]
        for answer in answers:
            if isinstance(answer, ValueError):
                raise answer
        return answers

    def _wait_for(
        self,
        workers: Sequence[_Worker],
        is_done: Callable[[_Worker], bool],
        seconds: float = float("inf"),
    ) -> bool:
        """Go on publishing until each of `workers` is done, and return False if one never is."""
        deadline = time.perf_counter() + seconds
        while time.perf_counter() < deadline and any(
            not (is_done(worker) or worker.is_dead) for worker in workers
        ):
            poller = zmq.Poller()
            alive = [worker for worker in self._workers if not worker.is_dead]
            for worker in alive:
                poller.register(worker.link.fileno, self.pollables[worker.link.fileno])
            poller.poll(100)
            for worker in alive:
                self._exchange(worker)
        return all(map(is_done, workers))


def _add(parts: Sequence[Summary]) -> Summary:
    streams, live, received, refused, cannot_save, has_admitted, refusals = zip(*parts, strict=True)
    return Summary(
        sum(streams),
        any(live),
        sum(received),
        sum(refused),
        any(cannot_save),
        any(has_admitted),
        {source: cause for each in refusals for source, cause in each.items()},
    )
