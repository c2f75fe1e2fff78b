"""The PUB side of the service, which knows what its subscribers want."""

import secrets
from collections.abc import Collection, Iterable
from typing import Any

import zmq

from streamhosd import wire
from streamhosd.sockets import Sockets, bound_endpoint
from streamhosd_services.sinks.event_log import EventLog

# Messages kept for a slow subscriber, after which it alone loses the newest. There is room for the
# greeting of a new one, a status and a model for each stream.
_QUEUE_LENGTH = 8192
_LONGEST_SUBSCRIPTION = 4096
_MORE = int(zmq.SNDMORE)

FORGET = "forget"
"""In place of a kind: the stream's numbers need no longer be kept."""

Report = tuple[str, str, Any]
"""A kind, a stream and the message's own keys. With None for those, it only takes its number."""


class Demand:
    """Says which topics begin with one of `prefixes`."""

    def __init__(self, prefixes: Iterable[bytes] = ()) -> None:
        self.prefixes = tuple(prefixes)
        self._answers: dict[tuple[str, str], bool] = {}

    def wants(self, kind: str, stream: str) -> bool:
        wanted = self._answers.get((kind, stream))
        if wanted is None:
            wanted = self._answers[kind, stream] = wire.topic(kind, stream).startswith(
                self.prefixes
            )
        return wanted

    def forget(self, stream: str) -> None:
        for kind in wire.PUBLISHED_KINDS:
            self._answers.pop((kind, stream), None)


class Publisher:
    """Numbers the messages of each topic, logs the events, and keeps each stream's last status."""

    def __init__(
        self, endpoint: str, sockets: Sockets, event_log: EventLog | None, keeps_statuses: bool
    ) -> None:
        self.socket = sockets.bind(
            zmq.XPUB,
            endpoint,
            xpub_verbose=True,
            sndhwm=_QUEUE_LENGTH,
            maxmsgsize=_LONGEST_SUBSCRIPTION,
        )
        self.endpoint = bound_endpoint(self.socket)
        self.run = secrets.token_hex(8)
        self.statuses: dict[str, dict[str, Any]] = {}
        """Each is replaced whole, so other threads may read a copy of this."""
        self._event_log = event_log
        self._own_needs = [b"event/"] * bool(event_log) + [b"status/"] * keeps_statuses
        self._prefixes: set[bytes] = set()
        self._next_seq: dict[tuple[str, str], int] = {}
        self._pack = wire.packer()

    @property
    def needs(self) -> Collection[bytes]:
        """The prefixes of the topics whose messages are worth making."""
        return [*self._prefixes, *self._own_needs]

    def read_subscriptions(self) -> tuple[bytes, ...]:
        """Take note of who came and went, and return the prefixes that were just subscribed to."""
        fresh = set()
        for _ in range(_QUEUE_LENGTH):
            if not self.socket.poll(0):
                break
            frame = self.socket.recv()
            if frame.startswith(b"\x01"):
                self._prefixes.add(frame[1:])
                fresh.add(frame[1:])
            elif frame.startswith(b"\x00"):  # Sent when a prefix loses its last subscriber.
                self._prefixes.discard(frame[1:])
        return tuple(fresh)

    def publish(self, reports: Iterable[Report]) -> None:
        """This never waits for a subscriber. The log has the events before any goes out."""
        numbered, next_seq = [], self._next_seq
        for kind, stream, fields in reports:
            if kind == FORGET:
                for each in wire.PUBLISHED_KINDS:
                    next_seq.pop((each, stream), None)
                continue
            seq = next_seq.get((kind, stream), 0)
            next_seq[kind, stream] = seq + 1
            if fields is None:
                continue
            body = {"v": wire.VERSION, "stream": stream, "seq": seq, "run": self.run, **fields}
            numbered.append((kind, wire.topic(kind, stream), body))
            if kind == "status":
                self.statuses[stream] = fields
                if fields.get("retired"):
                    del self.statuses[stream]
        if self._event_log is not None:
            self._event_log.append(body for kind, _, body in numbered if kind == "event")
        # Sent in one run, they wake ZeroMQ's thread once.
        for topic, frame in [(topic, self._pack(body)) for _, topic, body in numbered]:
            self.socket.send(topic, _MORE)
            self.socket.send(frame)
