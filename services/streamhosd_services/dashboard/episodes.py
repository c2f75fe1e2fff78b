"""Episodes as the pages show them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from streamhosd.events import Episode
from streamhosd_services.phrases import duration, episode_name

_GRAVEST_FIRST = ("pause", "unreadable", "bad-channel")
_MOST_KEPT = 1000


class EpisodeHistory:
    """The open and the recent episodes of a live stream, on its source's clock."""

    def __init__(self) -> None:
        self._ends: dict[Episode, float | None] = {}
        """By the episode as it was when it opened."""

    def take(self, body: Mapping[str, Any]) -> None:
        """Take an `episode` message."""
        episode = _episode(body)
        self._ends[episode._replace(end=None)] = episode.end

    def reconcile(self, bodies: Iterable[Mapping[str, Any]], now: float, memory: float) -> None:
        """Take the open episodes of a status, which make up for messages that were missed."""
        ends = {key: now if end is None else end for key, end in self._ends.items()}
        recent = [(key, end) for key, end in ends.items() if now - memory < end <= now + memory]
        self._ends = dict(recent[-_MOST_KEPT:]) | dict.fromkeys(map(_episode, bodies))

    def all(self) -> list[Episode]:
        return [key._replace(end=end) for key, end in self._ends.items()]

    def open(self) -> list[Episode]:
        return gravest_first(key for key, end in self._ends.items() if end is None)


def _episode(body: Mapping[str, Any]) -> Episode:
    return Episode._make(body[field] for field in Episode._fields)


def gravest_first(episodes: Iterable[Episode]) -> list[Episode]:
    """A kind that a later service may send comes last."""
    ranks: dict[str, int] = {kind: rank for rank, kind in enumerate(_GRAVEST_FIRST)}
    return sorted(episodes, key=lambda each: (ranks.get(each.kind, len(ranks)), each.start))


def span_of(episode: Episode) -> tuple[float, float]:
    return episode.start, math.inf if episode.end is None else episode.end


def overlapping(episodes: Iterable[Episode], start: float, end: float) -> list[Episode]:
    return [each for each in episodes if each.start < end and span_of(each)[1] > start]


def hides_rate(episode: Episode, source: int) -> bool:
    """Whether the source has no rate while the episode lasts."""
    return episode.kind in ("pause", "unreadable") and episode.source in (None, source)


def described(episode: Episode, labels: Sequence[str], now: float) -> dict[str, str]:
    """Return its kind, its name, and how long it has lasted by `now` or lasted in all."""
    seconds = max(now - episode.start, 0) if episode.end is None else episode.end - episode.start
    length = duration(round(seconds) if episode.end is None and seconds >= 1 else seconds)
    return {"kind": episode.kind, "name": episode_name(episode, labels), "length": length}
