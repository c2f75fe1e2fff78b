"""A file of lines that are appended under a header, and soon reach the disk."""

import io
import os
import stat
import threading
from contextlib import suppress
from pathlib import Path

_SYNC_SECONDS = 1.0


class LogFile:
    """A thread forces the file to disk once a second, which bounds what a power cut can take."""

    def __init__(self, path: Path, header: bytes) -> None:
        self.path = path
        self._header = header
        self._file: io.FileIO | None = None
        self._owed = b""
        """What must be written before the next line."""
        self._in_use = threading.Lock()
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_syncing, name="log file", daemon=True)
        self._syncer.start()

    def prepare(self) -> int:
        """Make the file ready for lines, even if it was truncated, and return its size."""
        if self._file is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._owed = self._opening()
            self._file = io.FileIO(self.path, "a")
        status = os.fstat(self._file.fileno())
        if stat.S_ISREG(status.st_mode) and not status.st_size:
            self._owed = self._header
        size = status.st_size + len(self._owed)
        while self._owed:
            self._owed = self._owed[self.write(self._owed) :]
        return size

    def write(self, data: bytes | bytearray) -> int:
        """After `prepare`: write some of `data`, and return how many bytes."""
        assert self._file is not None
        return self._file.write(data)

    def move_to(self, target: Path) -> None:
        """Replace `target` by this file. `prepare` then begins a new one."""
        self._release()
        self.path.replace(target)

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        self._release()

    def _opening(self) -> bytes:
        if not self.path.is_file() or not self.path.stat().st_size:
            return self._header
        # A line that a full disk or a power cut tore off must not spoil the next one.
        with self.path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return b"" if file.read(1) == b"\n" else b"\n"

    def _release(self) -> None:
        self._sync()
        with self._in_use:
            if self._file is not None:
                self._file.close()
            self._file = None

    def _keep_syncing(self) -> None:
        while not self._closing.wait(_SYNC_SECONDS):
            self._sync()

    def _sync(self) -> None:
        # A pipe cannot be synced, and a failing disk fails `write`.
        with self._in_use, suppress(OSError):
            if self._file is not None:
                os.fsync(self._file.fileno())
