"""The inputs `zmq-pull:` and `zmq-sub:`."""

import logging

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamhosd import wire
from streamhosd.sockets import Socket, Sockets, bound_endpoint
from streamhosd_services.sources.base import Refusal, Source
from streamhosd_services.sources.lookup import Lookup, host_name

log = logging.getLogger(__name__)

# libzmq hangs up on a larger frame before storing it, and tells us nothing. The margin lets a
# message that is merely too large get a refusal that says so.
_LARGEST_FRAME = 2 * wire.MAX_MESSAGE_BYTES
_QUEUE_LENGTH = 64
_OPTIONS = {"maxmsgsize": _LARGEST_FRAME, "rcvhwm": _QUEUE_LENGTH, "linger": 0}
# A backlog is read in large batches, in which a stream's messages share one call of its detector.
_MOST_MESSAGES_PER_READ = 10_000
_NOBLOCK = int(zmq.NOBLOCK)

_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = (
    zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _HANDSHAKE_FAILED
)


class _ZmqSource(Source):
    pollable: Socket

    def read(self) -> list[list[bytes]]:
        messages: list[list[bytes]] = []
        receive, size, run_began = self.pollable.recv, 0, 0
        while len(messages) < _MOST_MESSAGES_PER_READ and size < wire.MAX_MESSAGE_BYTES:
            try:
                # A frame knows whether more follow. Asking the socket takes longer than making one.
                frame = receive(_NOBLOCK, False)
            except zmq.Again:
                # Behind a queue that was full, more is waiting for ZeroMQ's thread to get its turn.
                if len(messages) - run_began < _QUEUE_LENGTH or not self.pollable.poll(1):
                    break
                run_began = len(messages)
                continue
            frames = [frame.bytes]
            while frame.more:
                frame = receive(0, False)
                frames.append(frame.bytes)
            size += len(frames[-1])
            messages.append(frames)
        return messages


class PullSource(_ZmqSource):
    """Listens for any number of producers, which wait while the service is behind."""

    def __init__(self, endpoint: str, sockets: Sockets) -> None:
        self.pollable = sockets.bind(zmq.PULL, endpoint, backlog=1024, **_OPTIONS)
        self.endpoint = bound_endpoint(self.pollable)
        self.name = f"zmq-pull:{self.endpoint}"
        if endpoint.startswith("ipc:"):  # libzmq discards what a closed Unix socket still holds.
            log.warning(
                "%s can lose the last messages of a producer that exits while the service is "
                "behind; tcp://127.0.0.1 does not",
                self.name,
            )


class SubSource(_ZmqSource):
    """Connects to a producer's PUB socket, and again when libzmq gives up on it."""

    def __init__(self, endpoint: str, sockets: Sockets) -> None:
        self.endpoint = endpoint
        self.name = f"zmq-sub:{endpoint}"
        self._lookup = Lookup(endpoint) if host_name(endpoint) else None
        self._peer = None if self._lookup else endpoint
        open_socket = sockets.prepare if self._lookup else sockets.connect
        self.pollable = open_socket(zmq.SUB, endpoint, monitor=_EVENTS, **_OPTIONS)
        self.pollable.subscribe(b"samples/")
        self._monitor = self.pollable.get_monitor_socket()
        self._is_connected = False
        self._cause = ""
        self._quiet_rounds = 0

    def tend(self) -> Refusal | None:
        self._read_monitor()
        if self._is_connected or self.pollable.poll(0):  # Disconnecting drops what is unread.
            return None
        # After an oversized frame or a failed handshake libzmq disconnects and never retries.
        if self._peer and self._cause and self._quiet_rounds >= 3:
            self._connect(self._peer)
            cause, self._cause = self._cause, ""
            return Refusal(cause)
        try:
            peer = self._lookup and self._lookup.poll()
        except OSError as error:
            return Refusal(str(error))
        if peer and peer != self._peer:
            self._connect(peer)
        return None

    def close(self) -> None:
        self.pollable.disable_monitor()

    def _connect(self, peer: str) -> None:
        if self._peer:
            self.pollable.disconnect(self._peer)
        self.pollable.connect(peer)
        self._peer = peer

    def _read_monitor(self) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._quiet_rounds = 0
            self._is_connected = event == zmq.EVENT_CONNECTED
            if event in (zmq.EVENT_CONNECTED, zmq.EVENT_CONNECT_RETRIED):
                self._cause = ""
            elif event & _HANDSHAKE_FAILED:
                self._cause = "the handshake failed: check the keys, and that the peer is a PUB"
            elif not self._cause:
                self._cause = (
                    f"the producer was cut off, as for a frame above {_LARGEST_FRAME} bytes"
                )
        self._quiet_rounds += 1
