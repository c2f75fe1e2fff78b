"""Diagnostics that a fault repeated a thousand times a second cannot turn into a flood."""

import logging
import time

log = logging.getLogger(__name__)

_QUIET_SECONDS = 60.0
_MOST_KINDS = 20


class Notices:
    """Keeps the latest diagnostic about a subject, and logs each kind at most once a minute."""

    def __init__(self, subject: str = "") -> None:
        self.latest = ""
        self._prefix = f"{subject}: " if subject else ""
        self._logged: set[str] = set()
        self._since = 0.0

    def tell(self, text: str, kind: str | None = None) -> None:
        """Note `text`. Texts that differ only in their figures should share a `kind`."""
        self.latest = text
        now = time.monotonic()
        if now - self._since > _QUIET_SECONDS:
            self._logged.clear()
            self._since = now
        if (kind or text) not in self._logged and len(self._logged) < _MOST_KINDS:
            self._logged.add(kind or text)
            log.warning("%s%s", self._prefix, text)
