"""The wire protocol, version 1: frames in, values out, and no socket. See docs/protocol.md."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"
DEFAULT_CONTROL = "tcp://127.0.0.1:5558"
SERVICE = "_service"
"""The stream under which the service reports on itself."""
PUBLISHED_KINDS = ("event", "signal", "model", "status", "settled", "episode", "cleaned")
VERBS = ("status", "freeze", "resume", "reset", "set", "save")
STATES = ("waiting", "learning", "tracking", "no-pattern", "bad-signal", "lost")

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_CHANNELS = 1024
MIN_RATE = 0.01
MAX_RATE = 1_000_000
MAX_VALUES_PER_SECOND = 32_000_000
MAX_NAME_LENGTH = 200
TRANSPOSE = "if the samples are channels x samples, transpose them"

_MAX_KEYS = 64
_MAX_CONTAINERS = 256
_SMALL_FRAME = 2**16
_CONTROL_CHARACTER = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_DTYPES = {
    order + code: np.dtype(order + code)
    for code in ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "c8", "c16")
    for order in ("<>|" if code[1:] == "1" else "<>")
}


class ProtocolError(ValueError):
    """A peer sent something that the protocol does not allow."""

    stream: str | None = None
    """The stream that the message was for, if it said so legibly."""


class Samples(NamedTuple):
    """A checked `samples` message."""

    stream: str
    seq: int
    rate: float
    samples: NDArray[Any]
    """Read-only, (n, channels), in the sender's dtype."""
    t0: float | None
    labels: Sequence[str]
    units: Sequence[str]
    end: bool
    types: Sequence[str] = ()


@lru_cache(maxsize=2**15)
def topic(kind: str, stream: str) -> bytes:
    """Return the first frame. No slash survives in the name, so a topic is no other's prefix."""
    return f"{kind}/{stream.replace('%', '%25').replace('/', '%2F')}/".encode()


def printable(text: str) -> str:
    """Return `text` made fit to be a name or label."""
    return _CONTROL_CHARACTER.sub(" ", text)[:MAX_NAME_LENGTH]


def check_name(name: object) -> str:
    """Return `name` if a producer may give it to a stream."""
    if type(name) is not str or not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ProtocolError(f"a stream's name must be text of 1 to {MAX_NAME_LENGTH} characters")
    if _CONTROL_CHARACTER.search(name):
        raise ProtocolError(f"the stream name {name!r} holds a control character")
    if name == SERVICE:
        raise ProtocolError(f"the stream name {SERVICE!r} is reserved")
    return name


def check_rate(rate: Any) -> float:
    """Return `rate` if it is within the limits."""
    if type(rate) not in (int, float) or not MIN_RATE <= rate <= MAX_RATE:
        raise ProtocolError(f"rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {_show(rate)}")
    return float(rate)


def check_channels(count: int, rate: float) -> None:
    """Refuse a number of channels that is beyond the limits, alone or at this rate."""
    if not 0 < count <= MAX_CHANNELS:
        raise ProtocolError(f"a stream must have 1 to {MAX_CHANNELS} channels, not {count}")
    if count * rate > MAX_VALUES_PER_SECOND:
        raise ProtocolError(
            f"{count} channels at {rate:g} Hz are above {MAX_VALUES_PER_SECOND} values a second"
        )


def check_shape(shape: Sequence[int], rate: float) -> None:
    """Refuse samples x channels whose channels are beyond the limits."""
    try:
        check_channels(shape[1], rate)
    except ProtocolError as error:
        raise ProtocolError(f"{error}; {TRANSPOSE}" if shape[0] < shape[1] else error) from None


def encode(kind: str, stream: str, seq: int, fields: Mapping[str, object]) -> tuple[bytes, bytes]:
    """Return the two frames of a message. NumPy arrays and scalars may appear at any depth."""
    return topic(kind, stream), pack({"v": VERSION, "stream": stream, "seq": seq, **fields})


def pack(body: Mapping[str, object]) -> bytes:
    """Return one msgpack map."""
    # The default buffer of 256 kB would be allocated anew for each message.
    frame: bytes = msgpack.packb(body, default=_pack_numpy, buf_size=1024)
    return frame


def packer() -> Callable[[Mapping[str, object]], bytes]:
    """Return a quicker `pack`, for one thread."""
    packs: Callable[[Mapping[str, object]], bytes] = msgpack.Packer(default=_pack_numpy).pack
    return packs


def unpack(frame: bytes) -> dict[str, Any]:
    """Return the map in a frame from a peer that is not trusted, using bounded memory."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"{len(frame)} bytes are above the limit of {MAX_MESSAGE_BYTES}")
    # Empty containers take 70 times their packed size, which matters only in a large frame.
    count = _ContainerCount() if len(frame) > _SMALL_FRAME else None
    return _unpack_map(
        frame,
        max_array_len=MAX_CHANNELS,
        max_map_len=_MAX_KEYS,
        max_ext_len=0,
        object_hook=count,
        list_hook=count,
    )


def unpack_reply(frame: bytes) -> dict[str, Any]:
    """Return the map in a frame from a service, with its arrays restored."""
    return _unpack_map(frame, object_hook=_restore_array)


def decode(frames: Sequence[bytes]) -> tuple[str, dict[str, Any]]:
    """Return the kind and the map of a message from a service."""
    _check_frames(frames)
    body = unpack_reply(frames[1])
    if type(body.get("stream")) is not str:
        raise ProtocolError("the message names no stream")
    _check_seq(body)
    return frames[0].partition(b"/")[0].decode(errors="replace"), body


def decode_samples(frames: Sequence[bytes]) -> Samples:
    """Check every field of a producer's message, or raise `ProtocolError`."""
    _check_frames(frames)
    body = unpack(frames[1])
    stream = check_name(body.get("stream"))
    try:
        if frames[0] != topic("samples", stream) and frames[0] != f"samples/{stream}/".encode():
            raise ProtocolError(f"the topic {frames[0][:60]!r} is not samples/{stream}/")
        t0 = body.get("t0")
        if t0 is not None and (type(t0) not in (int, float) or not abs(t0) < 1e20):
            raise ProtocolError(f"t0 must be a finite time, not {_show(t0)}")
        rate = check_rate(body.get("rate"))
        return Samples(
            stream,
            _check_seq(body),
            rate,
            _sample_rows(body.get("samples"), rate),
            None if t0 is None else float(t0),
            _texts(body, "labels"),
            _texts(body, "units"),
            body.get("end") is True,
            _texts(body, "types"),
        )
    except ProtocolError as error:
        error.stream = stream
        raise


def _check_frames(frames: Sequence[bytes]) -> None:
    if len(frames) != 2:
        raise ProtocolError("a message must have two frames, a topic and a msgpack map")


def _unpack_map(frame: bytes, **options: object) -> dict[str, Any]:
    try:
        body = msgpack.unpackb(frame, **options)
    except ProtocolError:
        raise
    except (ValueError, OverflowError) as error:
        cause = str(error)[:80] or type(error).__name__
        raise ProtocolError(f"not valid msgpack, or beyond the limits: {cause}") from None
    if type(body) is not dict:
        raise ProtocolError(f"the body must be a map, not {_show(body)}")
    if type(body.get("v")) is not int or body["v"] != VERSION:
        raise ProtocolError(f"v must be protocol version {VERSION}, not {_show(body.get('v'))}")
    return body


class _ContainerCount:
    def __init__(self) -> None:
        self._count = 0

    def __call__(self, container: object) -> object:
        self._count += 1
        if self._count > _MAX_CONTAINERS:
            raise ProtocolError(f"the message holds more than {_MAX_CONTAINERS} maps and lists")
        return container


def _check_seq(body: Mapping[str, Any]) -> int:
    seq = body.get("seq")
    if type(seq) is not int or seq < 0:
        raise ProtocolError(f"seq must be a whole number from 0, not {_show(seq)}")
    return seq


def _texts(body: Mapping[str, Any], key: str) -> Sequence[str]:
    texts = body.get(key)
    if texts is None:
        return ()
    if type(texts) is list and all(type(t) is str and len(t) <= MAX_NAME_LENGTH for t in texts):
        return texts
    raise ProtocolError(f"{key} must be a list of texts of at most {MAX_NAME_LENGTH} characters")


def _sample_rows(packed: object, rate: float) -> NDArray[Any]:
    samples = _unpack_array(packed)
    if samples.ndim == 1:
        return samples[:, None]
    if samples.ndim != 2:
        raise ProtocolError(f"samples must have the shape [n, channels], not {list(samples.shape)}")
    check_shape(samples.shape, rate)
    return samples


def _unpack_array(packed: object) -> NDArray[Any]:
    if type(packed) is not dict or type(packed.get("data")) is not bytes:
        raise ProtocolError("an array must be a map of dtype, shape and data (raw bytes)")
    code, shape, data = packed.get("dtype"), packed.get("shape"), packed["data"]
    dtype = _DTYPES.get(code) if type(code) is str else None
    if dtype is None:
        raise ProtocolError(f"dtype must be a number type such as '<f4', not {_show(code)}")
    if type(shape) is not list or len(shape) > 3:
        raise ProtocolError("shape must be a list of at most three sizes")
    for size in shape:
        if type(size) is not int or not 0 <= size <= MAX_MESSAGE_BYTES:
            raise ProtocolError(f"{_show(size)} cannot be a size in shape")
    if math.prod(shape) * dtype.itemsize != len(data):
        raise ProtocolError(f"{len(data)} bytes do not fill the shape {shape} of {code}")
    try:
        return np.ndarray(shape, dtype, data)
    except ValueError:  # An empty array whose other sizes overflow.
        raise ProtocolError(f"the shape {shape} is too large") from None


def _restore_array(mapping: dict[str, Any]) -> object:
    return _unpack_array(mapping) if "dtype" in mapping and "data" in mapping else mapping


def _pack_numpy(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
        return {"dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send {type(value).__name__}")


def _show(value: object) -> str:
    """Describe a peer's value without walking into it: it may be nested a thousand deep."""
    if isinstance(value, str):
        return repr(value[:40])
    if value is None:
        return "missing"
    return repr(value) if isinstance(value, int | float) else f"a {type(value).__name__}"
