"""What the verbs of the control socket do to a hub's streams."""

from collections.abc import Collection, Mapping
from copy import copy
from typing import Any, NamedTuple

from streamhosd import wire
from streamhosd_services.server.config import parse_remove
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.hub import Hub
from streamhosd_services.server.reporter import Reporter
from streamhosd_services.server.status import status_of
from streamhosd_services.server.track import Track

_MOST_LISTED = 20


class Command(NamedTuple):
    verb: str
    stream: str | None
    settings: dict[str, Any]

    @classmethod
    def parse(cls, request: Mapping[str, Any]) -> "Command":
        verb, stream, settings = map(request.get, cls._fields)
        if verb not in wire.VERBS:
            raise ValueError(f"verb must be one of {', '.join(wire.VERBS)}")
        if stream is not None and type(stream) is not str:
            raise ValueError("stream must be text")
        if verb != "set":
            return cls(verb, stream, {})
        if not isinstance(settings, dict) or not settings:
            raise ValueError("set needs at least one setting")
        for name, value in settings.items():
            values = value if isinstance(value, list) else [value]
            if type(name) is not str or any(isinstance(each, list | dict) for each in values):
                raise ValueError("settings must map names to plain values")
        return cls(verb, stream, settings)

    def explain_none(self, streams: Collection[str]) -> str:
        """Say what is wrong if it concerns none of the service's `streams`, or nothing."""
        if self.stream is None:
            return "there is no stream yet to set" if self.verb == "set" else ""
        names = [*map(repr, streams)]
        names[_MOST_LISTED:] = ["..."] * (len(names) > _MOST_LISTED)
        return f"no stream {self.stream!r}; the service has {', '.join(names) or 'none'}"


def check(command: Command, hub: Hub) -> None:
    """Raise `ValueError` unless a `set` suits all of its streams, so it changes all or none."""
    tracks = [track for _, track in _choose(command, hub)]
    settings = dict(command.settings)
    if "remove" in settings:
        remove = parse_remove(settings.pop("remove"))
        for track in tracks:
            if track.cleaner is None:
                raise ValueError(f"remove needs --clean, and {track.name!r} is not cleaned")
            copy(track.cleaner).remove = remove
    if settings:
        for detector in {track.detector.settings: track.detector for track in tracks}.values():
            detector.copy().tune(**settings)


def obey(command: Command, hub: Hub, reporter: Reporter) -> list[dict[str, Any]]:
    """Carry out a checked command, and return the status of each stream concerned."""
    verb, chosen = command.verb, _choose(command, hub)
    if verb == "save":
        hub.save(track for _, track in chosen)
    for feed, track in chosen if verb not in ("status", "save") else ():
        if verb == "reset":
            track.reset()
            reporter.results(feed, track)
        elif verb == "set":
            _tune(track, dict(command.settings))
        else:
            track.detector.frozen = verb == "freeze"
        reporter.statuses(feed, [track])
    return [{"stream": track.name, **status_of(feed, track)} for feed, track in chosen]


def _choose(command: Command, hub: Hub) -> list[tuple[Feed, Track]]:
    return [
        (feed, track)
        for feed in hub.feeds.values()
        for track in feed.tracks
        if command.stream in (None, feed.name, track.name)
    ]


def _tune(track: Track, settings: dict[str, Any]) -> None:
    if track.cleaner and "remove" in settings:
        track.cleaner.remove = parse_remove(settings.pop("remove"))
    if settings:
        track.detector.tune(**settings)
