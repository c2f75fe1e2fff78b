"""The control socket. docs/protocol.md describes its messages."""

from collections.abc import Callable
from typing import Any

import zmq

from streamhosd import wire
from streamhosd.sockets import Sockets, bound_endpoint
from streamhosd_services.server.commands import Command

_LARGEST_REQUEST = 2**16


class Control:
    """A ROUTER socket, which unlike REP cannot be jammed by a client that goes away."""

    def __init__(
        self, endpoint: str, sockets: Sockets, obey: Callable[[Command], dict[str, Any]]
    ) -> None:
        self.socket = sockets.bind(zmq.ROUTER, endpoint, maxmsgsize=_LARGEST_REQUEST, sndhwm=16)
        self.endpoint = bound_endpoint(self.socket)
        self._obey = obey

    def answer(self) -> None:
        """Carry out one waiting request."""
        frames = self.socket.recv_multipart()
        try:
            reply = {"ok": True, **self._obey(Command.parse(wire.unpack(frames[-1])))}
        except ValueError as error:
            reply = {"ok": False, "error": str(error)}
        self.socket.send_multipart([*frames[:-1], wire.pack({"v": wire.VERSION, **reply})])
