"""Where a stream stands, so that another process can go on with it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from streamhosd.settings import LIVE_SETTINGS
from streamhosd_services.server.episodes import OUTAGE, Change
from streamhosd_services.server.feed import Feed
from streamhosd_services.sources.base import Chunk

BOOKMARK = "bookmark"
"""In place of a report's kind. With None in place of a bookmark, the stream is not held."""


class Bookmark(NamedTuple):
    """A stream's last message, less its values, in plain types that are quick to pass on."""

    source: str
    tracks: Sequence[str]
    sample: int
    """Index of the message's first row."""
    shape: tuple[int, int]
    dtype: str
    seq: int | None
    time: float | None
    has_ended: bool
    description: tuple[Any, ...]
    """Rate, labels, units, channel types and type."""

    @classmethod
    def of(cls, feed: Feed) -> "Bookmark":
        first, last = feed.first, feed.last
        count, time = len(last.samples), last.t0
        if last.stamps is not None:
            count, time = 1, float(last.stamps[-1])
        return cls(
            feed.source,
            [*feed.layout.parts],
            feed.timeline.next_sample - count,
            (count, feed.format.channels),
            first.samples.dtype.str,
            last.seq,
            time,
            feed.has_ended,
            (first.rate, first.labels, first.units, first.types, first.type),
        )

    def stand_in(self, stream: str) -> Chunk:
        """The message again, all missing. From it a timeline tells the gap to the next one."""
        rate, labels, units, types, kind = self.description
        rows = np.full(self.shape, np.nan, np.result_type(self.dtype, np.float32))
        stamps = np.array([self.time]) if self.seq is None else None
        return Chunk(
            stream, self.seq, rate, rows, self.time, labels, units, False, types, stamps, type=kind
        )


def restore_from_statuses(feed: Feed, statuses: Mapping[str, Mapping[str, Any]]) -> None:
    """Bring back the counters, the open episodes and what `control` has changed."""
    history = feed.history
    for track in feed.tracks:
        status = statuses.get(track.name, {})
        for counters in (vars(history.faults), vars(track.tally)):
            counters.update({key: status.get(key, 0) for key in counters})
        history.faults.gaps = 0  # A status has them in one sum with the track's.
        history.messages = status.get("messages", 0)
        history.refused_messages = status.get("refused_messages", 0)
        if not status:
            continue
        track.detector.frozen = status["frozen"]
        with suppress(ValueError):  # The preset auto may have to choose anew.
            track.detector.tune(**{key: status["settings"][key] for key in LIVE_SETTINGS})
            if track.cleaner:
                track.cleaner.remove = status["remove"]
        for episode in status["episodes"]:
            subject = episode["kind"], episode["channel"], episode["source"]
            track.episodes.begin(subject, episode["start"])
            if subject == OUTAGE:
                track.is_silent = True
            else:
                track.changes.append(Change(subject, track.position, False))
