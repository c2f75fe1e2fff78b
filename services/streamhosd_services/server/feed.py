"""One input stream, from its chunks to rows for its detectors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from streamhosd.channels import list_channels
from streamhosd.online.intake.conditioning import LOOKBACK
from streamhosd.timing import Faults, Timeline
from streamhosd_services.notices import Notices
from streamhosd_services.server.cleaned import CleanedStream
from streamhosd_services.server.lag import Lag
from streamhosd_services.server.layout import Layout
from streamhosd_services.server.muting import Muter
from streamhosd_services.server.orientation import Orientation
from streamhosd_services.server.track import Block, Processor, Tally, Track
from streamhosd_services.sources.base import Chunk, Rows

_LOST_SECONDS = 2.0
_VALUES_PER_BLOCK = 2**20
_LONGEST_CHOICE_SECONDS = 600.0  # Of the stretch that `auto` looks at, and then reports on.
_VALUES_KEPT = 2**12
_NO_FORM = object()


class Format(NamedTuple):
    """What cannot change without new detectors."""

    rate: float
    channels: int
    is_complex: bool

    @classmethod
    def of(cls, chunk: Chunk) -> "Format":
        return cls(chunk.rate, chunk.samples.shape[1], chunk.samples.dtype.kind == "c")

    def __str__(self) -> str:
        return f"{self.channels} {'complex ' * self.is_complex}channels at {self.rate:g} Hz"


@dataclass
class History:
    """What a stream keeps when it comes back in another format."""

    notices: Notices
    faults: Faults = field(default_factory=Faults)
    tallies: dict[str, Tally] = field(default_factory=dict)
    orientation: Orientation = field(default_factory=Orientation)
    messages: int = 0
    refused_messages: int = 0


class Feed:
    """`now` is `time.perf_counter`, and `awake` is the hub's clock of that name."""

    def __init__(
        self,
        first: Chunk,
        source: str,
        layout: Layout,
        processors: Sequence[Processor],
        history: History,
        first_sample: int,
    ) -> None:
        self.name, self.source, self.format = first.stream, source, Format.of(first)
        self.history, self.layout = history, layout
        history.tallies = {name: history.tallies.get(name, Tally()) for name in layout.parts}
        is_split = len(layout.parts) > 1
        self.tracks = [
            Track(name, each, part if is_split else None, layout.channels[part], tally)
            for (name, part), each, tally in zip(
                layout.parts.items(), processors, history.tallies.values(), strict=True
            )
        ]
        self.timeline = Timeline(first.rate, 0, history.faults, history.notices, first_sample)
        self.cleaned = None
        if self.tracks[0].cleaner:
            self.cleaned = CleanedStream(layout, self.tracks, first.samples.dtype)
        self.first = first._replace(samples=first.samples[:0].copy(), stamps=None)
        self.last = first
        self.form: object = _NO_FORM
        """A chunk of this form needs no checking."""
        self.first_own_row = 0
        """Rows before this position were published by another process."""
        self.lag = Lag()
        self.reported_lag = 0.0
        self.is_lost = self.has_ended = False
        self.heard = 0.0
        self._arrived = self._interval = 0.0
        self._columns = None if layout.chosen == [*range(len(layout.given))] else layout.chosen
        self._muter = Muter(layout, first.rate, history.notices)
        self.take_stock()

    @property
    def longest_silence(self) -> float:
        """A source that sends long chunks is given the time that they take."""
        return max(_LOST_SECONDS, 1.0 + 1.25 * self._interval)

    def time_at(self, position: float) -> float:
        whole = round(position)
        moment = self.timeline.ledger.locate(whole)[1]
        return round(moment + (position - whole) / self.timeline.measured_rate, 9)

    def difference(self, chunk: Chunk) -> str:
        """Say why `chunk` cannot continue this stream, or nothing if it can."""
        if Format.of(chunk) != self.format:
            return f"now {Format.of(chunk)}, before {self.format}"
        if chunk.labels and self.first.labels and chunk.labels != self.first.labels:
            now, before = list_channels(chunk.labels), list_channels(self.first.labels)
            return f"the channels are now {now}, before {before}"
        return ""

    def doubt_the_form(self) -> None:
        self.form = _NO_FORM

    def push(self, chunk: Chunk, now: float, awake: float) -> None:
        self.history.messages += 1
        self.timeline.push(chunk)
        duration = len(chunk.samples) / chunk.rate
        if not duration:
            return
        if self.is_lost:
            self.is_lost = self.has_ended = False
            self.lag.restart()
        pause = awake - self.heard if self.heard else 0.0
        self._interval = pause if pause < duration else duration
        self.heard, self._arrived, self.last = awake, now, chunk
        # LSL hands over all that has piled up as one chunk.
        backlog = 0.0 if chunk.stamps is None else duration
        self.lag.note(now, self.timeline.ledger, backlog, chunk.clock_offset)

    def drain(self) -> None:
        self.timeline.drain()
        self.lag.note(self._arrived, self.timeline.ledger, 0.0, self.last.clock_offset)

    def take_blocks(self) -> list[Block]:
        """Return what the timeline has ready, joined into as few calls as memory allows."""
        ready, self.timeline.ready = self.timeline.ready, []
        if ready and int not in map(type, ready):
            whole: Any = ready[0] if len(ready) == 1 else np.concatenate(ready)
            if whole.size <= _VALUES_PER_BLOCK:
                return [(self._as_seen(whole, False), False)]
            ready = [whole]
        blocks: list[Block] = []
        most = _VALUES_PER_BLOCK // len(self.layout.chosen)
        for is_filling, group in groupby(ready, key=lambda item: isinstance(item, int)):
            items: list[Any] = list(group)
            if is_filling:
                nan = complex(np.nan) if self.format.is_complex else np.nan
                rows = np.broadcast_to(nan, (sum(items), self.format.channels))
            else:
                rows = np.concatenate(items)
            rows = self._as_seen(rows, is_filling)
            blocks += [(rows[at : at + most], is_filling) for at in range(0, len(rows), most)]
        return blocks

    def take_stock(self) -> None:
        """Note the worst lag, follow the detectors' time scale, and forget what is too old."""
        self.reported_lag = self.lag.take_worst()
        if (rows := self.last.samples).size > _VALUES_KEPT:  # Only their number is of use.
            self.last = self.last._replace(samples=np.empty((len(rows), 0)))
        window = delay = 0.0
        for track in self.tracks:
            settings = track.describe_settings()[0]
            window = max(window, track.detector.settings.window)
            wait = settings.get("max_delay", _LONGEST_CHOICE_SECONDS)
            delay = max(delay, wait + (track.cleaner.delay if track.cleaner else 0))
        rate, ledger = self.format.rate, self.timeline.ledger
        self.timeline.longest_fill = round(2 * window * rate)
        # A pattern that is proven now has settled events from this far back.
        ledger.forget_before(ledger.position - round(((LOOKBACK + 8) * window + 2 * delay) * rate))

    def _as_seen(self, whole: Rows, is_filling: bool) -> Rows:
        rows = whole if self._columns is None else whole[:, self._columns]
        if not (is_filling or self._muter.is_idle):
            rows = self._muter.apply(rows)
        if self.cleaned:
            self.cleaned.note_input(whole, rows)
        return rows
