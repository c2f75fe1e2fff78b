"""Files that may be compressed with gzip."""

import gzip
from pathlib import Path
from typing import BinaryIO, cast


def is_packed(path: Path) -> bool:
    """Judged by the first bytes, whatever the name."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_unpacked(path: Path) -> BinaryIO:
    """Open a file for reading its content."""
    return cast(BinaryIO, gzip.open(path)) if is_packed(path) else path.open("rb")
