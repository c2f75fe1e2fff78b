"""One detector, and the name under which its results are published."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamhosd.channels import Description
from streamhosd.events import Event
from streamhosd.online.detector import Detector
from streamhosd.online.results import Output
from streamhosd_services.server.event_rate import EventRate
from streamhosd_services.sources.base import Rows

_MOST_PREVIEWED = 64


class Block(NamedTuple):
    """Rows for a detector."""

    rows: Rows
    is_filling: bool


class Result(NamedTuple):
    """A detector's output, and where it lies on the stream's timeline."""

    output: Output
    origin: int
    """The timeline's position of the detector's position 0."""
    events: Sequence[Event]
    """Those not published before."""
    first_row: int
    """Rows before this position were published before."""


@dataclass
class Tally:
    """The counters of one published name, which outlive a change of detector."""

    events: int = 0
    samples: int = 0
    bad_samples: int = 0
    gaps: int = 0


class Track:
    """`process` may run on any thread, but on one at a time."""

    def __init__(
        self,
        name: str,
        detector: Detector,
        columns: slice,
        channels: Sequence[Description],
        tally: Tally,
    ) -> None:
        self.name = name
        self.detector = detector
        self.channels = channels
        self.labels = [channel.label for channel in channels]
        self.units = [channel.unit for channel in channels]
        self.tally = tally
        self.results: list[Result] = []
        """The caller empties it."""
        self.status: dict[str, Any] = {}
        """The last one reported. It is replaced whole, so other threads may read it."""
        self._columns = columns
        self._event_rate = EventRate(detector.rate)
        self._origin = 0
        self._flushed_to = 0
        self._previewed: list[Event] = []
        self._in_hole = False

    @property
    def position(self) -> int:
        return self._origin + self.detector.position

    @property
    def events_per_sample(self) -> float:
        return self._event_rate.per_sample(self.position)

    def process(self, blocks: Sequence[Block]) -> None:
        for all_columns, is_filling in blocks:
            rows = np.ascontiguousarray(all_columns[:, self._columns])
            if is_filling:
                self._event_rate.note_hole(self.position)
            else:
                self._count(rows)
            self._keep(self.detector.process(rows))

    def preview(self) -> None:
        """Decide the last events of a stream that fell silent, in case it never goes on.

        A copy does that, so a stream that does go on gives what it would have without the pause.
        """
        self._previewed += self._keep(self.detector.copy().flush())
        self._flushed_to = self.position

    def flush(self) -> None:
        if self.detector.position:
            self._keep(self.detector.flush())

    def reset(self) -> None:
        """Publish what is pending, and forget the model."""
        self.flush()
        self._origin = self.position
        self._previewed = []
        self.detector.reset()

    def _count(self, rows: Rows) -> None:
        self.tally.samples += len(rows)
        finite = np.isfinite(rows)
        if np.count_nonzero(finite) == finite.size:
            self._in_hole = False
            return
        self.tally.bad_samples += int(np.count_nonzero(~finite))
        empty = np.count_nonzero(finite, axis=1) == 0
        starts = np.flatnonzero(empty & ~np.append(self._in_hole, empty[:-1]))
        self._in_hole = bool(empty[-1])
        self.tally.gaps += len(starts)
        for start in starts.tolist():
            self._event_rate.note_hole(self.position + start)

    def _keep(self, output: Output) -> Sequence[Event]:
        events: Sequence[Event] = output.events
        if events and self._previewed:
            events = [event for event in events if not self._was_previewed(event)]
            self._previewed = self._previewed[-_MOST_PREVIEWED:]
        for event in events:
            self._event_rate.note_event(self._origin + event.sample)
        self.tally.events += len(events)
        self.results.append(Result(output, self._origin, events, self._flushed_to))
        return events

    def _was_previewed(self, event: Event) -> bool:
        settings = self.detector.settings
        return any(
            abs(event.time - early.time) < settings.refractory
            and (settings.merge or event.component == early.component)
            for early in self._previewed
        )
