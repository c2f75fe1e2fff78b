"""A stream's status, in the words of docs/protocol.md."""

from typing import Any

from streamhosd_services.server.feed import Feed
from streamhosd_services.server.track import Track

UNKNOWN: dict[str, Any] = {"state": "lost", "quality": 0.0, "event_rate": 0.0, "sources": []}
"""What stands for the findings when nobody is looking at the signal."""


def status_of(feed: Feed, track: Track, retired: bool = False) -> dict[str, Any]:
    history, timeline, detector = feed.history, feed.timeline, track.detector
    state, quality, bad_channels = detector.survey() if track.position else ("waiting", 0.0, ())
    measured_rate = timeline.measured_rate
    rates = track.events_per_sample()
    scale = 0.0 if feed.is_lost else measured_rate
    settings, flags = track.describe_settings()
    cleaner = track.cleaner
    return {
        "state": "lost" if feed.is_lost else state,
        "source": feed.source,
        "rate": feed.format.rate,
        "measured_rate": measured_rate,
        "labels": track.labels,
        "units": track.units,
        "time": timeline.ledger.newest_time,
        "lag": feed.reported_lag,
        "event_rate": rates.get(0, 0.0) * scale,
        "sources": [{"source": source, "rate": rate * scale} for source, rate in rates.items()],
        "quality": 0.0 if feed.is_lost else quality,
        "episodes": track.episodes.listed(),
        "settings": settings,
        "flags": flags,
        "remove": cleaner and _all_if_none(cleaner.remove, settings["components"]),
        "removing": cleaner and cleaner.removing,
        "frozen": detector.frozen,
        **vars(track.tally),
        **vars(history.faults),
        "gaps": track.tally.gaps + history.faults.gaps,
        "bad_channels": bad_channels,
        "messages": history.messages,
        "refused_messages": history.refused_messages,
        "notice": history.notices.latest,
        "retired": retired,
    }


def _all_if_none(chosen: tuple[int, ...] | None, count: int) -> tuple[int, ...]:
    return tuple(range(count)) if chosen is None else chosen
