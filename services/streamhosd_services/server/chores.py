"""What falls due with time: status, models, checkpoints, and noticing silence."""

import heapq
import logging
import math
import time
from dataclasses import dataclass
from itertools import count
from weakref import ref

from streamhosd_services.server.checkpoints import Checkpoints
from streamhosd_services.server.config import Config
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.hub import Hub
from streamhosd_services.server.reporter import Reporter

log = logging.getLogger(__name__)

STATUS_SECONDS = 0.8
TICK_SECONDS = 0.1
_MODEL_SECONDS = 2.0


@dataclass(slots=True)
class _Due:
    feed: ref[Feed]
    checkpoint: float
    status: float = 0.0
    model: float = 0.0
    saved_tracks: int = 0


class Chores:
    """Visits each stream when something is due, and stops in time, so samples never wait long."""

    def __init__(
        self, config: Config, hub: Hub, reporter: Reporter, checkpoints: Checkpoints | None
    ) -> None:
        self._config = config
        self._hub = hub
        self._reporter = reporter
        self._checkpoints = checkpoints
        self._agenda: list[tuple[float, int, _Due]] = []
        self._order = count()

    def work_for(self, seconds: float) -> bool:
        """Return whether more is due."""
        hub, agenda, began = self._hub, self._agenda, time.perf_counter()
        every = self._config.checkpoint_every if self._checkpoints else math.inf
        while hub.newcomers:
            self._plan(began, _Due(ref(hub.newcomers.pop()), began + every))
        while agenda and agenda[0][0] <= began:
            if (now := time.perf_counter()) > began + seconds:
                return True
            due = heapq.heappop(agenda)[2]
            feed = due.feed()
            if feed and hub.feeds.get(feed.name) is feed:
                patience = self._visit(feed, due, now)
                next_visit = min(due.status, due.checkpoint, now + patience)
                self._plan(max(next_visit, now + TICK_SECONDS / 2), due)
        return False

    def _plan(self, moment: float, due: _Due) -> None:
        heapq.heappush(self._agenda, (moment, next(self._order), due))

    def _visit(self, feed: Feed, due: _Due, now: float) -> float:
        """Return for how much longer the stream may be silent before something must be done."""
        hub = self._hub
        allowed = self._config.retire_after if feed.is_lost else feed.longest_silence
        patience = allowed - (hub.awake - feed.heard)
        if patience < 0 and feed.is_lost:
            log.info("%s: retired after %g s without samples", feed.name, allowed)
            hub.retire(feed)
        elif patience < 0:
            hub.lose(feed, is_final=False)
        else:
            self._report(feed, due, now)
            if now >= due.checkpoint:
                self._save(feed, due, now)
        return patience

    def _report(self, feed: Feed, due: _Due, now: float) -> None:
        if now >= due.status:
            due.status = now + STATUS_SECONDS
            feed.take_stock()
            self._reporter.statuses(feed, feed.tracks)
        if now >= due.model and not feed.is_lost:
            due.model = now + _MODEL_SECONDS
            for track in feed.tracks:
                self._reporter.model(track)

    def _save(self, feed: Feed, due: _Due, now: float) -> None:
        assert self._checkpoints is not None
        while due.saved_tracks < len(feed.tracks):
            if self._checkpoints.is_busy:
                return
            track = feed.tracks[due.saved_tracks]
            self._checkpoints.save(track.name, track.processor.copy())
            due.saved_tracks += 1
        due.checkpoint, due.saved_tracks = now + self._config.checkpoint_every, 0
