"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Generator
from pathlib import Path

from streamhosd.recordings.packed import is_packed, open_unpacked

_LONGEST_LINE = 2**20
_PIECE = 2**18
# UTF-32 first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FORMATS = "WFDB (with its .hea file), EDF, BDF, XDF, WAV, NPY or text"


def read_lines(path: Path) -> Generator[str, None, None]:
    """Yield each line without its end. The file may be compressed with gzip."""
    try:
        with open_unpacked(path) as binary:
            encoding = _encoding(binary.read(_PIECE))
            binary.seek(0)
            with io.TextIOWrapper(binary, encoding, errors="replace") as text:
                rest = ""
                while piece := text.read(_PIECE):
                    # Files joined end to end bring their marks along, and DOS its last byte.
                    piece = piece.replace("\ufeff", "").replace("\x1a", "")
                    *lines, rest = (rest + piece).split("\n")
                    if len(rest) > _LONGEST_LINE:
                        raise ValueError("a line is longer than 1 MB; write one sample per line")
                    yield from lines
                yield rest
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the compressed file is damaged ({error})") from error


def estimate_lines(path: Path) -> int:
    """About how many lines there are, judged by the first bytes."""
    with path.open("rb") as file:
        start = file.read(_PIECE)
    share = len(start) / path.stat().st_size
    if is_packed(path):
        start = zlib.decompressobj(wbits=31).decompress(start, 64 * _PIECE)
    return round(max(start.count(b"\n"), start.count(b"\r"), 1) / share)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.startswith(_WORKBOOKS):
        raise ValueError("this is a workbook or an archive; save the table as CSV")
    # Digits in UTF-16 have every other byte zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    encoding = "utf-8"
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 100:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        # The code page shows in labels only: digits and separators are the same in all of them.
        encoding = "cp1252"
        text = start.decode(encoding, "replace")
    text = text.rstrip("\0")
    if sum(text.count(chr(code)) for code in range(9)) > len(text) / 1000:
        raise ValueError(f"not a recording in a known format: {_FORMATS}")
    return encoding
