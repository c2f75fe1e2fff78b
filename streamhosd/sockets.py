"""The one place where ZeroMQ sockets are opened, so that none escapes the rules of access."""

import ipaddress
import socket
from contextlib import suppress
from typing import Self

import zmq

from streamhosd.doorman import Doorman
from streamhosd.keys import Keys

Socket = zmq.Socket[bytes]

_DEFAULTS = {
    "linger": 500,  # Lets a process exit.
    # A socket that only reads learns from a probe alone that its peer has given up. These find
    # that out within seconds of the end of an outage, and bear with one of two minutes.
    "tcp_keepalive": 1,
    "tcp_keepalive_idle": 5,
    "tcp_keepalive_intvl": 3,
    "tcp_keepalive_cnt": 40,
    "connect_timeout": 5000,  # The system's own retries come ever more rarely.
}


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach `host`."""
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host == "localhost"


class Sockets:
    """Opens sockets under one set of keys, and closes them all together.

    Options are given by their pyzmq attribute names, such as `linger=0`.
    """

    def __init__(self, keys: Keys | None = None, *, insecure: bool = False) -> None:
        if keys is not None and not zmq.has("curve"):
            raise ValueError("keys need a libzmq with CURVE, as in pyzmq's wheels")
        self._keys = keys
        self._insecure = insecure
        self._context: zmq.Context[Socket] = zmq.Context()
        self._sockets: list[Socket] = []
        self._doorman = Doorman(self._context, keys.allowed) if keys and keys.allowed else None

    def bind(self, kind: int, endpoint: str, monitor: int = 0, **options: int) -> Socket:
        """Listen on `endpoint`: on loopback, behind keys, or because `insecure` says so."""
        scheme, address = split_endpoint(endpoint)
        if self._keys is not None:
            if self._doorman is None:
                raise ValueError(
                    f"listening on {endpoint} with a key needs --allow, to say who may"
                )
            options = {**options, "curve_server": True}
        elif scheme == "tcp" and not (self._insecure or is_loopback(address.rpartition(":")[0])):
            raise ValueError(
                f"{endpoint} is open to the network: protect it with --key and --allow, "
                "or accept that with --insecure"
            )
        if scheme == "ipc" and _is_served(address):  # libzmq would take the path from its owner.
            raise ValueError(f"cannot listen on {endpoint}: Address already in use")
        opened = self._open(kind, endpoint, monitor, options)
        try:
            opened.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
        except zmq.ZMQError as error:
            raise ValueError(f"cannot listen on {endpoint}: {_cause(error)}") from None
        return opened

    def connect(self, kind: int, endpoint: str, monitor: int = 0, **options: int) -> Socket:
        """Connect to `endpoint`, now or whenever it comes up.

        The events in `monitor` gather at the socket's `get_monitor_socket()` from the very start.
        """
        opened = self.prepare(kind, endpoint, monitor, **options)
        try:
            opened.connect(endpoint)
        except zmq.ZMQError as error:
            raise ValueError(f"cannot connect to {endpoint}: {_cause(error)}") from None
        return opened

    def prepare(self, kind: int, endpoint: str, monitor: int = 0, **options: int) -> Socket:
        """Like `connect`, but the caller connects, once it has the host's address."""
        split_endpoint(endpoint)
        opened = self._open(kind, endpoint, monitor, options)
        if self._keys is not None:
            if self._keys.server is None:
                raise ValueError(f"connecting to {endpoint} with a key needs --server-key")
            opened.curve_serverkey = self._keys.server
        return opened

    def close(self) -> None:
        """Close every socket, each after its linger at the latest."""
        for opened in self._sockets:
            opened.close()
        if self._doorman is not None:
            self._doorman.stop()
            self._doorman = None
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, kind: int, endpoint: str, monitor: int, options: dict[str, int]) -> Socket:
        opened = self._context.socket(kind)
        self._sockets.append(opened)
        for name, value in {**_DEFAULTS, "ipv6": "[" in endpoint, **options}.items():
            setattr(opened, name, value)
        if self._keys is not None:
            opened.curve_publickey = self._keys.public
            opened.curve_secretkey = self._keys.secret
        if monitor:
            self._sockets.append(opened.get_monitor_socket(monitor))
        return opened


def bound_endpoint(opened: Socket) -> str:
    """Return where a socket listens, with the real port in place of a `*`."""
    return opened.getsockopt_string(zmq.LAST_ENDPOINT)


def split_endpoint(endpoint: str) -> tuple[str, str]:
    """Return the scheme and the address of a well-formed endpoint."""
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and not zmq.has("ipc"):
        raise ValueError("ipc:// is not available on this system; use tcp://127.0.0.1:PORT")
    port = address.rpartition(":")[2]
    # libzmq would take port 70000 for 4464.
    has_port = ":" in address and (port == "*" or (port.isdecimal() and int(port) < 2**16))
    if not ((scheme == "tcp" and has_port) or (scheme == "ipc" and address)):
        raise ValueError(f"{endpoint!r} is not an endpoint such as tcp://127.0.0.1:5556")
    return scheme, address


def _cause(error: zmq.ZMQError) -> str:
    return zmq.strerror(error.errno or 0)


def _is_served(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
        probe.connect(path)
        return True
    return False
