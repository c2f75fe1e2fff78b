"""Files that may be compressed with gzip."""

import gzip
import zlib
from collections.abc import Generator
from pathlib import Path

_SMALL_PIECE = 2**14  # Damage costs the piece in which it is found.


class CutShortError(ValueError):
    """The rest of a compressed file cannot be unpacked."""


def is_packed(path: Path) -> bool:
    """Judged by the first bytes, whatever the name."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def unpacked_pieces(path: Path, size: int) -> Generator[bytes, None, None]:
    """Yield a file's content. Damage raises `CutShortError`, after all that came before it."""
    if not is_packed(path):
        with path.open("rb") as file:
            yield from iter(lambda: file.read(size), b"")
        return
    piece, damage = bytearray(), None
    with gzip.open(path) as packed:
        try:
            while more := packed.read1(_SMALL_PIECE):
                piece += more
                if len(piece) >= size:
                    yield bytes(piece)
                    piece.clear()
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            damage = error
    if piece:
        yield bytes(piece)
    if damage:
        raise CutShortError(f"the compressed file is damaged ({damage})")
