"""All that one process does to streams: arrivals go in, and reports come out."""

import gc
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

from streamhosd_services.cores import usable_cores
from streamhosd_services.notices import Notices
from streamhosd_services.server import commands
from streamhosd_services.server.bookmark import Bookmark
from streamhosd_services.server.checkpoints import Checkpoints
from streamhosd_services.server.chores import Chores
from streamhosd_services.server.commands import Command
from streamhosd_services.server.config import Config
from streamhosd_services.server.hub import Hub
from streamhosd_services.server.reporter import Reporter
from streamhosd_services.server.threads import Threads
from streamhosd_services.sinks.publisher import Report
from streamhosd_services.sources.base import Arrival
from streamhosd_services.sources.decoder import Decoder

_CHORE_SECONDS = 0.002


def collect_garbage_rarely() -> None:
    """For a process that only serves. A batch of messages would set off the collector each time,
    and a full collection among thousands of detectors holds up all streams for a second.
    """
    gc.set_threshold(100_000)


class Summary(NamedTuple):
    streams: int = 0
    live: bool = False
    received: int = 0
    refused: int = 0
    cannot_save: bool = False
    has_admitted: bool = False
    refusals: Mapping[str, str] = {}
    """By input, the latest that concerned no running stream."""


class Engine:
    """A service has one, or with `--workers` a `Pool` of processes that have one each."""

    pollables: Mapping[int, int] = {}
    is_full = False
    """Only a pool can have too much to do, since this one holds up its caller."""

    def __init__(
        self, config: Config, deliver: Callable[[list[Report]], None], notices: Notices
    ) -> None:
        self.has_chores = False
        self._decoder = Decoder()
        self._busy_since = 0.0
        with ExitStack() as parts:  # They close in reverse: streams are wound up before sinks.
            self._checkpoints = None
            if config.state:
                self._checkpoints = parts.enter_context(closing(Checkpoints(config.state, notices)))
            reporter = Reporter(deliver, config.lsl_out, keeps_bookmarks=config.workers > 1)
            self._reporter = parts.enter_context(closing(reporter))
            count = config.threads or max(usable_cores() // config.workers, 1)
            threads = parts.enter_context(closing(Threads(count)))
            hub = Hub(config, reporter, threads, self._checkpoints, notices)
            self._hub = parts.enter_context(closing(hub))
            self._chores = Chores(config, hub, reporter, self._checkpoints)
            self._parts = parts.pop_all()

    @property
    def streams(self) -> Collection[str]:
        return self._hub.feeds

    def set_clock(self, awake: float) -> None:
        """`awake` stands still while the inputs are not read, when no source is to blame."""
        self._hub.awake = awake

    def subscribe(self, needs: Collection[bytes], fresh: tuple[bytes, ...]) -> None:
        self._reporter.subscribe(self._hub.feeds.values(), needs, fresh)

    def take(self, arrivals: Sequence[Arrival], source: str) -> None:
        self._busy_since = self._busy_since or time.perf_counter()
        self._hub.take(self._decoder.decode(arrivals), source)

    def adopt(self, bookmarks: Mapping[str, Bookmark], statuses: Mapping[str, Any]) -> None:
        """Go on with the streams of an engine that has died."""
        for stream, bookmark in bookmarks.items():
            self._hub.adopt(stream, bookmark, statuses)

    def work(self, ready: Iterable[Any] = ()) -> None:
        """Process all that was taken, and then do some chores."""
        self._hub.work()
        self._reporter.flush()
        # Under overload the chores keep a share of the time, so that status still tells of it.
        busy = time.perf_counter() - self._busy_since if self._busy_since else 0.0
        self.has_chores = self._chores.work_for(max(_CHORE_SECONDS, busy / 2))
        self._busy_since = 0.0
        self._reporter.flush()

    def check(self, command: Command) -> None:
        commands.check(command, self._hub)

    def obey(self, command: Command) -> list[dict[str, Any]]:
        self._hub.work()
        return commands.obey(command, self._hub, self._reporter)

    def summary(self) -> Summary:
        hub = self._hub
        return Summary(
            len(hub.tracks),
            not all(feed.is_lost for feed in hub.feeds.values()),
            hub.received,
            hub.refused,
            bool(self._checkpoints and self._checkpoints.is_failing),
            hub.has_admitted,
            hub.refusals,
        )

    def close(self) -> None:
        """Report the last events of every stream, and save it."""
        self._parts.close()
