"""The control socket. docs/protocol.md describes its messages."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import zmq

from streamhosd import wire
from streamhosd.sockets import Sockets, bound_endpoint
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.hub import Hub
from streamhosd_services.server.reporter import status_of
from streamhosd_services.server.track import Track

log = logging.getLogger(__name__)

_LARGEST_REQUEST = 2**16
_MOST_LISTED = 20


class Control:
    """A ROUTER socket, which unlike REP cannot be jammed by a client that goes away."""

    def __init__(
        self,
        endpoint: str,
        sockets: Sockets,
        hub: Hub,
        service_status: Callable[[], dict[str, Any]],
    ) -> None:
        self.socket = sockets.bind(zmq.ROUTER, endpoint, maxmsgsize=_LARGEST_REQUEST, sndhwm=16)
        self.endpoint = bound_endpoint(self.socket)
        self._hub = hub
        self._service_status = service_status

    def answer(self) -> None:
        """Carry out one waiting request."""
        frames = self.socket.recv_multipart()
        try:
            reply = {"ok": True, **self._obey(wire.unpack(frames[-1]))}
        except ValueError as error:
            reply = {"ok": False, "error": str(error)}
        self.socket.send_multipart([*frames[:-1], wire.pack({"v": wire.VERSION, **reply})])

    def _obey(self, request: Mapping[str, Any]) -> dict[str, Any]:
        verb = request.get("verb")
        if verb not in wire.VERBS:
            raise ValueError(f"verb must be one of {', '.join(wire.VERBS)}")
        chosen = self._choose(request.get("stream"))
        tracks = [track for _, track in chosen]
        if verb in ("freeze", "resume"):
            for track in tracks:
                track.detector.frozen = verb == "freeze"
        elif verb == "reset":
            for feed, track in chosen:
                self._hub.reset(feed, track)
        elif verb == "set":
            _tune(tracks, request.get("settings"))
        elif verb == "save":
            self._hub.save(tracks)
        if verb != "status":
            log.info("control: %s of %d streams", verb, len(tracks))
        streams = [
            {
                "stream": track.name,
                **status_of(feed, track, track.status.get("lag", 0.0)),
                "settings": track.detector.settings.model_dump(),
            }
            for feed, track in chosen
        ]
        return {"service": self._service_status(), "streams": streams}

    def _choose(self, name: object) -> list[tuple[Feed, Track]]:
        if name is not None and type(name) is not str:
            raise ValueError("stream must be text")
        chosen = [
            (feed, track)
            for feed in self._hub.feeds.values()
            for track in feed.tracks
            if name in (None, feed.name, track.name)
        ]
        if name is not None and not chosen:
            names = [*map(repr, self._hub.feeds)]
            names[_MOST_LISTED:] = ["..."] * (len(names) > _MOST_LISTED)
            raise ValueError(f"no stream {name!r}; the service has {', '.join(names) or 'none'}")
        return chosen


def _tune(tracks: list[Track], settings: object) -> None:
    """Change all tracks or none."""
    if not isinstance(settings, dict) or not settings:
        raise ValueError("set needs at least one setting")
    for name, value in settings.items():
        values = value if isinstance(value, list) else [value]
        if type(name) is not str or any(isinstance(each, list | dict) for each in values):
            raise ValueError("settings must map names to plain values")
    if not tracks:
        raise ValueError("there is no stream yet to set")
    for detector in {track.detector.settings: track.detector for track in tracks}.values():
        detector.copy().tune(**settings)
    for track in tracks:
        track.detector.tune(**settings)
