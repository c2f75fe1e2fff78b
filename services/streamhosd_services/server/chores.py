"""What falls due with time: status, models, checkpoints, and noticing silence."""

import logging
import time
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from streamhosd_services.server.checkpoints import Checkpoints
from streamhosd_services.server.config import Config
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.hub import Hub
from streamhosd_services.server.reporter import Reporter

log = logging.getLogger(__name__)

STATUS_SECONDS = 0.7
_MODEL_SECONDS = 2.0


@dataclass
class _Due:
    checkpoint: float
    status: float = 0.0
    model: float = 0.0
    saved_tracks: int = 0


class Chores:
    """Visits the streams in rounds that can be interrupted, so that samples never wait for long."""

    def __init__(
        self, config: Config, hub: Hub, reporter: Reporter, checkpoints: Checkpoints | None
    ) -> None:
        self._config = config
        self._hub = hub
        self._reporter = reporter
        self._checkpoints = checkpoints
        self._due: WeakKeyDictionary[Feed, _Due] = WeakKeyDictionary()
        self.unvisited: list[Feed] = []

    def begin_round(self) -> None:
        self.unvisited = self.unvisited or list(self._hub.feeds.values())

    def work_until(self, deadline: float) -> None:
        while self.unvisited and (now := time.perf_counter()) < deadline:
            feed = self.unvisited.pop()
            if self._hub.feeds.get(feed.name) is feed:
                self._visit(feed, now)

    def _visit(self, feed: Feed, now: float) -> None:
        hub, patience = self._hub, self._config.retire_after
        if not feed.is_lost and feed.is_silent(hub.awake):
            hub.lose(feed, is_final=False)
            return
        if feed.is_lost and hub.awake - feed.heard > patience:
            log.info("%s: retired after %g s without samples", feed.name, patience)
            hub.retire(feed)
            return
        due = self._due.get(feed)
        if due is None:
            due = self._due[feed] = _Due(checkpoint=now + self._config.checkpoint_every)
        if now >= due.status:
            due.status = now + STATUS_SECONDS
            self._reporter.statuses(feed)
            feed.forget_the_past()
        if now >= due.model and not feed.is_lost:
            due.model = now + _MODEL_SECONDS
            for track in feed.tracks:
                self._reporter.model(track)
        if self._checkpoints and now >= due.checkpoint:
            while due.saved_tracks < len(feed.tracks):
                if self._checkpoints.is_busy:
                    return
                track = feed.tracks[due.saved_tracks]
                self._checkpoints.save(track.name, track.detector.copy())
                due.saved_tracks += 1
            due.checkpoint, due.saved_tracks = now + self._config.checkpoint_every, 0
