"""The PUB side of the service, which knows what its subscribers want."""

import secrets
from collections.abc import Mapping

import zmq

from streamhosd import wire
from streamhosd.sockets import Sockets, bound_endpoint

# Messages kept for a slow subscriber, after which it alone loses the newest. There is room for the
# greeting of a new one, a status and a model for each stream.
_QUEUE_LENGTH = 8192
_LONGEST_SUBSCRIPTION = 4096
_MORE = int(zmq.SNDMORE)


class Publisher:
    """Numbers the messages of each topic, and encodes only those that somebody subscribes to."""

    def __init__(self, endpoint: str, sockets: Sockets) -> None:
        self.socket = sockets.bind(
            zmq.XPUB,
            endpoint,
            xpub_verbose=True,
            sndhwm=_QUEUE_LENGTH,
            maxmsgsize=_LONGEST_SUBSCRIPTION,
        )
        self.endpoint = bound_endpoint(self.socket)
        self.run = secrets.token_hex(8)
        self._prefixes: set[bytes] = set()
        self._wanted: dict[tuple[str, str], bool] = {}
        self._next_seq: dict[tuple[str, str], int] = {}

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
        self._wanted.clear()
        return tuple(fresh)

    def wants(self, kind: str, stream: str) -> bool:
        wanted = self._wanted.get((kind, stream))
        if wanted is None:
            wanted = wire.topic(kind, stream).startswith(tuple(self._prefixes))
            self._wanted[kind, stream] = wanted
        return wanted

    def number(self, kind: str, stream: str, fields: Mapping[str, object]) -> dict[str, object]:
        """Return the whole map of the topic's next message."""
        seq = self._next_seq.get((kind, stream), 0)
        self._next_seq[kind, stream] = seq + 1
        return {"v": wire.VERSION, "stream": stream, "seq": seq, "run": self.run, **fields}

    def send(self, kind: str, stream: str, body: Mapping[str, object]) -> None:
        """Send a numbered message. This never waits."""
        if self.wants(kind, stream):
            frame = wire.pack(body)
            self.socket.send(wire.topic(kind, stream), _MORE)
            self.socket.send(frame)

    def publish(self, kind: str, stream: str, fields: Mapping[str, object]) -> None:
        self.send(kind, stream, self.number(kind, stream, fields))

    def forget(self, stream: str) -> None:
        for kind in wire.PUBLISHED_KINDS:
            self._next_seq.pop((kind, stream), None)
            self._wanted.pop((kind, stream), None)
