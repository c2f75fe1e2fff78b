"""An append-only file of events, as CSV if its name says so and else as JSON lines."""

import csv
import io
import json
import os
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from streamhosd.cells import text_cell
from streamhosd.events import Event
from streamhosd_services.notices import Notices

_COLUMNS = (*Event._fields, "stream", "run", "seq")
_CSV_HEADER = ",".join(_COLUMNS).encode()
_CSV_ROW = ",".join(f"%({column})s" for column in _COLUMNS) + "\n"
_SYNC_SECONDS = 1.0
_MOST_UNWRITTEN_BYTES = 16 * 2**20


class EventLog:
    """Hands each event to the system before it is published, so a kill cannot lose it.

    A thread forces the file to disk once a second, which bounds what a power cut can take.
    """

    def __init__(self, path: Path, notices: Notices) -> None:
        self._path = path
        self._notices = notices
        path.parent.mkdir(parents=True, exist_ok=True)
        self._is_csv = path.suffix.lower() == ".csv"
        self._unwritten = bytearray(self._opening())
        self._file = path.open("ab", buffering=0)
        self.is_failing = False
        self.append()
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._sync, name="event log", daemon=True)
        self._syncer.start()

    def append(self, events: Iterable[Mapping[str, Any]] = ()) -> None:
        """Write `events`, after any that an earlier failure left over."""
        if len(self._unwritten) < _MOST_UNWRITTEN_BYTES:
            for event in events:
                line = _csv_line(event) if self._is_csv else f"{json.dumps(event)}\n"
                self._unwritten += line.encode()
        try:
            while self._unwritten:
                del self._unwritten[: self._file.write(self._unwritten)]
        except OSError as error:
            full = len(self._unwritten) >= _MOST_UNWRITTEN_BYTES
            fate = "events are being lost" if full else "events wait in memory"
            self._notices.tell(f"cannot write to {self._path}: {error.strerror}; {fate}")
        self.is_failing = bool(self._unwritten)

    def close(self) -> None:
        self.append()
        self._closing.set()
        self._syncer.join()
        self._file.close()

    def _opening(self) -> bytes:
        if not self._path.is_file() or not self._path.stat().st_size:
            return _CSV_HEADER + b"\n" if self._is_csv else b""
        with self._path.open("rb") as file:
            first_line = file.readline(2 * len(_CSV_HEADER)).rstrip()
            if not (first_line == _CSV_HEADER if self._is_csv else first_line.startswith(b"{")):
                raise ValueError(f"{self._path} exists and is no event log: name another file")
            # A line that a full disk or a power cut tore off must not spoil the next one.
            file.seek(-1, os.SEEK_END)
            return b"" if file.read(1) == b"\n" else b"\n"

    def _sync(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_SYNC_SECONDS)
            with suppress(OSError):  # A pipe cannot be synced, and a failing disk fails `append`.
                os.fsync(self._file.fileno())


def _csv_line(event: Mapping[str, Any]) -> str:
    return _CSV_ROW % {**event, "stream": _cell(event["stream"])}


@lru_cache(maxsize=2**12)
def _cell(name: str) -> str:
    """The only cell that can need quotes; a CSV writer per row would double an event's cost."""
    cell = io.StringIO()
    csv.writer(cell, lineterminator="").writerow([text_cell(name)])
    return cell.getvalue()
