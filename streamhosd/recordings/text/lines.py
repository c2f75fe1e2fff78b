"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import io
import re
import zlib
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamhosd.recordings.contents import Warn
from streamhosd.recordings.limits import LONGEST_LINE
from streamhosd.recordings.packed import CutShortError, is_packed, unpacked_pieces

_PIECE = 2**19
_LONGEST_ZEROS = 2**16
# UTF-32 first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROLS = bytes(range(9))


class Text(NamedTuple):
    """Lines that can be read any number of times."""

    pieces: Callable[[], Generator[str, None, None]]
    """Yields many whole lines at a time, each with its line feed."""
    lines: int
    """About how many there are."""


def open_text(path: Path, warn: Warn) -> Text:
    """The file may be compressed with gzip."""
    with closing(unpacked_pieces(path, _PIECE // 2)) as pieces:
        encoding = _encoding(next(pieces, b""))
    return Text(lambda: _pieces(path, encoding, warn), _estimate_lines(path))


def _pieces(path: Path, encoding: str, warn: Warn) -> Generator[str, None, None]:
    letters = codecs.getincrementaldecoder(encoding)("replace")
    decoder = io.IncrementalNewlineDecoder(letters, translate=True)
    rest = ""
    try:
        for data in unpacked_pieces(path, _PIECE):
            # Files joined end to end bring their marks along, and DOS its last byte.
            text = rest + decoder.decode(data).replace("\ufeff", "").replace("\x1a", "")
            if text.endswith("\0"):  # What a crash leaves may be longer than any line.
                text = text[: len(text.rstrip("\0")) + _LONGEST_ZEROS]
            end = text.rfind("\n") + 1
            if (text.find("\n") if end else len(text)) > LONGEST_LINE:
                raise ValueError("a line is longer than 1 MB; write one sample per line")
            rest = text[end:]
            if end:
                yield text[:end]
    except CutShortError as error:
        warn(f"{error}; it is read as far as it goes")
        return
    if rest:
        yield rest + "\n"


def count_lines(piece: str) -> int:
    """Several times as fast as `str.count`."""
    return int(
        np.count_nonzero(np.frombuffer(piece.encode(errors="replace"), np.uint8) == ord("\n"))
    )


def _estimate_lines(path: Path) -> int:
    with path.open("rb") as file:
        start = file.read(_PIECE)
    share = len(start) / path.stat().st_size
    if is_packed(path):
        unpacker = zlib.decompressobj(wbits=31)
        try:
            packed, start = len(start), unpacker.decompress(start, 8 * _PIECE)
        except zlib.error:
            return 1
        share *= 1 - len(unpacker.unconsumed_tail) / packed
    return round(max(start.count(b"\n"), start.count(b"\r"), 1) / share)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" * 16 in start:  # A stretch that a crash has wiped.
        start = re.sub(b"(?:\0\0){8,}", b"", start)
    # Digits in UTF-16 have every other byte zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 100:
        return "utf-16-le" if odd > even else "utf-16-be"
    filled = start.rstrip(b"\0")
    if len(filled) - len(filled.translate(None, _CONTROLS)) > max(1, len(filled) / 1000):
        raise ValueError("not text, nor a recording in a known format; see docs/recordings.md")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # The code page shows in labels only: digits and separators are the same in all of them.
        return "cp1252"
    return "utf-8"
