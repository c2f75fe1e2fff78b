"""The episodes of one published name, whether the detector or the service has noticed them."""

from typing import Any, NamedTuple

Subject = tuple[str, int | None, int | None]
"""An episode's kind, channel and source."""

OUTAGE: Subject = ("unreadable", None, None)
"""All input is missing. The detector sees that in a hole, and only the service in a silence."""


class Change(NamedTuple):
    subject: Subject
    position: float
    """On the stream's timeline."""
    begins: bool


class OpenEpisodes:
    """Episodes of one subject that overlap become one. Times are on the source's clock."""

    def __init__(self) -> None:
        self._open: dict[Subject, tuple[float, int]] = {}
        """The start of each, and how many overlap in it."""

    def begin(self, subject: Subject, time: float) -> dict[str, Any] | None:
        """Return the keys of the message that is due, if one is; as does `end`."""
        start, depth = self._open.get(subject, (time, 0))
        self._open[subject] = start, depth + 1
        return None if depth else _fields(subject, start, None)

    def end(self, subject: Subject, time: float) -> dict[str, Any] | None:
        start, depth = self._open.pop(subject, (time, 0))
        if depth > 1:
            self._open[subject] = start, depth - 1
        return _fields(subject, start, max(time, start)) if depth == 1 else None

    def listed(self) -> list[dict[str, Any]]:
        return [_fields(subject, start, None) for subject, (start, _) in self._open.items()]

    def hide_rate_of(self, source: int) -> bool:
        return any(kind != "bad-channel" and of in (None, source) for kind, _, of in self._open)


def _fields(subject: Subject, start: float, end: float | None) -> dict[str, Any]:
    kind, channel, source = subject
    return {"kind": kind, "start": start, "end": end, "channel": channel, "source": source}
