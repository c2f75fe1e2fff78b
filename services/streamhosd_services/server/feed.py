"""One input stream, from its chunks to rows for its detectors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from streamhosd.channels import list_channels
from streamhosd.online.detector import Detector
from streamhosd.timing import Faults, Timeline
from streamhosd_services.notices import Notices
from streamhosd_services.server.lag import Lag
from streamhosd_services.server.layout import Layout
from streamhosd_services.server.muting import Muter
from streamhosd_services.server.orientation import Orientation
from streamhosd_services.server.track import Block, Tally, Track
from streamhosd_services.sources.base import Chunk

_LOST_SECONDS = 2.0
_VALUES_PER_BLOCK = 2**20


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
        detectors: Sequence[Detector],
        history: History,
        first_sample: int,
    ) -> None:
        self.name, self.source, self.format = first.stream, source, Format.of(first)
        self.history, self.layout = history, layout
        history.tallies = {name: history.tallies.get(name, Tally()) for name in layout.parts}
        self.tracks = [
            Track(name, detector, part, layout.channels[part], history.tallies[name])
            for (name, part), detector in zip(layout.parts.items(), detectors, strict=True)
        ]
        settings = detectors[0].settings
        fill = round(2 * settings.window * first.rate)
        self.timeline = Timeline(first.rate, fill, history.faults, history.notices, first_sample)
        self.lag = Lag()
        self.clock_offset: float | None = None
        self.is_lost = False
        self.heard = 0.0
        self._arrived = self._interval = 0.0
        self._given_labels = first.labels
        self._columns = None if layout.chosen == [*range(len(layout.given))] else layout.chosen
        self._width = len(layout.chosen)
        self._muter = Muter(layout, first.rate, history.notices)
        self._horizon = 4 * fill + round(2 * settings.max_delay * first.rate)

    def difference(self, chunk: Chunk) -> str:
        """Say why `chunk` cannot continue this stream, or nothing if it can."""
        if Format.of(chunk) != self.format:
            return f"now {Format.of(chunk)}, before {self.format}"
        if chunk.labels and self._given_labels and chunk.labels != self._given_labels:
            now, before = list_channels(chunk.labels), list_channels(self._given_labels)
            return f"the channels are now {now}, before {before}"
        return ""

    def push(self, chunk: Chunk, now: float, awake: float) -> None:
        self.history.messages += 1
        if self._columns is not None and len(chunk.samples):
            chunk = chunk._replace(samples=chunk.samples[:, self._columns])
        self.timeline.push(chunk)
        duration = len(chunk.samples) / self.format.rate
        if not duration:
            return
        if self.is_lost:
            self.is_lost = False
            self.lag.restart()
        self._interval = min(awake - self.heard, duration) if self.heard else 0.0
        self.heard, self._arrived = awake, now
        self.clock_offset = chunk.clock_offset
        # LSL hands over all that has piled up as one chunk.
        backlog = 0.0 if chunk.stamps is None else duration
        self.lag.note(now, self.timeline.ledger, backlog, chunk.clock_offset)

    def drain(self) -> None:
        self.timeline.drain()
        self.lag.note(self._arrived, self.timeline.ledger, 0.0, self.clock_offset)

    def is_silent(self, awake: float) -> bool:
        """A source that sends long chunks is given the time that they take."""
        return awake - self.heard > max(_LOST_SECONDS, 1.0 + 1.25 * self._interval)

    def take_blocks(self) -> list[Block]:
        """Return what the timeline has ready, joined into as few calls as memory allows."""
        ready, self.timeline.ready = self.timeline.ready, []
        only = ready[0] if len(ready) == 1 else 0
        if not isinstance(only, int) and only.size <= _VALUES_PER_BLOCK:
            return [Block(self._muter.apply(only), False)]
        blocks: list[Block] = []
        for is_filling, group in groupby(ready, key=lambda item: isinstance(item, int)):
            items: list[Any] = list(group)
            if is_filling:
                nan = complex(np.nan) if self.format.is_complex else np.nan
                rows = np.broadcast_to(nan, (sum(items), self._width))
            else:
                rows = self._muter.apply(np.concatenate(items))
            blocks += self._cut(Block(rows, is_filling))
        return blocks

    def forget_the_past(self) -> None:
        ledger = self.timeline.ledger
        ledger.forget_before(ledger.position - self._horizon)

    def _cut(self, block: Block) -> Iterator[Block]:
        most = _VALUES_PER_BLOCK // self._width
        for start in range(0, len(block.rows), most):
            yield Block(block.rows[start : start + most], block.is_filling)
