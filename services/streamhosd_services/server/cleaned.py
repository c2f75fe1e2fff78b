"""A stream as it came, with the rows of its cleaners in the place of the chosen channels."""

from collections.abc import Sequence

import numpy as np

from streamhosd_services.server.layout import Layout
from streamhosd_services.server.track import Track
from streamhosd_services.sinks.joining import Joiner
from streamhosd_services.sources.base import Rows

_WHOLE, _SEEN = range(2)


class CleanedStream:
    """Channels that are left out, such as triggers, pass unchanged and with the same delay."""

    def __init__(
        self, layout: Layout, tracks: Sequence[Track], given: np.dtype[np.generic]
    ) -> None:
        self.dtype = np.result_type(given, np.float32).newbyteorder("=")
        self._chosen, self._tracks = layout.chosen, tracks
        self._joiner = Joiner([_WHOLE, _SEEN, *tracks])

    def note_input(self, whole: Rows, seen: Rows) -> None:
        """Take the next rows: of all channels, and as the detectors see them."""
        self._joiner.add(_WHOLE, whole)
        self._joiner.add(_SEEN, seen)

    def note_cleaned(self, track: Track) -> None:
        for rows in track.cleaned:
            self._joiner.add(track, rows)
        track.cleaned.clear()

    def take(self) -> tuple[int, Rows] | None:
        """Return the position and the rows that all cleaners have delivered."""
        first, lanes = self._joiner.take()
        if not lanes:
            return None
        whole, seen, *cleaned = lanes
        given = whole[:, self._chosen]
        with np.errstate(over="ignore"):
            rows = whole.astype(self.dtype)
            rows[:, self._chosen] = np.where(given == seen, np.hstack(cleaned), given)
        return first, rows
