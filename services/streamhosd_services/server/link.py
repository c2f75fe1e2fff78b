"""Objects between the service and a worker, over a pair of sockets that nobody else can reach.

Each end sees at once when the other has died, and `zmq.Poller` can wait for it on any system.
"""

import pickle
import socket
from collections import deque
from collections.abc import Iterable
from typing import Any

_HEADER = 8
_BYTES_PER_READ = 2**20


class Link:
    """It never waits. `is_broken` turns true once all that the other end has sent is received."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        if end.family != getattr(socket, "AF_UNIX", None):  # Windows makes the pair of TCP.
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.fileno = end.fileno()
        self.backlog = 0
        """Bytes that wait to be sent."""
        self.is_broken = False
        self._end = end
        self._unsent: deque[bytes] = deque()
        self._sent = 0
        """Bytes of the first of those."""
        self._unread = bytearray()
        self._buffer = memoryview(bytearray(_BYTES_PER_READ))

    def send(self, *message: Any) -> None:
        body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._queue([len(body).to_bytes(_HEADER) + body])

    def inherit(self, broken: "Link") -> None:
        """Send what `broken` had not begun to."""
        self._queue(list(broken._unsent)[bool(broken._sent) :])

    def flush(self) -> None:
        """Send as much as the system takes."""
        while self._unsent:
            try:
                count = self._end.send(memoryview(self._unsent[0])[self._sent :])
            except OSError:  # It is full, or `receive` will find it broken.
                return
            self._sent += count
            self.backlog -= count
            if self._sent == len(self._unsent[0]):
                self._unsent.popleft()
                self._sent = 0

    def receive(self) -> list[tuple[Any, ...]]:
        try:
            count = self._end.recv_into(self._buffer)
        except BlockingIOError:
            return []
        except OSError:
            count = 0
        self.is_broken = not count
        unread, messages = self._unread, []
        unread += self._buffer[:count]
        while len(unread) >= (stop := _HEADER + int.from_bytes(unread[:_HEADER])):
            messages.append(pickle.loads(unread[_HEADER:stop]))
            del unread[:stop]
        return messages

    def close(self) -> None:
        self._end.close()

    def _queue(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            self._unsent.append(frame)
            self.backlog += len(frame)
        self.flush()
