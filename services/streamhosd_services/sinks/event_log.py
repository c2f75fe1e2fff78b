"""An append-only file of events, as CSV if its name says so and else as JSON lines."""

import csv
import io
import json
import logging
import os
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from streamhosd.cells import text_cell
from streamhosd.events import Event
from streamhosd_services.disks import unless_disk_is_full
from streamhosd_services.notices import Notices
from streamhosd_services.sinks.log_file import LogFile

log = logging.getLogger(__name__)

_COLUMNS = (*Event._fields, "stream", "run", "seq")
_CSV_HEADER = f"{','.join(_COLUMNS)}\n".encode()
_CSV_ROW = ",".join(f"%({column})s" for column in _COLUMNS) + "\n"
# A CSV log that was truncated under an earlier release has rows and no header.
_CSV_LINE = re.compile(
    rb"\A%b\r?$|^\d+(,[-+.\w]+){5},.+,[0-9a-f]{8,},\d+$" % _CSV_HEADER[:-1], re.M
)
_JSON_LINE = re.compile(rb'^\{"v": \d+, "stream": .*"amplitude": ', re.M)
_HEAD_BYTES = 2**13
_MOST_UNWRITTEN_BYTES = 16 * 2**20


class EventLog:
    """Hands each event to the system before it is published, so a kill cannot lose it.

    With a `size`, a file that has half of it takes the place of the previous one, and a new file
    begins. What cannot be written waits in memory.
    """

    def __init__(self, path: Path, notices: Notices, size: int | None = None) -> None:
        self._is_csv = path.suffix.lower() == ".csv"
        self._notices = notices
        self._most_per_file = size // 2 if size else None
        self._file = LogFile(path.resolve() if size else path, _CSV_HEADER if self._is_csv else b"")
        self._previous = self._file.path.with_stem(f"{self._file.path.stem}.previous")
        self._unwritten = bytearray()
        self._dropped = 0
        self.is_failing = False
        try:
            self._open(path)
        except BaseException:
            self._file.close()
            raise

    def append(self, events: Iterable[Mapping[str, Any]] = ()) -> None:
        """Write `events`, after any that an earlier failure left over."""
        for event in events:
            if len(self._unwritten) < _MOST_UNWRITTEN_BYTES:
                line = _csv_line(event) if self._is_csv else f"{json.dumps(event)}\n"
                self._unwritten += line.encode()
            else:
                self._dropped += 1
        try:
            while self._unwritten:
                count = self._make_room()
                del self._unwritten[: self._file.write(self._unwritten[:count])]
        except OSError as error:
            full = len(self._unwritten) >= _MOST_UNWRITTEN_BYTES
            fate = "events are being lost" if full else "events wait in memory"
            self._notices.tell(f"cannot write to {self._file.path}: {error.strerror}; {fate}")
        self.is_failing = bool(self._unwritten)

    def close(self) -> None:
        self.append()
        self._file.close()
        if lost := self._dropped + self._unwritten.count(b"\n"):
            log.error("%d events could not be written to %s", lost, self._file.path)

    def _open(self, path: Path) -> None:
        head = _head(path)
        if head and not (self._is_log(head) or (not self._is_csv and head.startswith(b"{"))):
            raise ValueError(f"{path} exists and is no event log: name another file")
        if self._most_per_file:
            if path.exists() and not path.is_file():
                raise ValueError(f"{path} is not a plain file, so it cannot be given a size")
            if not self._may_replace_previous():
                raise ValueError(f"{self._previous} is no event log, and will not be overwritten")
        with unless_disk_is_full():
            self._file.prepare()

    def _make_room(self) -> int:
        """Return how many of the unwritten bytes go into the file: one whole line or more."""
        size = self._file.prepare()
        if self._most_per_file is None:
            return len(self._unwritten)
        if fitting := self._unwritten.rfind(b"\n", 0, max(self._most_per_file - size, 0)) + 1:
            return fitting
        try:
            if not self._may_replace_previous():
                raise FileExistsError(0, "that file is no event log")
            self._file.move_to(self._previous)
        except OSError as error:  # Windows moves no file that another program has open.
            cause = f"it cannot be moved to {self._previous}: {error.strerror}"
            self._notices.tell(f"{self._file.path} outgrows its size, since {cause}")
            self._file.prepare()
            return len(self._unwritten)
        self._file.prepare()
        return self._unwritten.index(b"\n") + 1

    def _may_replace_previous(self) -> bool:
        return not os.path.lexists(self._previous) or self._is_log(_head(self._previous))

    def _is_log(self, head: bytes) -> bool:
        return (_CSV_LINE if self._is_csv else _JSON_LINE).search(head) is not None


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _csv_line(event: Mapping[str, Any]) -> str:
    return _CSV_ROW % {**event, "stream": _cell(event["stream"])}


@lru_cache(maxsize=2**12)
def _cell(name: str) -> str:
    """The only cell that can need quotes; a CSV writer per row would double an event's cost."""
    cell = io.StringIO()
    csv.writer(cell, lineterminator="").writerow([text_cell(name)])
    return cell.getvalue()
