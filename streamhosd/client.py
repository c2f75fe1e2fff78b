"""Feed a service, read what it publishes, and steer it. Importing this does not load numba."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from streamhosd import delivery, wire
from streamhosd.delivery import Delivery, DeliveryError
from streamhosd.keys import Keys
from streamhosd.sockets import Sockets, bound_endpoint

__all__ = ["DeliveryError", "Keys", "Message", "Producer", "Subscriber", "control"]

_ABSENCE_SECONDS = 30.0


class Producer:
    """Sends one stream of samples.

    It connects to a service's `zmq-pull:` input. `send` waits while the service is behind, and
    `close` until it has all. Both raise `DeliveryError`, a `TimeoutError`, after `timeout` seconds
    without progress (None: never). By default only 30 s without any service count as that.

    With `bind=True` it listens for `zmq-sub:` inputs instead, never waits, and drops what they
    cannot take, unless `lossless` makes it wait for the slowest.
    """

    def __init__(
        self,
        endpoint: str,
        stream: str,
        rate: float,
        *,
        labels: Sequence[str] = (),
        units: Sequence[str] = (),
        types: Sequence[str] = (),
        bind: bool = False,
        lossless: bool = False,
        keys: Keys | None = None,
        insecure: bool = False,
        timeout: float | Literal["auto"] | None = "auto",
    ) -> None:
        self.stream = wire.check_name(stream)
        self.rate = wire.check_rate(float(rate))
        texts = {"labels": _as_list(labels), "units": _as_list(units), "types": _as_list(types)}
        self._texts = {key: [*map(wire.printable, text)] for key, text in texts.items() if text}
        self._seq = 0
        self._channels = 0
        self._binds = bind
        events = delivery.EVENTS if lossless or not bind else 0
        with ExitStack() as undo:
            self._sockets = undo.enter_context(Sockets(keys, insecure=insecure))
            if bind:
                self._socket = self._sockets.bind(
                    zmq.XPUB, endpoint, monitor=events, xpub_nodrop=lossless, linger=2000
                )
            else:
                self._socket = self._sockets.connect(zmq.PUSH, endpoint, monitor=events)
            undo.pop_all()
        self.endpoint = bound_endpoint(self._socket) if bind else endpoint
        absence = _ABSENCE_SECONDS if timeout == "auto" else _seconds(timeout)
        # A reader's queue reopens only when it is half empty, so a slow one seems to stand still.
        stall = math.inf if timeout == "auto" else absence
        self._delivery = Delivery(self._socket, self.endpoint, absence, stall) if events else None

    def wait_for_service(self, timeout: float | None = None) -> bool:
        """Return True once a service listens. Before that, a bound producer's samples are lost."""
        if self._delivery and not self._binds:
            return self._delivery.wait_for_reader(_seconds(timeout))
        return bool(self._socket.poll(_milliseconds(timeout)))  # A subscription.

    def send(self, samples: ArrayLike, t0: float | None = None) -> None:
        """Send (n,) or (n, channels) samples, the first of which was taken at `t0` seconds."""
        rows = np.asarray(samples)
        if rows.ndim not in (1, 2) or rows.dtype.kind not in "iufc":
            raise ValueError("samples must be numbers in the shape (n,) or (n, channels)")
        rows = rows[:, None] if rows.ndim == 1 else rows
        wire.check_shape(rows.shape, self.rate)
        self._channels = rows.shape[1]
        most = wire.MAX_MESSAGE_BYTES // 2 // (rows.itemsize * self._channels)
        for start in range(0, len(rows), most):
            part = rows[start : start + most]
            stamp = {} if t0 is None else {"t0": float(t0) + start / self.rate}
            frames = self._encode({"samples": part, **stamp})
            if self._delivery:
                self._delivery.send(*frames, len(part), len(rows) - start - len(part))
            else:
                self._socket.send_multipart(frames)
            self._seq += 1

    def close(self) -> None:
        """Tell the service that the stream has ended, so that it decides the last events now."""
        self._close(waits=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._close(waits=failure is None)  # Ctrl-C must not wait for a slow service.

    def _close(self, waits: bool) -> None:
        if self._socket.closed:
            return
        with ExitStack() as parts:
            parts.callback(self._sockets.close)
            if self._delivery:
                parts.callback(self._delivery.close)
            if not waits:
                self._socket.linger = 200
            if not self._channels:
                return
            frames = self._encode({"samples": np.empty((0, self._channels), "<f4"), "end": True})
            if self._delivery and waits:
                self._delivery.finish(*frames)
            else:
                with suppress(zmq.Again):
                    self._socket.send_multipart(frames, zmq.NOBLOCK)

    def _encode(self, fields: dict[str, object]) -> tuple[bytes, bytes]:
        body = {"rate": self.rate, **fields, **self._texts}
        return wire.encode("samples", self.stream, self._seq, body)


class Message(NamedTuple):
    """One message from a service."""

    kind: str
    stream: str
    body: dict[str, Any]
    """The whole map, with arrays as read-only NumPy arrays."""
    missed: int
    """How many messages on this topic were dropped just before this one."""
    restarted: bool
    """True on the first message after the service has started anew."""


class Subscriber:
    """Reads what a service publishes, of all streams or of those named."""

    def __init__(
        self,
        endpoint: str = wire.DEFAULT_ENDPOINT,
        kinds: Iterable[str] = ("event", "status"),
        streams: Iterable[str] | None = None,
        *,
        keys: Keys | None = None,
    ) -> None:
        self._run: str | None = None
        self._last_seq: dict[tuple[str, str], int] = {}
        names = [None] if streams is None else _as_list(streams)
        with ExitStack() as undo:
            self._sockets = undo.enter_context(Sockets(keys))
            self._socket = self._sockets.connect(zmq.SUB, endpoint, linger=0)
            # Status goes last: once one arrives, the service has seen the other subscriptions.
            for kind in sorted(_as_list(kinds), key=lambda kind: kind == "status"):
                for name in names:
                    self.subscribe(kind, name)
            undo.pop_all()

    def subscribe(self, kind: str, stream: str | None = None) -> None:
        """Also receive `kind`, of one stream or of all."""
        self._socket.subscribe(_prefix(kind, stream))

    def unsubscribe(self, kind: str, stream: str | None = None) -> None:
        """Take back one `subscribe` with the same arguments."""
        self._socket.unsubscribe(_prefix(kind, stream))
        for key in [key for key in self._last_seq if key[0] == kind and stream in (None, key[1])]:
            del self._last_seq[key]

    def receive(self, timeout: float | None = None) -> Message | None:
        """Return the next message, or None after `timeout` seconds without one."""
        if not self._socket.poll(_milliseconds(timeout)):
            return None
        kind, body = wire.decode(self._socket.recv_multipart())
        restarted = self._run not in (None, body.get("run"))
        if restarted:
            self._last_seq.clear()
        self._run = body.get("run")
        stream, seq = body["stream"], body["seq"]
        missed = max(seq - self._last_seq.get((kind, stream), seq) - 1, 0)
        self._last_seq[kind, stream] = seq
        if body.get("retired"):
            for each in wire.PUBLISHED_KINDS:
                self._last_seq.pop((each, stream), None)
        return Message(kind, stream, body, missed, restarted)

    def __iter__(self) -> Iterator[Message]:
        while True:
            if message := self.receive():
                yield message

    def close(self) -> None:
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def control(
    verb: str,
    endpoint: str = wire.DEFAULT_CONTROL,
    *,
    stream: str | None = None,
    settings: Mapping[str, object] | None = None,
    keys: Keys | None = None,
    timeout: float = 10.0,
) -> dict[str, Any]:
    """Send one request to a service's control socket, and return its reply.

    Raises `ValueError` if the service refuses it, and `TimeoutError` if none answers.
    """
    request = {"v": wire.VERSION, "verb": verb, "stream": stream, "settings": settings}
    with Sockets(keys) as sockets:
        socket = sockets.connect(zmq.REQ, endpoint, linger=0)
        with suppress(zmq.Again):  # A failed handshake leaves nobody to send to.
            socket.send(wire.pack(request), zmq.NOBLOCK)
        if not socket.poll(_milliseconds(timeout)):
            raise TimeoutError(
                f"no answer from {endpoint} within {timeout:g} s: "
                "is a service there with --control, and does it allow this key?"
            )
        reply = wire.unpack_reply(socket.recv())
    if not reply["ok"]:
        raise ValueError(reply["error"])
    return reply


def _prefix(kind: str, stream: str | None) -> bytes:
    if kind not in wire.PUBLISHED_KINDS:
        raise ValueError(f"unknown kind {kind!r}; choose from {', '.join(wire.PUBLISHED_KINDS)}")
    return f"{kind}/".encode() if stream is None else wire.topic(kind, stream)


def _as_list(texts: Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _milliseconds(seconds: float | None) -> int | None:
    return None if seconds is None else max(round(seconds * 1000), 0)


def _seconds(timeout: float | None) -> float:
    return math.inf if timeout is None else timeout
