"""A worker's process: an engine whose methods the service calls over a link."""

import logging
import select
import signal
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from typing import Any

from streamhosd.online.detector import warm_up
from streamhosd_services.lsl import confine_lsl
from streamhosd_services.notices import Notices
from streamhosd_services.server.chores import TICK_SECONDS
from streamhosd_services.server.config import Config
from streamhosd_services.server.engine import Engine, collect_garbage_rarely
from streamhosd_services.server.link import Link

REPORTS, SUMMARY, ANSWER, LOG = range(4)
"""What a worker sends."""
STOP = "close"


def run_worker(end: socket.socket, config: Config, log_level: int) -> None:
    """Serve until the service says so, or is gone. Either way the streams are saved."""
    # A terminal signals all processes, and the service must stop its inputs first.
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if config.lsl_local:
        confine_lsl()
    warm_up()
    collect_garbage_rarely()
    with closing(Link(end)) as link:
        worker = _Worker(link, config)
        signal.signal(signal.SIGTERM, worker.stop)
        logging.basicConfig(handlers=[worker], force=True)
        logging.getLogger("streamhosd_services").setLevel(log_level)
        worker.run()


class _Worker(logging.Handler):
    def __init__(self, link: Link, config: Config) -> None:
        super().__init__()
        self._link = link
        self._lines: deque[tuple[str, int, str]] = deque()
        self._notices = Notices()
        self._engine = Engine(config, lambda reports: link.send(REPORTS, reports), self._notices)
        self._stopping = False

    def emit(self, record: logging.LogRecord) -> None:
        """Any thread may log, and only one may use the link."""
        self._lines.append((record.name, record.levelno, record.getMessage()))

    def stop(self, *_: object) -> None:
        self._stopping = True

    def run(self) -> None:
        link, engine, next_summary = self._link, self._engine, 0.0
        with closing(engine):
            while not (self._stopping or link.is_broken):
                wait = 0.0 if engine.has_chores else TICK_SECONDS
                select.select([link.fileno], [link.fileno] * bool(link.backlog), [], wait)
                link.flush()
                for ticket, method, *arguments in link.receive():
                    if method == STOP:
                        self.stop()
                    elif ticket is None:
                        getattr(engine, method)(*arguments)
                    else:
                        self._answer(ticket, getattr(engine, method), arguments)
                engine.work()
                if (now := time.perf_counter()) >= next_summary:
                    next_summary = now + TICK_SECONDS
                    self._sum_up()
                self._hand_over()
        self._sum_up()
        self._hand_over()

    def _answer(self, ticket: int, method: Callable[..., Any], arguments: list[Any]) -> None:
        try:
            answer = method(*arguments)
        except ValueError as error:
            answer = ValueError(str(error))
        self._sum_up()
        self._link.send(ANSWER, (ticket, answer))

    def _sum_up(self) -> None:
        while self._lines:
            self._link.send(LOG, self._lines.popleft())
        notice, self._notices.latest = self._notices.latest, ""
        self._link.send(SUMMARY, (self._engine.summary(), notice))

    def _hand_over(self) -> None:
        """Wait for the service to take all reports, or they would pile up here."""
        link = self._link
        while link.backlog and not link.is_broken:
            before = link.backlog
            select.select([], [link.fileno], [])
            link.flush()
            if link.backlog == before:
                return  # Writable and taking nothing: the service is gone.
