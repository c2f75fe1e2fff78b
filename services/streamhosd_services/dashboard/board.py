"""All streams as their services publish them, and which of them someone is looking at."""

import logging
import re
import time
from collections.abc import Callable, Mapping

from streamhosd import wire
from streamhosd.client import Message, Subscriber
from streamhosd_services.dashboard.frames import Json
from streamhosd_services.dashboard.stream import Stream

SILENCE = 4.0
"""Seconds without a status, which is due every second, after which nothing is taken as current."""
LEASE = 5.0
"""Seconds after the last request for a stream's page until its signal is no longer asked for."""
RETIREMENT = 600.0
"""Seconds after which a stream that its running service does not mention is forgotten."""

KINDS = ("event", "settled", "episode", "status")
"""What is read of every stream."""

_COSTLY_KINDS = ("signal", "model")
_BATCH = 2000

log = logging.getLogger(__name__)


class Board:
    """Reads subscribers of `KINDS`, given by endpoint, and answers the pages."""

    def __init__(
        self, subscribers: Mapping[str, Subscriber], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._subscribers = subscribers
        self._clock = clock
        self._streams: dict[str, Stream] = {}
        self._heard: dict[str, float] = {}
        self._watched: dict[str, float] = {}
        self._unreadable = 0

    def update(self) -> None:
        """Take in what has arrived, without waiting, and let go of what is no longer needed."""
        now = self._clock()
        for endpoint, subscriber in self._subscribers.items():
            for _ in range(_BATCH):
                try:
                    if (message := subscriber.receive(0)) is None:
                        break
                    self._take(endpoint, message, now)
                except (wire.ProtocolError, KeyError) as error:
                    self._unreadable += 1
                    if self._unreadable.bit_count() == 1:
                        log.warning(
                            "%d unreadable messages so far; from %s: %r",
                            *(self._unreadable, endpoint, error),
                        )
        for name in [name for name, asked in self._watched.items() if now - asked > LEASE]:
            self._unwatch(name)
        for name, stream in list(self._streams.items()):
            if self._heard[stream.endpoint] - stream.heard > RETIREMENT:
                del self._streams[name]

    def overview(self) -> Json:
        """Return what the page of all streams shows."""
        streams = [self._streams[name] for name in sorted(self._streams, key=_natural_order)]
        silence = self._silence()
        vacancy = "" if streams else "The service is running, but no stream has arrived yet."
        return {
            "online": not silence,
            "detail": silence or vacancy,
            "streams": [stream.tile(self._state(stream)) for stream in streams],
        }

    def page(self, name: str, channel: int, span: float) -> Json:
        """Return what the page of one stream shows. Asking keeps its signal coming."""
        stream = self._streams.get(name)
        if stream is None:
            silence = self._silence()
            state = "offline" if silence else "waiting"
            return {
                "state": state,
                "condition": state,
                "episodes": [],
                "quality": None,
                "sources": [],
                "detail": silence or "The service has no stream of this name.",
                "event_rate": None,
                "facts": {},
                "channels": [],
                "frame": None,
            }
        self._watch(name)
        page = stream.page(self._state(stream), channel, span)
        if page["state"] == "offline":
            page["detail"] = self._silence()
        return page

    def _take(self, endpoint: str, message: Message, now: float) -> None:
        self._heard[endpoint] = now
        name = message.stream
        stream = self._streams.get(name)
        if name == wire.SERVICE:
            return
        if (
            stream
            and stream.endpoint != endpoint
            and self._state(stream) not in ("lost", "offline")
        ):
            return  # Two services have a stream of this name; stay with the one on screen.
        if message.kind == "status":
            if message.body.get("retired"):
                self._streams.pop(name, None)
                return
            if stream is None or not stream.continues_with(message):
                stream = self._streams[name] = Stream(endpoint, message, now)
                if name in self._watched:  # Subscribing anew brings the model at once.
                    self._unwatch(name)
        if stream and message.body["run"] == stream.status["run"]:
            stream.take(message, now)

    def _state(self, stream: Stream) -> str:
        if not self._is_online(stream.endpoint):
            return "offline"
        # A restarted service says nothing of a stream that has not come back.
        return "lost" if self._clock() - stream.heard > SILENCE else str(stream.status["state"])

    def _is_online(self, endpoint: str) -> bool:
        return endpoint in self._heard and self._clock() - self._heard[endpoint] <= SILENCE

    def _silence(self) -> str:
        silent = [endpoint for endpoint in self._subscribers if not self._is_online(endpoint)]
        if not silent:
            return ""
        text = f"No word from the service at {', '.join(silent)}."
        if self._heard.keys() >= set(silent):
            return text
        return f"{text} Is it running and, if it asks for keys, does it list the dashboard's?"

    def _watch(self, name: str) -> None:
        if name not in self._watched:
            for subscriber in self._subscribers.values():
                for kind in _COSTLY_KINDS:
                    subscriber.subscribe(kind, name)
        self._watched[name] = self._clock()

    def _unwatch(self, name: str) -> None:
        del self._watched[name]
        for subscriber in self._subscribers.values():
            for kind in _COSTLY_KINDS:
                subscriber.unsubscribe(kind, name)
        if name in self._streams:
            self._streams[name].forget_pictures()


def _natural_order(name: str) -> list[tuple[int, str]]:
    """Sorts `bed 2` before `bed 10`."""
    parts = re.split("([0-9]+)", name.casefold())
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)]
