"""What a timeline needs of its caller."""

from typing import Any, Protocol

from numpy.typing import NDArray

from streamhosd.arrays import Floats

Rows = NDArray[Any]
"""Samples x channels, in whatever number type the sender chose."""


class Chunk(Protocol):
    """Samples as they came: a numbered message, or rows with a stamp each."""

    @property
    def samples(self) -> Rows: ...
    @property
    def seq(self) -> int | None: ...
    @property
    def t0(self) -> float | None: ...
    @property
    def stamps(self) -> Floats | None: ...
    @property
    def end(self) -> bool: ...


class Notices(Protocol):
    """Hears diagnostics. Texts that differ only in their figures share a `kind`."""

    def tell(self, text: str, kind: str | None = None) -> None: ...
