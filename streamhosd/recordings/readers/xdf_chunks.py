"""The sound chunks of an XDF file.

pyxdf stops at some damage, and after other damage skips to the next boundary chunk, which may be
ten seconds away or absent. So the chunks are checked here, and it is handed only sound ones.
"""

import re
import struct
from collections.abc import Collection, Iterator
from mmap import mmap
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from streamhosd.recordings.limits import MOST_CHANNELS

_FILE_HEADER, _HEADER, _SAMPLES, _OFFSET, _BOUNDARY, _FOOTER = range(1, 7)
_SIZES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 0}
_FIELDS = ("name", "type", "channel_count", "nominal_srate", "channel_format")
# The number of bytes of a length, that length, and a tag.
_START = re.compile(rb"(?:\x01.|\x04.{4}|\x08.{5}\0\0\0)[\x01-\x06]\0", re.DOTALL)
_STAMPED = 8


class Stream(NamedTuple):
    """What a stream's header says."""

    id: int
    name: str
    type: str
    channels: int
    rate: float
    format: str


class _Chunk(NamedTuple):
    stream: int
    tag: int
    lead: bytes
    """Made anew, and followed by the file's bytes from `start` to `end`."""
    start: int
    end: int


class Chunks:
    """Finds the streams and their chunks. After damage it goes on at the next sound chunk."""

    def __init__(self, data: bytes | mmap) -> None:
        self.streams: dict[int, Stream] = {}
        self.damage: list[int] = []
        """The places of what had to be left out or mended, in bytes."""
        self._data = data
        self._chunks: list[_Chunk] = []
        self._filled = _end_of_content(data)
        at = 4
        while at < len(data):
            end = self._take(at)
            if end is None:
                self.damage.append(at)
                end = self._next_start(at + 1)
            at = end

    def as_file(self, streams: Collection[int]) -> bytes:
        """A sound file of those streams."""
        return b"".join([b"XDF:", *self._parts(streams)])

    def _parts(self, streams: Collection[int]) -> Iterator[bytes]:
        for stream, tag, lead, start, end in self._chunks:
            if stream in streams:
                yield struct.pack("<BQHI", 8, 6 + len(lead) + end - start, tag, stream) + lead
                yield self._data[start:end]

    def _number(self, at: int) -> tuple[int, int] | None:
        """A number of variable length, and the place after it."""
        size = self._data[at] if at < len(self._data) else 0
        if size not in (1, 4, 8):
            return None
        return int.from_bytes(self._data[at + 1 : at + 1 + size], "little"), at + 1 + size

    def _is_start(self, at: int) -> bool:
        return self._filled <= at <= len(self._data) or (
            at < self._filled and _START.match(self._data, at) is not None
        )

    def _next_start(self, at: int) -> int:
        while found := _START.search(self._data, at):
            length, start = self._number(found.start()) or (0, 0)
            if length > 2 and self._is_start(start + length):
                return found.start()
            at = found.start() + 1
        return len(self._data)

    def _take(self, at: int) -> int | None:
        """Keep what is sound of the chunk at `at`, and return where the next one begins."""
        length, start = self._number(at) or (0, 0)
        if length < 2:
            return None
        end = start + length
        tag = int.from_bytes(self._data[start : start + 2], "little")
        stream = int.from_bytes(self._data[start + 2 : start + 6], "little")
        if tag == _SAMPLES and stream in self.streams:
            return self._take_samples(self.streams[stream], start + 6, end)
        if tag == _HEADER and stream not in self.streams:
            return self._take_header(stream, start + 6, end)
        if tag in (_HEADER, _SAMPLES) or not self._is_start(end):
            return None
        is_offset = tag == _OFFSET and length == 22
        if is_offset and not all(
            abs(x) < 1e12 for x in struct.unpack_from("<2d", self._data, start + 6)
        ):
            return None
        is_footer = tag == _FOOTER and _parse_xml(self._data[start + 6 : end]) is not None
        if stream in self.streams and (is_offset or is_footer):
            self._chunks.append(_Chunk(stream, tag, b"", start + 6, end))
        elif tag not in (_FILE_HEADER, _BOUNDARY):
            self.damage.append(at)
        return end

    def _take_header(self, number: int, start: int, end: int) -> int | None:
        if not self._is_start(end):
            end = self._next_start(start)
        text = self._data[start:end]
        root = _parse_xml(text)
        fields = {
            key: root.findtext(key) if root is not None else _salvage(key, text) for key in _FIELDS
        }
        name, kind, count, rate, form = (fields[key] or "" for key in _FIELDS)
        try:
            stream = Stream(number, name, kind, int(count), float(rate), form)
        except ValueError:
            return None
        if form not in _SIZES or not 0 <= stream.channels <= MOST_CHANNELS:
            return None
        self.streams[number] = stream
        if root is None or not name:  # pyxdf needs a name.
            self.damage += [start] * (root is None)
            tags = (f"<{key}>{escape(_printable(fields[key] or '?'))}</{key}>" for key in _FIELDS)
            self._chunks.append(
                _Chunk(number, _HEADER, f"<info>{''.join(tags)}</info>".encode(), 0, 0)
            )
        else:
            self._chunks.append(_Chunk(number, _HEADER, b"", start, end))
        return end

    def _take_samples(self, stream: Stream, start: int, end: int) -> int | None:
        """Keep the samples before the first one that is damaged."""
        declared, first = self._number(start) or (0, 0)
        if not first:
            return None
        # Zeros at the very end are samples only if the chunk ends with the file.
        limit = end if end == len(self._data) or end <= self._filled + 8 else self._filled
        count, reached = self._count_sound(stream, declared, first, min(limit, len(self._data)))
        if count:
            self._chunks.append(
                _Chunk(stream.id, _SAMPLES, struct.pack("<BQ", 8, count), first, reached)
            )
        if count == declared and reached == end:
            return end
        self.damage.append(reached)
        return end if self._is_start(end) and count < declared else self._next_start(reached)

    def _count_sound(self, stream: Stream, most: int, at: int, limit: int) -> tuple[int, int]:
        size = _SIZES[stream.format] * stream.channels
        for count in range(most):
            if at >= limit or self._data[at] not in (0, _STAMPED):
                return count, at
            end = at + 1 + self._data[at] + size
            for _ in range(stream.channels if stream.format == "string" else 0):
                length, end = self._number(end) or (0, limit + 1)
                end += length
                if end > limit:
                    break
            if end > limit:
                return count, at
            at = end
        return most, at


def _end_of_content(data: bytes | mmap) -> int:
    """Where the zeros at the end begin."""
    end = len(data)
    while end and not (tail := data[max(0, end - 2**16) : end].rstrip(b"\0")):
        end = max(0, end - 2**16)
    return end and max(0, end - 2**16) + len(tail)


def _parse_xml(text: bytes) -> ElementTree.Element | None:
    try:
        root = ElementTree.fromstring(text.decode(errors="replace"))
    except (ElementTree.ParseError, ValueError):
        return None
    return root if root.tag == "info" else None


def _salvage(key: str, text: bytes) -> str | None:
    """A field of damaged XML, by either of its tags."""
    found = re.search(rf"<{key}>([^<]{{1,200}})<|>([^<>]{{1,200}})</{key}>", text.decode("latin-1"))
    return found and (found[1] or found[2])


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))
