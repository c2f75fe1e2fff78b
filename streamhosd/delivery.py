"""Sending without silent loss, to readers that never answer.

ZeroMQ says neither what is still queued nor what it drops, and its linger is a deadline for the
whole queue. But it tells when it lets go of a message's buffer, and Linux tells how many bytes a
peer has yet to acknowledge. A message that is past both has reached the reader.
"""

import os
import struct
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamhosd.sockets import Socket

_OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
EVENTS = _OPENED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
"""What the socket must be monitored for."""
_LONGEST_NAP = 0.02
_CURVE_BYTES = 33


class DeliveryError(TimeoutError):
    """Samples did not reach the reader. One that went away may have dropped more, unread."""

    def __init__(self, cause: str, undelivered: int, total: int) -> None:
        super().__init__(f"{cause}: {undelivered} of {total} samples were not delivered")
        self.cause, self.undelivered, self.total = cause, undelivered, total

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.cause, self.undelivered, self.total)


class _Parcel(NamedTuple):
    tracker: zmq.MessageTracker
    samples: int
    size: int


class Delivery:
    """Follows each message on a socket that blocks when it is full.

    It gives up after `absence` seconds without a reader, or `stall` seconds without progress.
    """

    def __init__(self, socket: Socket, endpoint: str, absence: float, stall: float) -> None:
        self._socket, self._endpoint = socket, endpoint
        self._absence, self._stall = absence, stall
        self._monitor = socket.get_monitor_socket()
        self._envelope = _CURVE_BYTES if socket.mechanism == zmq.CURVE else 0
        self._links: dict[int, _Link] = {}
        self._has_reader = False
        self._queued: deque[_Parcel] = deque()
        self._written: deque[_Parcel] = deque()
        self._written_bytes = self._sent = self._lost = 0

    def wait_for_reader(self, timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        self._look()
        while not self._has_reader and time.monotonic() < deadline:
            self._monitor.poll(int(1000 * _LONGEST_NAP))
            self._look()
        return self._has_reader

    def send(self, topic: bytes, body: bytes, samples: int, behind: int) -> None:
        """Queue a message of `samples` once there is room. The caller has `behind` more."""
        self._wait(lambda: self._has_reader and self._offer(topic, body, samples), samples + behind)

    def finish(self, topic: bytes, body: bytes) -> None:
        """Wait until all has been delivered, then the same for a last message with no samples.

        A reader that left with that one unread would reset the connection, acknowledging nothing.
        """
        try:
            self._wait(self._is_through)
            self._wait(lambda: not self._has_reader or self._offer(topic, body, 0))
            self._wait(self._is_through)
        except DeliveryError as error:
            if error.undelivered:
                raise
        if self._lost:
            raise self._failure(f"the service at {self._endpoint} went away", 0)

    def close(self) -> None:
        self._look()  # libzmq hangs on a monitor that is full.
        self._socket.disable_monitor()
        for link in self._links.values():
            link.close()

    def _is_through(self) -> bool:
        if self._has_reader:
            return not (self._queued or self._written)
        return not any(parcel.samples for parcel in self._queued)

    def _offer(self, topic: bytes, body: bytes, samples: int) -> bool:
        try:
            self._socket.send(topic, zmq.SNDMORE | zmq.NOBLOCK)
        except zmq.Again:
            return False
        frame = zmq.Frame(body, track=True, copy=False)
        self._socket.send(frame, copy=False)
        assert frame.tracker is not None
        self._queued.append(_Parcel(frame.tracker, samples, self._size(topic) + self._size(body)))
        self._sent += samples
        return True

    def _size(self, frame: bytes) -> int:
        """The bytes that a frame takes on the wire."""
        length = len(frame) + self._envelope
        return length + (2 if length < 256 else 9)

    def _wait(self, is_done: Callable[[], bool], unsent: int = 0) -> None:
        began = since = time.monotonic()
        self._look()
        state = self._state()
        while not is_done():
            now = time.monotonic()
            if state != self._state():
                state, since = self._state(), now
            patience = self._stall if self._has_reader else self._absence
            if now - since >= patience:
                cause = f"no service at {self._endpoint} took samples for {patience:g} s"
                raise self._failure(cause, unsent)
            time.sleep(min((now - began) / 4 + 1e-4, _LONGEST_NAP))
            self._look()

    def _state(self) -> tuple[bool, int, int]:
        return self._has_reader, len(self._queued), len(self._written)

    def _failure(self, cause: str, unsent: int) -> DeliveryError:
        pending = sum(parcel.samples for parcel in (*self._queued, *self._written))
        return DeliveryError(cause, self._lost + pending + unsent, self._sent + unsent)

    def _look(self) -> None:
        self._take_stock()
        while self._monitor.poll(0):
            message = recv_monitor_message(self._monitor)
            event, descriptor = message["event"], int(message["value"])
            if event & _OPENED:
                self._links[descriptor] = _Link(descriptor)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._has_reader = True
            elif descriptor in self._links:
                self._part_with(descriptor)

    def _take_stock(self) -> None:
        while self._queued and self._queued[0].tracker.done:
            self._note_written()
        under_way = max((link.unacknowledged() for link in self._links.values()), default=0)
        while self._written and self._written_bytes - self._written[0].size >= under_way:
            self._written_bytes -= self._written.popleft().size

    def _note_written(self) -> None:
        self._written.append(self._queued.popleft())
        self._written_bytes += self._written[-1].size

    def _part_with(self, descriptor: int) -> None:
        """What was written to a broken connection is gone. The queue waits for the next one."""
        self._take_stock()
        link = self._links.pop(descriptor)
        if under_way := link.unacknowledged():
            while self._queued and self._written_bytes < under_way:  # Trackers lag behind.
                self._note_written()
            self._lost += sum(parcel.samples for parcel in self._written)
            self._written.clear()
            self._written_bytes = 0
        link.close()
        self._has_reader = self._has_reader and bool(self._links)


class _Link:
    """A hold of our own on one of libzmq's connections, which outlasts its end."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor: int | None = None
        if sys.platform == "linux":
            with suppress(OSError):  # It is over already.
                self._descriptor = os.dup(descriptor)

    def unacknowledged(self) -> int:
        """Bytes that the peer's system has not taken; 0 where that cannot be known."""
        if sys.platform == "linux" and self._descriptor is not None:
            import fcntl
            import termios

            with suppress(OSError):
                answer = fcntl.ioctl(self._descriptor, termios.TIOCOUTQ, bytes(4))
                return int(struct.unpack("i", answer)[0])
        return 0

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
