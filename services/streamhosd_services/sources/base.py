"""What every source offers, and what it delivers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from streamhosd.arrays import Floats
from streamhosd.sockets import Socket

Rows = NDArray[Any]
"""Samples x channels, in whatever number type the sender chose."""


class Chunk(NamedTuple):
    """Samples as they came, with all that the transport says about their time."""

    stream: str
    seq: int | None
    rate: float
    samples: Rows
    t0: float | None = None
    labels: Sequence[str] = ()
    units: Sequence[str] = ()
    end: bool = False
    types: Sequence[str] = ()
    """Of each channel, such as ECG."""
    stamps: Floats | None = None
    """One per sample, in place of `seq` and `t0`."""
    clock_offset: float | None = None
    """Added to a stamp, gives the time on this machine's LSL clock."""
    type: str = ""
    """Of the whole stream, where the transport has one."""
    form: object = None
    """Chunks with the same one have rows, no `end`, and the same rate, type, width and labels."""


class Refusal(NamedTuple):
    """Something that came and could not be taken."""

    cause: str
    stream: str | None = None


Arrival = Chunk | Refusal | list[bytes]
"""A list has the frames of a message, which are decoded in the process that has its stream."""


class Source(ABC):
    """An input. The service's one thread polls `pollable` and then calls `read`."""

    name: str
    """As the user spells it."""
    endpoint: str
    pollable: Socket | int
    has_one_stream = False

    @abstractmethod
    def read(self) -> Sequence[Arrival]:
        """Return a bounded part of what is waiting, without blocking."""

    def tend(self) -> Refusal | None:
        """Look after the connection; called several times a second."""
        return None

    def stop(self) -> None:  # noqa: B027
        """Begin to close, without blocking."""

    def close(self) -> None:  # noqa: B027
        """Release whatever is not a ZeroMQ socket."""
